//! Thread records alone: first calls, nested calls, thread exit and failing allocation.

#![cfg(wcq_sim)]

use std::cell::Cell;

use wcq_sync::raw::{Hold, MAX_THREADS, Peers, Register, Registry, Tally};
use wcq_tests::sim::{self, InOrder, Rng, Shared, Threads, one_of};

#[derive(Default)]
struct Record {
    is_held: Cell<bool>,
    tally: Tally,
}

impl AsRef<Tally> for Record {
    fn as_ref(&self) -> &Tally {
        &self.tally
    }
}

/// A set of records, and how many calls have counted themselves in it.
struct Subject(Registry<Record, ()>, Cell<usize>);

impl Subject {
    fn new() -> Shared<Self> {
        Shared::new(Self(Registry::try_new(MAX_THREADS).unwrap(), Cell::new(0)))
    }

    fn hold(&self, hold: &Hold<'_, Register<Record, ()>>) {
        assert!(!hold.shared().is_held.replace(true), "two calls hold one record");
        let me = hold.caller();
        let (last, record) = me.peers().after(me.id()).last().expect("there is a record");
        assert!(
            last == me.id() && std::ptr::eq(record, me.record()),
            "peers cannot find the record"
        );
        record.tally.pushed(1);
        self.1.update(|calls| calls + 1);
        record.is_held.set(false);
    }

    fn call(&self, is_handler: bool, rng: &mut Rng) {
        match rng.u32(..10) {
            0..=2 if !is_handler => sim::respawn_thread(),
            3 if !is_handler && rng.bool() => sim::exit_thread(),
            // With no memory it may wait for the spare, which the interrupted call may hold.
            4 if !is_handler => sim::with_allocations(rng.u64(..4), || self.hold(&self.0.enter())),
            5 => self.0.prepare().unwrap(),
            6 => assert!(self.0.with_peers(Tally::len) <= self.1.get()),
            _ => self.hold(&self.0.enter()),
        }
    }

    fn records(&self) -> u32 {
        self.0.with_peers(Peers::count)
    }
}

#[test]
fn each_record_has_one_holder_at_a_time_and_no_count_is_lost() {
    sim::for_each_seed(50_000, |rng| {
        sim::simulate(|| {
            let queues = [(); 2].map(|()| Subject::new());
            let (threads, used) = (one_of(rng, [2, 3, 4, 10]), rng.usize(1..=2));
            sim::race(rng, threads, 6, |thread, rng| {
                queues[rng.usize(..used)].call(thread.is_none(), rng);
            });
            queues.iter().for_each(|q| assert_eq!(q.0.with_peers(Tally::len), q.1.get()));
        });
    });
    sim::assert_marks_reached(&["sync/src/records", "sync/src/table.rs"], &[]);
}

#[test]
fn threads_that_have_gone_leave_no_records() {
    sim::simulate(|| {
        let (subject, mut threads) = (Subject::new(), Threads::new());
        subject.hold(&subject.0.enter());
        let alone = sim::memory().live_bytes;
        for thread in 0..100 {
            threads.spawn(|| subject.hold(&subject.0.enter()));
            threads.run_until(thread, |_| subject.1.get() > thread + 1);
        }
        assert_eq!(subject.records(), 102);
        threads.run(&mut InOrder);
        assert_eq!((subject.records(), subject.0.with_peers(Tally::len)), (2, 101));
        assert!(sim::memory().live_bytes < alone + 256);
    });
}

#[test]
fn a_call_after_its_threads_exit_takes_no_lease() {
    sim::simulate(|| {
        let subject = Subject::new();
        assert!(subject.0.enter().is_leased());
        sim::exit_thread();
        assert!(!subject.0.enter().is_leased());
    });
}

#[test]
fn a_thread_that_exits_inside_a_call_leaves_its_record_to_nobody() {
    sim::simulate(|| {
        let (subject, held) = (Subject::new(), std::cell::RefCell::new(Vec::new()));
        let mut threads = Threads::new();
        for _ in 0..2 {
            threads.spawn(|| {
                let torn = subject.0.enter();
                held.borrow_mut().push(torn.caller().id());
                std::mem::forget(torn);
            });
            threads.run(&mut InOrder);
        }
        assert_ne!(held.borrow()[0], held.borrow()[1]);
        // Their leases last for ever, as those of frozen threads do.
        threads.spawn(sim::step);
    });
}

#[test]
fn a_thread_does_not_collect_the_leases_of_queues_that_others_drop() {
    sim::simulate(|| {
        for _ in 0..200 {
            let (subject, mut threads) = (Subject::new(), Threads::new());
            subject.hold(&subject.0.enter());
            threads.spawn(move || drop(subject));
            threads.run(&mut InOrder);
            assert!(sim::memory().live_blocks < 20);
        }
    });
    assert!(sim::times_reached("leases: ended a dead one") > 190);
}
