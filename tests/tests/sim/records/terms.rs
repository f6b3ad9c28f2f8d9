//! When a record is borrowed, kept and given back.

use std::cell::RefCell;
use std::mem;

use wcq_hazard::raw::{Block, Header, Hold, Members, Outermost};
use wcq_tests::sim::{self, InOrder, Shared, Threads};

use crate::{borrow, enter};

#[test]
fn a_thread_borrows_until_it_has_made_enough_calls() {
    sim::simulate(|| {
        let members = Members::new();
        let is_kept = [(); 5].map(|()| members.enter(Outermost::begin(), 3).is_kept());
        assert_eq!(is_kept, [false, false, false, true, true]);
    });
}

#[test]
fn threads_that_come_one_after_another_use_one_record() {
    sim::simulate(|| {
        let members = Members::new();
        for _ in 0..100 {
            assert!(enter(&members).is_kept());
            sim::respawn_thread();
        }
        assert_eq!((members.count(), sim::memory().allocations), (1, 0));
    });
}

#[test]
fn a_call_after_its_threads_exit_only_borrows() {
    sim::simulate(|| {
        let members = Members::new();
        assert!(enter(&members).is_kept());
        sim::exit_thread();
        assert!(!enter(&members).is_kept());
    });
}

#[test]
fn a_thread_that_exits_inside_a_call_leaves_its_record_to_nobody() {
    sim::simulate(|| {
        let (members, held) = (Shared::new(Members::new()), RefCell::new(Vec::new()));
        let mut threads = Threads::new();
        for _ in 0..2 {
            threads.spawn(|| {
                let torn = enter(&members);
                held.borrow_mut().push(torn.held().id());
                mem::forget(torn);
            });
            threads.run(&mut InOrder);
        }
        assert_ne!(held.borrow()[0], held.borrow()[1]);
    });
}

#[test]
fn with_no_memory_and_every_other_record_kept_four_calls_get_spares() {
    sim::simulate(|| {
        sim::occupy_records(64);
        let members = Members::new();
        sim::with_allocations(0, || {
            let try_enter = || members.try_enter(&mut Outermost::begin(), 0);
            let holds = [(); 5].map(|()| try_enter().ok());
            assert_eq!(holds.each_ref().map(Option::is_some), [true, true, true, true, false]);
            assert!(holds[0].as_ref().unwrap().prepare().is_err(), "it has no record to keep");
        });
    });
}

#[test]
fn failures_to_make_a_record_use_up_no_numbers_and_no_records() {
    for granted in 0..3 {
        sim::simulate(|| {
            sim::occupy_records(64);
            let members = Members::new();
            let _spares = [(); 4].map(|()| members.enter(None, 0));
            for granted in [granted, 0, 0] {
                assert!(
                    sim::with_allocations(granted, || members.try_enter(&mut None, 0)).is_err()
                );
            }
            assert_eq!(members.enter(None, 0).held().id().0, 64);
        });
    }
}

/// A sweep may take it from the members, after which its hazards would be believed and not seen.
#[test]
fn a_record_that_is_given_back_protects_nothing() {
    for begin in [borrow, enter] as [fn(&Members) -> Hold<'_>; 2] {
        sim::simulate(|| {
            let (members, node) = (Members::new(), Block::allocate(64).unwrap().into_held());
            let hold = begin(&members);
            let (record, is_kept) = (hold.record(), hold.is_kept());
            assert!(record.head.set(node).is_none() && record.tail.set(node).is_none());
            drop(hold);
            assert_eq!([record.head.names(node), record.tail.names(node)], [is_kept; 2]);
            sim::exit_thread();
            assert!(!record.head.names(node) && !record.tail.names(node));
            // SAFETY: this is its one holder.
            drop(unsafe { Header::release(node) });
        });
    }
}
