//! Thread records alone: first calls, nested calls, thread exit and failing allocation.

#![cfg(wcq_sim)]

use std::cell::Cell;

use wcq_sync::raw::{Lease, MAX_THREADS, Records, Side};
use wcq_tests::sim::{self, Rng, Shared, one_of};

/// Each record's shared part says whether a call holds it.
type Flags = Records<Cell<bool>, ()>;

fn hold(lease: &Lease<'_, Cell<bool>, ()>) {
    let me = lease.caller();
    assert!(!me.record().replace(true), "two calls hold record {:?}", me.id());
    let (last, record) = me.peers().after(me.id()).last().expect("there is a record");
    assert!(last == me.id() && std::ptr::eq(record, me.record()), "peers cannot find the record");
    me.record().set(false);
}

fn call(records: &Flags, is_handler: bool, rng: &mut Rng) {
    match rng.u32(..8) {
        0 if !is_handler => sim::respawn_thread(),
        1 if !is_handler && rng.bool() => sim::exit_thread(),
        2 => drop(sim::with_allocations(rng.u64(..4), || records.try_enter()).inspect(hold)),
        3 => hold(&records.prepare().unwrap()),
        _ => hold(&records.enter(one_of(rng, [Side::Producer, Side::Consumer]))),
    }
}

#[test]
fn each_record_has_one_holder_at_a_time() {
    sim::for_each_seed(50_000, |rng| {
        sim::simulate(|| {
            let queues = [(); 2].map(|()| Shared::new(Flags::new(MAX_THREADS)));
            let (threads, used) = (one_of(rng, [2, 3, 4, 10]), rng.usize(1..=2));
            sim::race(rng, threads, 4, |thread, rng| {
                call(&queues[rng.usize(..used)], thread.is_none(), rng);
            });
        });
    });
    sim::assert_marks_reached(&["sync/src"], &[]);
}

#[test]
fn threads_that_come_and_go_reuse_one_record() {
    sim::simulate(|| {
        let records = Shared::new(Flags::new(MAX_THREADS));
        for _ in 0..100 {
            hold(&records.enter(Side::Producer));
            sim::exit_thread();
            hold(&records.enter(Side::Producer));
            sim::respawn_thread();
        }
        assert_eq!(records.peers().count(), 2, "one for the index, and one spare");
    });
}

#[test]
fn a_thread_that_exits_inside_a_call_leaves_its_record_to_nobody() {
    sim::simulate(|| {
        let records = Shared::new(Flags::new(MAX_THREADS));
        let held = std::cell::RefCell::new(Vec::new());
        let mut threads = sim::Threads::new();
        for _ in 0..2 {
            threads.spawn(|| {
                let torn = records.enter(Side::Producer);
                held.borrow_mut().push(torn.caller().id());
                std::mem::forget(torn);
            });
            threads.run(&mut sim::InOrder);
        }
        assert_ne!(held.borrow()[0], held.borrow()[1]);
    });
}

#[test]
fn a_new_queue_at_an_old_address_gets_new_records() {
    sim::simulate(|| {
        sim::set_reuse(sim::Reuse::Never);
        for _ in 0..3 {
            let records = Shared::new(Flags::new(MAX_THREADS));
            (0..2).for_each(|_| hold(&records.enter(Side::Producer)));
        }
    });
}
