//! The heap that a queue uses.

use std::time::Instant;

use super::client::{Client, settle};
use super::throughput;
use crate::contenders::Contender;
use crate::delivery::Latest;
use crate::heap;
use crate::team::{self, Limit, ROUND};
use crate::trial::{Failure, Outcome};
use crate::workload::Shape;

/// The calls of all threads together. Every queue gets the same flips of the coin.
const CALLS: u64 = 1 << 19;

pub fn peak<Q: Contender>(make: &dyn Fn() -> Q, shape: Shape) -> Outcome {
    heap::start_counting();
    let rounds = (CALLS / ROUND).div_ceil(shape.threads() as u64);
    throughput::run(&Box::new(make()) as &Q, shape, Limit::Rounds(rounds))?;
    Ok(vec![heap::peak() / 1024.0])
}

/// One thread fills a new queue and drains it.
pub fn backlog<Q: Contender>(make: &dyn Fn() -> Q, values: u64) -> Outcome {
    heap::start_counting();
    let queue = Box::new(make());
    let own = heap::in_use();
    let (mut results, _) = team::run(1, Limit::Rounds(1), &|member| {
        let harness = heap::in_use() - own;
        let mut latest = Latest::default();
        let mut client = Client::new(&*queue, member.index, &mut latest);
        let start = Instant::now();
        if !(0..values).all(|_| client.try_push()) {
            return Err(Failure::NotApplicable);
        }
        (0..values).for_each(|_| client.pop());
        let nanos = start.elapsed().as_nanos() as f64;
        let (peak, kept) = (heap::peak() - harness, heap::in_use() - harness);
        Ok((vec![peak / values as f64, nanos / values as f64, kept / 1024.0], client.ledger))
    });
    let (figures, ledger) = results.remove(0)?;
    settle(&*queue, vec![ledger])?;
    Ok(figures)
}
