//! A bounded `ConcurrentQueue` is linearizable, keeps to its capacity, and is wait-free.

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
    let (capacity, small_tries) = (one_of(rng, [1, 1, 2, 3, 16]), one_of(rng, [1, 1, 2, 32]));
    let tuning = Tuning { small_tries, small_values: one_of(rng, [0, 2, 11]), ..Tuning::DEFAULT };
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
