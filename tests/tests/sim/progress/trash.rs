//! What calls put off freeing does not pile up.

use wcq_tests::sim;

use super::bounds::{Helping, Kind, play_on};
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
            assert!(stage.reached(PUT_OFF) >= ROUNDS, "{kind:?}");
            assert_eq!(stage.allocator_calls(), calls, "{kind:?}");
            assert_level(&blocks);
        });
    }
}
