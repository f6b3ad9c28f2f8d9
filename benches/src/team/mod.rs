//! Threads that start together: real ones, or under `--cfg wcq_sim` those of a simulated machine.

#[cfg_attr(not(wcq_sim), path = "real.rs")]
#[cfg_attr(wcq_sim, path = "simulated.rs")]
mod threads;

use std::thread;
use std::time::Duration;

pub use self::threads::*;

/// How many cores this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// When each thread stops.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// This long after the common start.
    Time(Duration),
    /// After this many rounds.
    Rounds(u64),
}

/// One thread of a team.
pub struct Member {
    /// Its place in the team.
    pub index: usize,
    start: Start,
    limit: Limit,
    rounds: u64,
}

impl Member {
    /// Whether to run another round. The first is always run.
    pub fn goes_on(&mut self) -> bool {
        self.rounds += 1;
        match self.limit {
            Limit::Time(length) => self.rounds == 1 || self.start.elapsed() < length,
            Limit::Rounds(rounds) => self.rounds <= rounds,
        }
    }
}
