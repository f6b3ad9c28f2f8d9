//! The ticket names the slot: who may use one, and what spends a ring.

use wcq_ring::raw::Tuning;
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Access, InOrder, Mix, Rng, Site, ThreadState, Threads, one_of};

use crate::scripted;
use crate::subject::{Op, Subject, Way};

fn uses_a_slot(thread: &ThreadState) -> bool {
    matches!(thread.pending.unwrap().access, Access::Read(_) | Access::Write(_))
}

/// A few calls stall, most of them at a slot or just after it, and others go round the ring.
fn check_from_stalls_at_slots(rng: &mut Rng) {
    let tuning = Tuning { patience: one_of(rng, [1, 1, 2, 3]), ..sim::ring_tuning(rng) };
    let subject = &Subject::with_entries(one_of(rng, [2, 2, 4]), 9, &tuning);
    let usual = [(Op::Push, 4), (Op::Pop, 3), (Op::PopPublished, 2)];
    let mix = Mix::new(rng, &usual, &[Op::PushBatch, Op::PopBatch, Op::PushBlind, Op::PopBlind]);
    let call = |_, rng: &mut Rng| subject.call(mix.draw(rng), rng);
    let mut threads = Threads::new();
    for stalled in 0..rng.usize(1..=3) {
        (0..rng.u32(..3)).for_each(|_| call(None, rng));
        let mut own = rng.fork();
        threads.spawn(move || call(None, &mut own));
        if rng.u32(..3) > 0 {
            threads.run_until(stalled, uses_a_slot);
        }
        (0..one_of(rng, [0, 0, 1, 2, 3, 4])).for_each(|_| threads.step(stalled));
        (0..rng.u32(..4)).for_each(|_| call(None, rng));
        let woken = rng.usize(..=stalled);
        (0..one_of(rng, [0, 0, 1, 3, 10, 100])).for_each(|_| threads.step(woken));
    }
    sim::race_with(threads, rng, 1, 4, &call);
    subject.finish();
}

#[test]
fn no_two_calls_share_a_slot() {
    sim::for_each_seed(60_000, |rng| sim::simulate(|| check_from_stalls_at_slots(rng)));
    for mark in ["ring: spent by a slot in use", "ring: a push left its slot", "ring: slow push"] {
        assert!(sim::times_reached(mark) > 0, "{mark} never ran");
    }
}

#[test]
fn a_ring_takes_a_value_for_each_slot_and_then_no_more() {
    for way in [Way::Fast, Way::Patient] {
        sim::simulate(|| {
            let subject = Subject::with_entries(4, 9, &Tuning::DEFAULT);
            (0..4).for_each(|value| assert_eq!(subject.push(way), Event::Pushed(value)));
            assert_eq!(subject.push(way), Event::Nothing);
            (0..4).for_each(|value| assert_eq!(subject.pop(), Event::Popped(value)));
            assert_eq!((subject.push(way), subject.pop()), (Event::Nothing, Event::Empty));
        });
    }
}

#[test]
fn a_batch_fills_the_slots_that_are_free_and_spends_nothing() {
    sim::simulate(|| {
        let subject = Subject::with_entries(4, 9, &Tuning::DEFAULT);
        let pushed = || subject.push_batch().len() - 1;
        assert_eq!([pushed(), pushed(), pushed()], [3, 1, 0]);
        assert_eq!((subject.pop(), pushed()), (Event::Popped(0), 1));
    });
}

#[test]
fn a_push_that_finds_its_slot_in_use_spends_its_ring() {
    scripted(4, Tuning::DEFAULT, |subject| {
        let mut threads = Threads::new();
        subject.make(Op::Push);
        let stalled = threads.spawn(|| assert_eq!(subject.pop(), Event::Popped(0)));
        assert!(threads.run_until(stalled, uses_a_slot));
        subject.pass(subject.ring.lap() - 1);
        assert_eq!(subject.push(Way::Fast), Event::Nothing);
        threads.run(&mut InOrder);
        assert_eq!(subject.push(Way::Fast), Event::Nothing);
    });
}

