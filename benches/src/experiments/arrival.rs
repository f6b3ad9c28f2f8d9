//! How long a value takes from when it is due to be pushed until a polling consumer has it.
//!
//! The schedule is fixed, so a producer that is held up is charged for every value that it delays.

use std::fmt;
use std::hint::spin_loop;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::client::{Client, settle};
use crate::contenders::Contender;
use crate::delivery::Latest;
use crate::stats::Histogram;
use crate::team::{self, Limit};
use crate::trial::Outcome;

/// The percentiles reported, with their names.
pub const PERCENTILES: [(&str, f64); 2] = [("p50", 0.5), ("p90", 0.9)];

/// So many values are due at the start of each period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    burst: u64,
    period_nanos: u64,
}

impl Schedule {
    /// Those that the suite runs.
    pub const ALL: [Self; 6] = [
        Self { burst: 1, period_nanos: 200 },
        Self { burst: 1, period_nanos: 500 },
        Self { burst: 1, period_nanos: 2000 },
        Self { burst: 1, period_nanos: 10_000 },
        Self { burst: 8, period_nanos: 10_000 },
        Self { burst: 100, period_nanos: 50_000 },
    ];
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} each {} ns", self.burst, self.period_nanos)
    }
}

/// Each time includes one reading of the clock.
pub(super) fn run<Q: Contender>(queue: &Q, schedule: Schedule, length: Duration) -> Outcome {
    let Schedule { burst, period_nanos } = schedule;
    let (periods, start) = (length.as_nanos() as u64 / period_nanos + 1, OnceLock::new());
    let (results, _) = team::run(2, Limit::Rounds(1), &|member| {
        let (mut latest, mut times) = (Latest::default(), Histogram::default());
        let mut client = Client::new(queue, member.index, &mut latest);
        // The lead lets both threads get ready.
        let start = *start.get_or_init(|| Instant::now() + Duration::from_millis(1));
        for due in (0..periods).map(|n| start + Duration::from_nanos(n * period_nanos)) {
            if member.index == 0 {
                while Instant::now() < due {}
                (0..burst).for_each(|_| client.push());
            } else {
                for _ in 0..burst {
                    while !client.try_pop() {
                        spin_loop();
                    }
                    times.record(due.elapsed().as_nanos() as u64);
                }
            }
        }
        (times, client.ledger)
    });
    let (times, ledgers): (Vec<_>, _) = results.into_iter().unzip();
    settle(queue, ledgers)?;
    let mut times = times.into_iter().fold(Histogram::default(), Histogram::merge);
    Ok(PERCENTILES.map(|(_, share)| times.percentile(share) as f64).to_vec())
}
