//! Joining and leaving a set of members, and the cells of a tally.

use std::cell::RefCell;

use wcq_hazard::raw::{Members, RecordId, Tally};
use wcq_tests::sim::{self, Access, InOrder, Schedule, Shared, Threads};

use crate::{borrow, enter, ids};

#[test]
fn records_of_many_groups_join_together_and_are_scanned_in_order() {
    sim::for_each_seed(5000, |rng| {
        sim::simulate(|| {
            let (members, mut threads) = (Shared::new(Members::new()), Threads::new());
            let mut joiners =
                Vec::from_iter((0..rng.u32(2..=4)).map(|nth| 64 * rng.u32(..4) + nth));
            for id in joiners.iter().copied().map(RecordId) {
                let members = &members;
                threads.spawn(move || assert!(members.join(id).unwrap() && members.has(id)));
            }
            threads.run(&mut Schedule::new(rng.fork(), joiners.len(), 0));
            assert!(joiners.iter().all(|id| !members.join(RecordId(*id)).unwrap()));
            assert_eq!(members.count() as usize, joiners.len());
            let mut groups = Vec::from_iter(joiners.iter().map(|id| id / 64).filter(|at| *at > 0));
            groups.sort_unstable();
            groups.dedup();
            assert_eq!(sim::memory().live_blocks, groups.len());
            if rng.u32(..16) == 0 {
                sim::occupy_records(200);
                joiners.sort_unstable();
                assert_eq!(ids(&members), joiners);
            }
        });
    });
    assert!(sim::times_reached("members: lost the race to add a group") > 0, "it never ran");
}

#[test]
fn a_scan_goes_once_round_the_members() {
    sim::simulate(|| {
        sim::occupy_records(131);
        let members = Members::new();
        for id in [130, 63, 5, 64] {
            members.join(RecordId(id)).unwrap();
        }
        let after = |last| Vec::from_iter(members.after(RecordId(last)).map(|(id, _)| id.0));
        assert_eq!(after(63), [64, 130, 5, 63]);
        assert_eq!(after(100), [130, 5, 63, 64]);
        assert_eq!(after(130), [5, 63, 64, 130]);
        assert_eq!(members.hazards().count(), 12);
    });
}

#[test]
fn a_sweep_drops_the_records_of_threads_that_have_gone_and_no_others() {
    sim::simulate(|| {
        let (members, mut threads) = (Shared::new(Members::new()), Threads::new());
        let stayer = enter(&members).held().id();
        for thread in 0..100 {
            threads.spawn(|| drop(enter(&members)));
            threads.run_until(thread, |_| members.count() as usize == thread + 2);
        }
        members.sweep(|gone| panic!("{:?} is in use", gone.id()));
        threads.run(&mut InOrder);
        let gone = RefCell::new(Vec::new());
        members.sweep(|held| gone.borrow_mut().push(held.id()));
        assert_eq!((gone.borrow().len(), ids(&members)), (100, vec![stayer.0]));
    });
}

#[test]
fn a_call_that_takes_a_record_from_under_a_sweep_is_a_member() {
    for steps in 0..10 {
        sim::simulate(|| {
            let (members, mut threads) = (Shared::new(Members::new()), Threads::new());
            drop(borrow(&members));
            let sweeper = threads.spawn(|| members.sweep(|_| ()));
            threads.run_until(sweeper, |thread| thread.steps == steps);
            let hold = borrow(&members);
            threads.run(&mut InOrder);
            assert!(members.has(hold.held().id()), "after {steps} steps of the sweep");
        });
    }
}

#[test]
fn a_borrower_takes_a_member_before_a_lower_record() {
    sim::simulate(|| {
        let (other, members) = (Members::new(), Members::new());
        let lowest = borrow(&other);
        let first = borrow(&members).held().id();
        drop(lowest);
        assert_eq!((borrow(&members).held().id(), members.count()), (first, 1));
    });
}

/// Whether counting one call takes a read-modify-write.
fn is_locked(tally: &Tally, members: &Members) -> bool {
    let hold = enter(members);
    let (mut threads, mut is_locked) = (Threads::new(), false);
    threads.spawn(|| _ = tally.add(hold.held(), 1));
    threads.run_until(0, |thread| {
        is_locked |= !matches!(thread.pending.unwrap().access, Access::Load | Access::Store);
        false
    });
    is_locked
}

#[test]
fn a_cell_goes_to_a_record_that_is_kept_and_comes_free_when_that_is_swept() {
    sim::simulate(|| {
        let (members, tally) = (Members::new(), Tally::default());
        // The first record that is borrowed has the cell of the first that is kept, and of the fifth.
        tally.add(borrow(&members).held(), 1);
        assert_eq!([(); 2].map(|()| is_locked(&tally, &members)), [true, false]);
        sim::respawn_thread();
        members.sweep(|gone| tally.disown(gone));
        sim::occupy_records(8);
        assert_eq!([(); 2].map(|()| is_locked(&tally, &members)), [true, false]);
        assert_eq!(tally.calls().wrapped(), 5);
    });
}