/// Fails unless the ring, which is empty, takes values for three more laps.
fn assert_goes_on(subject: &Subject) {
    for _ in 0..3 * subject.ring.lap() {
        let Event::Pushed(value) = subject.push(Way::Fast) else { panic!("the ring is spent") };
        assert_eq!(subject.pop(), Event::Popped(value));
    }
}

#[test]
fn a_push_whose_entry_is_voided_leaves_its_slot_to_the_next_lap() {
    for (way, steps) in (1..4).flat_map(|steps| [(Way::Fast, steps), (Way::Patient, steps)]) {
        scripted(2, Tuning::DEFAULT, |subject| {
            let mut threads = Threads::new();
            let push = threads.spawn(|| assert_eq!(subject.push(way), Event::Pushed(0)));
            threads.run_to(push, Site::Draw);
            (0..steps).for_each(|_| threads.step(push));
            subject.make(Op::PopPublished);
            threads.run(&mut InOrder);
            assert_eq!(subject.pop(), Event::Popped(0));
            assert_goes_on(subject);
        });
    }
    assert_eq!(sim::times_reached("ring: a push left its slot"), 6);
}

/// A pop sees a value, loses it to another, and so draws a ticket that no push has.
#[test]
fn a_pop_that_overshoots_does_not_spend_the_ring() {
    let cases = |op| [(op, false), (op, true)];
    for (op, stalls_before_it_voids) in [Op::Pop, Op::PopOrGiveUp].into_iter().flat_map(cases) {
        scripted(2, Tuning::DEFAULT, |subject| {
            let mut threads = Threads::new();
            subject.make(Op::Push);
            let late = threads.spawn(|| subject.make(op));
            threads.run_to(late, Site::Draw);
            assert_eq!(subject.pop(), Event::Popped(0));
            threads.run_to(late, Site::Void);
            if stalls_before_it_voids {
                let push = threads.spawn(|| subject.make(Op::Push));
                threads.run_to(push, Site::Fill);
            }
            threads.run(&mut InOrder);
            subject.make(Op::Pop);
            assert_goes_on(subject);
        });
    }
}

#[test]
fn a_slot_that_a_request_keeps_is_not_dealt_again() {
    scripted(2, Tuning { patience: 1, ..Tuning::DEFAULT }, |subject| {
        let mut threads = Threads::new();
        subject.spawn_slow_push(&mut threads);
        threads.run(&mut InOrder);
        let reader = threads.spawn(|| assert_eq!(subject.pop(), Event::Popped(0)));
        assert!(threads.run_until(reader, uses_a_slot));
        subject.pass(subject.ring.lap() - 2);
        assert_eq!(subject.push(Way::Fast), Event::Nothing);
        threads.run(&mut InOrder);
    });
}

#[test]
fn refused_pushes_and_empty_pops_leave_the_ring_as_it_is() {
    for (patience, finalize) in [(0, false), (0, true), (2, false), (2, true)] {
        let tuning = Tuning { patience, ticket_limit: 5, ..Tuning::DEFAULT };
        scripted(8, tuning, |subject| {
            // With no patience a push draws one ticket for its slot, and another for its entry.
            for value in 0..if finalize || patience == 0 { 2 } else { 5 } {
                assert_eq!(subject.push(Way::Fast), Event::Pushed(value));
                assert_eq!(subject.pop(), Event::Popped(value));
            }
            finalize.then(|| subject.make(Op::Finalize));
            assert_eq!(subject.push(Way::Fast), subject.refusal());
            let before = subject.storage.clone();
            for way in [Way::Fast, Way::Patient] {
                assert_eq!(subject.push(way), subject.refusal());
                assert_eq!(subject.push_batch(), [Event::Nothing]);
                assert_eq!(subject.pop(), if finalize { Event::Drained } else { Event::Empty });
            }
            assert_eq!(subject.storage, before);
        });
    }
}
