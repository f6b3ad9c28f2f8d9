//! What calls put off freeing does not pile up.

use std::cell::{Cell, RefCell};

use wcq_tests::sim::{self, InOrder, Shared, Threads};
use wcq_unbounded::{Queue, raw};

use super::bounds::{Helping, Kind, play_on, sized};
use super::stage::Op;

const ROUNDS: u64 = 100;
const PUT_OFF: &str = "records: put off a free";

/// Fails if the second half of the rounds ever ends with more blocks than the first did.
fn assert_level(blocks: &[usize]) {
    let (early, late) = blocks.split_at(blocks.len() / 2);
    assert!(late.iter().max() <= early.iter().max(), "{blocks:?}");
}

#[test]
fn trash_from_other_queues_is_freed_as_fast_as_it_comes() {
    for kind in [Kind::Reserved(4), Kind::Bounded(4)] {
        play_on(kind, Helping::On, 2, |stage| {
            stage.call(0, Op::Prepare);
            let (calls, mut blocks) = (stage.allocator_calls(), Vec::new());
            for _ in 0..ROUNDS {
                // Its two hazards are left on different segments, which are then retired.
                stage.call(0, Op::PopFromNeighbour);
                stage.churn_neighbour(1);
                stage.call(0, Op::PushToNeighbour);
                (0..2).for_each(|_| stage.churn_neighbour(1));
                [Op::Push, Op::Pop, Op::Pop].into_iter().for_each(|op| stage.call(0, op));
                blocks.push(sim::memory().live_blocks);
            }
            // The fast path of a bounded queue leaves the hazards alone.
            assert!(stage.reached(PUT_OFF) >= ROUNDS || matches!(kind, Kind::Bounded(_)));
            assert_eq!(stage.allocator_calls(), calls, "{kind:?}");
            assert_level(&blocks);
        });
    }
}

/// A worker calls nothing but a reserved queue. Between its pushes, the owner retires the segment
/// that the worker protects, and then ends the reserve by `renew`.
fn blocks_beside_a_worker(renew: impl Fn(&mut Queue<u64>)) -> Vec<usize> {
    sim::simulate(|| {
        let (queue, pushed) = (Shared::new(RefCell::new(raw::with_tuning(sized(4)))), Cell::new(0));
        queue.borrow().reserve(20);
        let mut threads = Threads::new();
        let worker = threads.spawn(|| {
            for value in 0..ROUNDS {
                sim::step();
                queue.borrow().push(value);
                pushed.set(value + 1);
            }
            sim::step();
        });
        let round = |round| {
            threads.run_until(worker, |_| pushed.get() > round);
            let mut queue = queue.borrow_mut();
            (0..10).for_each(|value| queue.push(value));
            while queue.pop().is_some() {}
            renew(&mut queue);
            queue.reserve(20);
            sim::memory().live_blocks
        };
        let blocks = (0..ROUNDS).map(round).collect();
        threads.run(&mut InOrder);
        blocks
    })
}

#[test]
fn a_thread_that_serves_one_reserved_queue_after_another_keeps_none_of_them() {
    assert_level(&blocks_beside_a_worker(|queue| *queue = raw::with_tuning(sized(4))));
}

#[test]
fn a_thread_keeps_nothing_of_the_reserves_that_its_queue_has_ended() {
    assert_level(&blocks_beside_a_worker(|queue| queue.shrink_to_fit()));
}
