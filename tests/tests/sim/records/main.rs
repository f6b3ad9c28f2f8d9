//! Thread records alone. This file has random first calls, nested calls, sweeps, exits and failing
//! allocations, on two sets of members.

#![cfg(wcq_sim)]

mod copies;
mod members;
mod standbys;
mod terms;
mod trash;

use std::cell::{Cell, RefCell};
use std::ptr;

use wcq_hazard::raw::{Held, Hold, Members, Outermost, RecordId, Tally};
use wcq_tests::sim::{self, Rng, Shared, one_of};

/// A call on a thread that keeps its record from the first.
fn enter(members: &Members) -> Hold<'_> {
    members.enter(Outermost::begin(), 0)
}

/// A call on a thread that never comes to keep one.
fn borrow(members: &Members) -> Hold<'_> {
    members.enter(Outermost::begin(), u16::MAX)
}

fn ids(members: &Members) -> Vec<u32> {
    members.after(RecordId(u32::MAX)).map(|(id, _)| id.0).collect()
}

/// A queue's members, and how many calls have counted themselves in its tally.
#[derive(Default)]
struct Subject {
    members: Members,
    tally: Tally,
    calls: Cell<u32>,
}

/// The records that some call holds.
#[derive(Default)]
struct Holders(RefCell<Vec<RecordId>>);

impl Holders {
    fn during(&self, held: Held<'_>, work: impl FnOnce()) {
        assert!(!self.0.borrow().contains(&held.id()), "two calls hold one record");
        self.0.borrow_mut().push(held.id());
        work();
        self.0.borrow_mut().retain(|id| *id != held.id());
    }
}

impl Subject {
    fn work(&self, hold: Hold<'_>, holders: &Holders) {
        holders.during(hold.held(), || {
            self.calls.update(|calls| calls + 1);
            self.tally.add(hold.held(), 1);
            let (last, record) = self.members.after(hold.held().id()).last().expect("a member");
            assert!(
                last == hold.held().id() && ptr::eq(record, hold.record()),
                "the members do not include the record"
            );
        });
    }

    fn call(&self, is_handler: bool, patience: u16, holders: &Holders, rng: &mut Rng) {
        let Self { members, tally, .. } = self;
        match rng.u32(..12) {
            0..=1 if !is_handler => sim::respawn_thread(),
            2 if !is_handler && rng.bool() => sim::exit_thread(),
            3 => sim::with_allocations(rng.u64(..3), || {
                if let Ok(hold) = members.try_enter(&mut Outermost::begin(), patience) {
                    self.work(hold, holders);
                }
            }),
            4 => enter(members).prepare().unwrap(),
            5 if rng.u32(..4) == 0 => tally.spread().unwrap(),
            5 => assert!(tally.calls().wrapped() <= self.calls.get()),
            6..=7 => members.sweep(|gone| holders.during(gone, || tally.disown(gone))),
            8 if !is_handler => {
                let _outer = Outermost::begin();
                self.work(enter(members), holders);
            }
            _ => self.work(members.enter(Outermost::begin(), patience), holders),
        }
    }
}

#[test]
fn each_record_has_one_holder_at_a_time_and_no_count_is_lost() {
    sim::for_each_seed(30_000, |rng| {
        sim::simulate(|| {
            if rng.u32(..4) == 0 {
                sim::occupy_records(one_of(rng, [62, 64, 64, 71]));
            }
            let (queues, holders) = (Shared::new(<[Subject; 2]>::default()), Holders::default());
            let (threads, used) = (one_of(rng, [2, 3, 4, 4, 10]), rng.usize(1..=2));
            let patience = one_of(rng, [0, 0, 1, u16::MAX]);
            sim::race(rng, threads, 6, |thread, rng| {
                queues[rng.usize(..used)].call(thread.is_none(), patience, &holders, rng);
            });
            queues
                .iter()
                .for_each(|queue| assert_eq!(queue.tally.calls().wrapped(), queue.calls.get()));
        });
    });
    let elsewhere = ["hazard/src/raw/hazard.rs", "hazard/src/raw/block.rs"];
    sim::assert_marks_reached(&["hazard/src", "sync/src/table.rs"], &elsewhere);
}
