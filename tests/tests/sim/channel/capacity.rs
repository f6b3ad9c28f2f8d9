//! A bounded `ConcurrentQueue` is linearizable, keeps to its capacity, and is wait-free.

use std::cell::Cell;

use wcq_sync::raw::atomic::AtomicBool;
use wcq_sync::raw::atomic::Ordering::{Acquire, Release};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Access, Log, Mix, Rng, Shared, Threads, one_of};
use wcq_unbounded::concurrent::{ConcurrentQueue, PopError, PushError};
use wcq_unbounded::raw::{self, Tuning};

#[derive(Clone, Copy)]
enum Op {
    Push,
    Pop,
    Close,
    IsClosed,
    IsFull,
}

fn call(queue: &ConcurrentQueue<u64>, log: &Log, op: Op) -> Event {
    call_with(queue, log, op, Event::Full)
}

/// `full` is the event of a call that finds no room.
fn call_with(queue: &ConcurrentQueue<u64>, log: &Log, op: Op, full: Event) -> Event {
    let value = log.fresh();
    log.call(|| match op {
        Op::Push => match queue.push(value) {
            Ok(()) => Event::Pushed(value),
            Err(PushError::Full(_)) => full,
            Err(PushError::Closed(_)) => Event::Refused,
        },
        Op::Pop => match queue.pop() {
            Ok(value) => Event::Popped(value),
            Err(PopError::Empty) => Event::Empty,
            Err(PopError::Closed) => Event::Drained,
        },
        Op::Close => (queue.close(), Event::Close).1,
        Op::IsClosed if queue.is_closed() => Event::Refused,
        Op::IsFull if queue.is_full() && !queue.is_closed() => full,
        Op::IsClosed | Op::IsFull => Event::Nothing,
    })
}

fn check(rng: &mut Rng) {
    let (capacity, permit_tries) = (one_of(rng, [1, 1, 2, 3, 16]), one_of(rng, [1, 1, 2, 32]));
    let tuning = Tuning {
        permit_tries,
        first_slots: one_of(rng, [2, 16]),
        borrowed_calls: one_of(rng, [0, 64]),
        ..Tuning::DEFAULT
    };
    let (queue, log) =
        (Shared::new(raw::concurrent(Some(capacity), tuning)), Log::bounded(capacity));
    (0..capacity.saturating_sub(rng.usize(..4))).for_each(|_| _ = call(&queue, &log, Op::Push));
    // A push that is about to be refused holds a permit, which the history does not show.
    let (closes, full) = one_of(rng, [(0, Event::Full), (1, Event::Nothing)]);
    let usual = [(Op::Push, 6), (Op::Pop, 6), (Op::Close, closes), (Op::IsClosed, closes)];
    let (mix, threads) = (Mix::new(rng, &usual, &[Op::IsFull]), rng.usize(2..=4));
    sim::race(rng, threads, 6, |_, rng| _ = call_with(&queue, &log, mix.draw(rng), full));
    let len = queue.len();
    assert_eq!(log.call(|| Event::Len(len)), Event::Len(queue.len()));
    // No permit has been lost or made.
    while matches!(call(&queue, &log, Op::Push), Event::Pushed(_)) {}
    assert!(queue.is_closed() || queue.len() == capacity);
    log.drain(|| queue.pop().map_or(Event::Nothing, Event::Popped));
    log.check();
}

#[test]
fn a_bounded_closable_queue_is_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(40_000, |rng| sim::simulate(|| check(rng)));
    sim::assert_marks_reached(&["unbounded/src/concurrent", "sync/src/late.rs"], &[]);
}

#[test]
fn a_call_that_loses_every_race_for_a_permit_still_ends() {
    for op in [Op::Push, Op::Pop] {
        sim::simulate(|| {
            let (queue, log) = (Shared::new(ConcurrentQueue::bounded(8)), Log::bounded(8));
            call(&queue, &log, Op::Push);
            let (frozen, mut threads) =
                (sim::times_reached("room: froze the limit"), Threads::new());
            let victim = threads.spawn(|| _ = call(&queue, &log, op));
            let mut swaps = 0;
            while threads.run_until(victim, |thread| {
                thread.pending.is_some_and(|step| step.access == Access::CompareExchange)
            }) {
                [Op::Push, Op::Pop].into_iter().for_each(|op| _ = call(&queue, &log, op));
                threads.step(victim);
                swaps += 1;
                assert!(swaps < 200, "it starves");
            }
            assert_eq!(sim::times_reached("room: froze the limit"), frozen + 1);
        });
    }
}

/// One thread sets a flag and then `fails`. The other `enables` that call, and then reads the flag.
fn a_failure_shows_earlier_stores(
    is_full: bool,
    fails: fn(&ConcurrentQueue<u64>) -> bool,
    enables: fn(&ConcurrentQueue<u64>) -> bool,
) {
    sim::for_each_seed(1000, |rng| {
        sim::simulate(|| {
            let (queue, flag) = (Shared::new(ConcurrentQueue::bounded(1)), AtomicBool::new(false));
            is_full.then(|| queue.push(0));
            let (has_failed, has_seen, mut threads) =
                (Cell::new(false), Cell::new(false), Threads::new());
            sim::buffer_stores();
            threads.spawn(|| {
                flag.store(true, Release);
                has_failed.set(fails(&queue));
                (0..20).for_each(|_| sim::step());
            });
            threads.spawn(|| has_seen.set(enables(&queue) && flag.load(Acquire)));
            threads.run(&mut sim::Schedule::new(rng.fork(), 2, 0));
            assert!(!has_failed.get() || has_seen.get());
        });
    });
}

#[test]
fn whoever_makes_room_sees_what_a_refused_push_wrote_before() {
    a_failure_shows_earlier_stores(
        true,
        |queue| queue.push(1).is_err(),
        |queue| queue.pop().is_ok(),
    );
}

#[test]
fn a_push_that_an_empty_pop_missed_sees_what_that_wrote_before() {
    a_failure_shows_earlier_stores(
        false,
        |queue| queue.pop().is_err(),
        |queue| queue.push(1).is_ok(),
    );
}

#[test]
fn a_frozen_capacity_keeps_no_more_permits_than_the_backlog_needs() {
    sim::simulate(|| {
        let queue = Shared::new(raw::concurrent(
            Some(1 << 30),
            Tuning { permit_tries: 0, ..Tuning::DEFAULT },
        ));
        let pairs = |count| {
            (0..count)
                .for_each(|value| assert_eq!((queue.push(value), queue.pop()), (Ok(()), Ok(value))))
        };
        pairs(5000);
        let before = sim::memory().live_bytes;
        pairs(50_000);
        assert_eq!(sim::memory().live_bytes, before);
    });
}
