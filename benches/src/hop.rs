//! The time that a cache line takes from one core to another, which decides contended figures.
//!
//! In a virtual machine it changes as the host moves the cores.

use std::str::FromStr;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Instant;

use crate::team::{self, Limit};

const TRIPS: u32 = 2000;

/// Nanoseconds for one hop between the first two cores. `None` if there is only one.
pub fn measure() -> Option<f64> {
    let ball = AtomicU32::new(0);
    let play = |member: team::Member| {
        let start = Instant::now();
        for turn in (member.index as u32..2 * TRIPS).step_by(2) {
            while ball.load(SeqCst) != turn {}
            ball.store(turn + 1, SeqCst);
        }
        start.elapsed()
    };
    let times = (team::cores() > 1).then(|| team::run(2, Limit::Rounds(1), &play).0)?;
    Some(times.into_iter().min()?.as_nanos() as f64 / f64::from(2 * TRIPS))
}

/// The hops, in nanoseconds, at which trials count.
#[derive(Clone, Copy)]
pub struct Range(u32, u32);

impl Range {
    /// As between dies or sockets.
    pub const FAR: Self = Self(150, 1000);

    /// Whether a hop is within the range now.
    pub fn holds(self) -> bool {
        measure().is_none_or(|hop| (self.0.into()..=self.1.into()).contains(&hop))
    }
}

impl FromStr for Range {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ends = text.split_once('-').and_then(|(a, b)| a.parse().ok().zip(b.parse().ok()));
        ends.filter(|(least, most)| least < most)
            .map(|(least, most)| Self(least, most))
            .ok_or("not a range of nanoseconds, such as 0-100")
    }
}
