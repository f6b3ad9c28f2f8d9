//! What becomes of the garbage that a call comes by.

use wcq_hazard::raw::{Block, Freeing, Hold, Members, retire};
use wcq_tests::sim;

use crate::enter;

fn live() -> usize {
    sim::memory().live_blocks
}

fn put_off(hold: &Hold<'_>, blocks: usize) {
    (0..blocks).for_each(|_| hold.held().dispose(Block::allocate(64).ok(), Freeing::Deferred));
}

#[test]
fn trash_waits_for_calls_that_may_free_and_each_frees_one_block() {
    sim::simulate(|| {
        let members = Members::new();
        let hold = enter(&members);
        put_off(&hold, 3);
        hold.held().dispose(None, Freeing::Deferred);
        assert_eq!(live(), 3);
        for left in [2, 1, 0, 0] {
            hold.held().dispose(Block::allocate(64).ok(), Freeing::Allowed);
            assert_eq!(live(), left);
        }
    });
}

#[test]
fn a_threads_exit_frees_its_trash_and_its_standbys() {
    sim::simulate(|| {
        let members = Members::new();
        let outer = enter(&members);
        outer.prepare().unwrap();
        put_off(&outer, 3);
        put_off(&enter(&members), 2);
        drop(outer);
        assert_eq!(live(), 5);
        sim::exit_thread();
        assert_eq!(live(), 0);
    });
}

#[test]
fn a_call_lets_go_at_its_end_of_a_node_that_has_been_retired() {
    sim::simulate(|| {
        let (members, node) = (Members::new(), Block::allocate(64).unwrap().into_reachable(0));
        let mut hold = enter(&members);
        hold.freeing = Freeing::Allowed;
        assert!(hold.record().head.set(node).is_none() && hold.record().tail.set(node).is_none());
        // SAFETY: nothing else points to it.
        assert!(unsafe { retire(node, members.hazards()) }.is_none());
        assert_eq!(live(), 1);
        drop(hold);
        assert_eq!(live(), 0);
    });
}

/// The scheduler fails a run that frees a block twice, or never.
#[test]
fn others_may_empty_the_trash_while_its_holder_uses_it() {
    sim::for_each_seed(10_000, |rng| {
        sim::simulate(|| {
            let members = sim::Shared::new(Members::new());
            sim::race(rng, 3, 8, |_, rng| match rng.u32(..5) {
                0..2 => put_off(&enter(&members), 2),
                2 => enter(&members).held().dispose(None, Freeing::Allowed),
                _ => members.empty_trash(),
            });
            members.empty_trash();
            assert_eq!(live(), 0);
        });
    });
}
