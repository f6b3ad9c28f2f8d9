//! The time of single calls, with two threads in push-pop pairs.

use std::time::{Duration, Instant};

use super::client::{Client, settle};
use super::throughput::ROUND;
use crate::contenders::Contender;
use crate::delivery::Latest;
use crate::stats::Histogram;
use crate::team::{self, Limit};
use crate::trial::Outcome;

/// The percentiles reported, with their names.
pub const PERCENTILES: [(&str, f64); 4] =
    [("p50", 0.5), ("p99", 0.99), ("p99.9", 0.999), ("p99.99", 0.9999)];

/// Each time includes one reading of the clock.
pub(super) fn run<Q: Contender>(queue: &Q, length: Duration) -> Outcome {
    let (results, _) = team::run(2, Limit::Time(length), &|mut member| {
        let (mut latest, mut times) = (Latest::default(), Histogram::default());
        let mut client = Client::new(queue, member.index, &mut latest);
        while member.goes_on() {
            for _ in 0..ROUND / 2 {
                let start = Instant::now();
                client.push();
                let pushed = Instant::now();
                client.pop();
                let popped = Instant::now();
                times.record((pushed - start).as_nanos() as u64);
                times.record((popped - pushed).as_nanos() as u64);
            }
        }
        (times, client.ledger)
    });
    let (times, ledgers): (Vec<_>, _) = results.into_iter().unzip();
    settle(queue, ledgers)?;
    let mut times = times.into_iter().fold(Histogram::default(), Histogram::merge);
    Ok(PERCENTILES.map(|(_, share)| times.percentile(share) as f64).to_vec())
}
