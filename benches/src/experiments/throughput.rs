//! The loops of the throughput workloads.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use fastrand::Rng;
use wcq_sync::raw::spin_loop;

use super::client::{Client, Waiting, settle};
use crate::contenders::Contender;
use crate::delivery::{Latest, Ledger, MAX_THREADS};
use crate::team::{self, Limit, Member, ROUND};
use crate::trial::Failure;
use crate::workload::{Pattern, Shape, Stream};

/// The values that each thread pushes in a burst, unless the queue fills first.
const BURST: u64 = 10_000;
const BATCH: u64 = 64;

/// Runs a workload and checks delivery. Returns the calls made and the time taken.
///
/// In a stream, each value counts as two calls, and calls that move nothing do not count.
pub fn run<Q: Contender>(
    queue: &Q,
    shape: Shape,
    limit: Limit,
) -> Result<(u64, Duration), Failure> {
    run_over(queue, 0, shape, limit)
}

/// As [`run`], on a queue that is first given `backlog` values.
pub fn run_over<Q: Contender>(
    queue: &Q,
    backlog: u64,
    shape: Shape,
    limit: Limit,
) -> Result<(u64, Duration), Failure> {
    let mut latest = Latest::default();
    let mut filler = Client::new(queue, MAX_THREADS - 1, &mut latest);
    (0..backlog).for_each(|_| filler.push());
    let filled = filler.finish();
    let finished = CachePadded::new(AtomicUsize::new(0));
    let (results, time) = team::run(shape.threads(), limit, &|member| match shape {
        Shape::Alike(Pattern::Pairs, _) => pairs(queue, member, |_| ()),
        Shape::Alike(Pattern::Work, _) => pairs(queue, member, compute),
        Shape::Alike(Pattern::Coin, _) => coin(queue, member, |_| ()),
        Shape::Alike(Pattern::Delays, _) => coin(queue, member, compute),
        Shape::Alike(Pattern::Burst, _) => burst(queue, member),
        Shape::Alike(Pattern::Empty, _) => empty(queue, member),
        Shape::Stream(stream) if member.index < stream.producers => {
            let result = produce(queue, member, stream);
            finished.fetch_add(1, SeqCst);
            result
        }
        Shape::Stream(stream) => consume(queue, member, stream, &finished),
    });
    let (calls, mut ledgers): (Vec<u64>, Vec<_>) = results.into_iter().unzip();
    ledgers.push(filled);
    settle(queue, ledgers)?;
    Ok((calls.iter().sum(), time))
}

#[inline(never)]
fn compute(rng: &mut Rng) {
    let times = rng.u32(25..=75);
    team::multiply(rng.u64(..), times);
}

#[inline(never)]
fn pairs<Q: Contender>(queue: &Q, mut member: Member, between: impl Fn(&mut Rng)) -> (u64, Ledger) {
    let (mut latest, mut rng) = (Latest::default(), Rng::with_seed(member.index as u64));
    let (mut client, mut calls) = (Client::new(queue, member.index, &mut latest), 0);
    while member.goes_on() {
        for _ in 0..ROUND / 2 {
            client.push();
            between(&mut rng);
            client.pop();
            between(&mut rng);
        }
        calls += ROUND;
    }
    (calls, client.ledger)
}

#[inline(never)]
fn coin<Q: Contender>(queue: &Q, mut member: Member, between: impl Fn(&mut Rng)) -> (u64, Ledger) {
    let (mut latest, mut rng) = (Latest::default(), Rng::with_seed(member.index as u64));
    let (mut client, mut calls) = (Client::new(queue, member.index, &mut latest), 0);
    while member.goes_on() {
        for _ in 0..ROUND {
            let _ = if team::flip(&mut rng) { client.try_push() } else { client.try_pop() };
            between(&mut rng);
        }
        calls += ROUND;
    }
    (calls, client.ledger)
}

#[inline(never)]
fn burst<Q: Contender>(queue: &Q, mut member: Member) -> (u64, Ledger) {
    let mut latest = Latest::default();
    let (mut client, mut calls) = (Client::new(queue, member.index, &mut latest), 0);
    while member.goes_on() {
        let mut pushed = 0;
        while pushed < BURST && client.try_push() {
            pushed += 1;
        }
        for _ in 0..pushed {
            client.pop();
        }
        calls += 2 * pushed;
    }
    (calls, client.ledger)
}

