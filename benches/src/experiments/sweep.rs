//! The costs of [`small`](super::small) at one size after another, since samples can miss a cliff.

use std::fmt;

use super::small::Kind;

/// Numbers of values. They lie on both sides of the first sizes at which `Queue` adds a segment.
pub const VALUES: [u32; 15] = [1, 2, 5, 10, 16, 17, 30, 50, 81, 82, 130, 211, 300, 1000, 10_000];

/// Numbers of queues.
pub const QUEUES: [u32; 5] = [48, 200, 1000, 5000, 20_000];

/// So many channels get each burst.
const CHANNELS: usize = 2000;

/// What is measured at each size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Series {
    /// Making a queue, passing so many values and dropping it.
    Life,
    /// The bytes of a queue that holds so many.
    Holding,
    /// A burst of so many to each of thousands of channels, which are then drained.
    Bursts,
    /// The same for channels that each have room for 1,024.
    BoundedBursts,
    /// The same with room for 2,048, where ours are queues with permits.
    RoomyBursts,
    /// A push and a pop on each of so many queues in turn, behind this backlog.
    InTurn(u32),
}

/// The series over [`VALUES`].
pub const BY_VALUES: [Series; 5] =
    [Series::Life, Series::Holding, Series::Bursts, Series::BoundedBursts, Series::RoomyBursts];

/// The series over [`QUEUES`].
pub const BY_QUEUES: [Series; 4] =
    [Series::InTurn(0), Series::InTurn(20), Series::InTurn(100), Series::InTurn(1000)];

/// One series at one size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point(pub Series, pub u32);

impl Point {
    /// Each point of these series, one series after another.
    pub fn all(series: &[Series], sizes: &[u32]) -> impl Iterator<Item = Self> {
        series.iter().flat_map(move |series| sizes.iter().map(|size| Self(*series, *size)))
    }

    /// What to run. Bursts stop at the bounded channels' capacity.
    pub fn kind(self) -> Option<Kind> {
        let bursts = |capacity| {
            (self.1 <= 1024).then_some(Kind::Bursts {
                channels: CHANNELS,
                size: self.1.into(),
                capacity,
            })
        };
        match self.0 {
            Series::Life => Some(Kind::Life(self.1.into())),
            Series::Holding => Some(Kind::Holding(self.1.into())),
            Series::Bursts => bursts(None),
            Series::BoundedBursts => bursts(Some(1024)),
            Series::RoomyBursts => bursts(Some(2048)),
            Series::InTurn(backlog) => {
                Some(Kind::InTurn { queues: self.1 as usize, backlog: backlog.into() })
            }
        }
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Life => f.write_str("A queue's life"),
            Self::Holding => f.write_str("Bytes held"),
            Self::Bursts => f.write_str("Bursts"),
            Self::BoundedBursts => f.write_str("Bounded bursts"),
            Self::RoomyBursts => f.write_str("The same, capacity 2,048"),
            Self::InTurn(backlog) => write!(f, "Backlog of {backlog}"),
        }
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.0, self.1)
    }
}
