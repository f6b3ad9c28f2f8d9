//! The time of single calls, with two threads in push-pop pairs.

use std::time::{Duration, Instant};

use super::client::{Client, settle};
use crate::contenders::Contender;
use crate::delivery::Latest;
use crate::stats::Histogram;
use crate::team::{self, Limit, ROUND};
use crate::trial::Outcome;

/// The names of the figures: percentiles of the calls, the same of the time spent in calls, and the most.
///
/// A thread that is starved makes few calls, so only the second kind shows how long it was starved.
pub const FIGURES: [&str; 6] = ["p50", "p99", "p99.9", "p90 by time", "p99 by time", "longest"];

/// Each time includes one reading of the clock.
pub(super) fn run<Q: Contender>(queue: &Q, length: Duration) -> Outcome {
    let (results, _) = team::run(2, Limit::Time(length), &|mut member| {
        let (mut latest, mut times) = (Latest::default(), Histogram::default());
        let mut client = Client::new(queue, member.index, &mut latest);
        while member.goes_on() {
            let mut start = Instant::now();
            for _ in 0..ROUND / 2 {
                client.push();
                let pushed = Instant::now();
                client.pop();
                let popped = Instant::now();
                times.record((pushed - start).as_nanos() as u64);
                times.record((popped - pushed).as_nanos() as u64);
                start = popped;
            }
        }
        (times, client.ledger)
    });
    let (times, ledgers): (Vec<_>, _) = results.into_iter().unzip();
    settle(queue, ledgers)?;
    let mut times = times.into_iter().fold(Histogram::default(), Histogram::merge);
    let counted = [0.5, 0.99, 0.999].map(|share| times.percentile(share));
    let weighted = [0.9, 0.99, 1.0].map(|share| times.percentile_by_time(share));
    Ok(counted.into_iter().chain(weighted).map(|nanos| nanos as f64).collect())
}