#[inline(never)]
fn empty<Q: Contender>(queue: &Q, mut member: Member) -> (u64, Ledger) {
    let mut latest = Latest::default();
    let (mut client, mut calls) = (Client::new(queue, member.index, &mut latest), 0);
    // A queue that has never held a value may have nothing to look at.
    client.push();
    while member.goes_on() {
        for _ in 0..ROUND {
            client.try_pop();
        }
        calls += ROUND;
    }
    (calls, client.ledger)
}

#[inline(never)]
fn produce<Q: Contender>(queue: &Q, mut member: Member, stream: Stream) -> (u64, Ledger) {
    let mut latest = Latest::default();
    let (mut client, mut calls) = (Client::new(queue, member.index, &mut latest), 0);
    while member.goes_on() {
        if Q::BATCHES && stream.batched {
            for _ in 0..ROUND.div_ceil(BATCH) {
                client.push_batch(BATCH);
            }
        } else {
            for _ in 0..ROUND {
                client.push();
            }
        }
        calls += 2 * ROUND;
    }
    (calls, client.ledger)
}

/// Pops until the producers have finished and the queue is empty. The producers count the calls.
#[inline(never)]
fn consume<Q: Contender>(
    queue: &Q,
    member: Member,
    stream: Stream,
    finished: &AtomicUsize,
) -> (u64, Ledger) {
    let (mut latest, mut buffer) = (Latest::default(), Vec::with_capacity(BATCH as usize));
    let mut client = Client::new(queue, member.index, &mut latest);
    let (mut waiting, mut is_over) = (Waiting::default(), false);
    loop {
        let got = if Q::BATCHES && stream.batched {
            client.pop_batch(&mut buffer, BATCH as usize)
        } else {
            client.try_pop()
        };
        if got {
            waiting = Waiting::default();
        } else if is_over {
            return (0, client.ledger);
        } else {
            is_over = finished.load(SeqCst) == stream.producers;
            if stream.batched { spin_loop() } else { waiting.wait() }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;
    use std::sync::Mutex;

    use super::*;
    use crate::workload::Workload;

    /// A queue that mishandles the push of one value.
    struct Faulty(Mutex<VecDeque<u64>>, fn(&mut VecDeque<u64>, u64));

    impl Contender for Faulty {
        type Value = u64;
        type Local<'a> = ();

        fn local(&self) {}

        fn push(&self, (): &mut (), value: u64) -> bool {
            let push = if value == 100 { self.1 } else { VecDeque::push_back };
            push(&mut self.0.lock().unwrap(), value);
            true
        }

        fn pop(&self, (): &mut ()) -> Option<u64> {
            self.0.lock().unwrap().pop_front()
        }
    }

    fn verdict(workload: &str, fault: fn(&mut VecDeque<u64>, u64)) -> Result<(), Failure> {
        let shape = workload.parse::<Workload>().unwrap().shape;
        run(&Faulty(Mutex::default(), fault), shape, Limit::Rounds(1)).map(drop)
    }

    #[test]
    fn every_workload_passes_a_sound_queue_and_catches_a_lossy_one() {
        for workload in ["pairs-2", "work-2", "coin-2", "delays-2", "burst-2", "2p2c", "1p1c-batch"]
        {
            assert_eq!(verdict(workload, VecDeque::push_back), Ok(()), "{workload}");
            assert_eq!(verdict(workload, |_, _| ()), Err("lost values".into()), "{workload}");
        }
    }

    #[test]
    fn repeated_altered_and_reordered_values_are_caught() {
        let twice = |queue: &mut VecDeque<u64>, value| queue.extend([value; 2]);
        assert_eq!(verdict("burst-1", twice), Err("repeated values".into()));
        assert_eq!(verdict("burst-1", |queue, _| queue.push_back(7)), Err("wrong values".into()));
        assert_eq!(verdict("burst-1", VecDeque::push_front), Err("reordered".into()));
    }
}
