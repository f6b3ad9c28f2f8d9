//! The whole unbounded queue under random schedules and settings.

#![cfg(wcq_sim)]

use std::cell::{Cell, RefCell};
use std::ops::RangeInclusive;
use std::rc::Rc;

use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Log, Mix, Rng, Shared, one_of};
use wcq_turnlist::raw::Patience;
use wcq_unbounded::Queue;
use wcq_unbounded::concurrent::PopError;
use wcq_unbounded::raw::{self, Tuning};

type Drops = Rc<RefCell<Vec<Event>>>;

/// A value whose drop counts as a pop, so that the history shows a missing or a second drop.
struct Value(u64, Option<Drops>);

impl Value {
    fn popped(mut self) -> Event {
        self.1 = None;
        Event::Popped(self.0)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        if let Some(drops) = &self.1 {
            drops.borrow_mut().push(Event::Popped(self.0));
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Op {
    Push,
    Pop,
    PushBatch,
    PopBatch,
    PushShortOfMemory,
    PopWithNoMemory,
    Close,
    Len,
    IsEmpty,
    Reserve,
    Shrink,
    Respawn,
    Exit,
}

const EXTRAS: [Op; 11] = {
    use Op::*;
    [
        PushBatch,
        PopBatch,
        PushShortOfMemory,
        PopWithNoMemory,
        Close,
        Len,
        IsEmpty,
        Reserve,
        Shrink,
        Respawn,
        Exit,
    ]
};

struct Run {
    /// Boxed, so that stores which wait in a buffer find it after the run has moved.
    queue: Shared<Box<Queue<Value>>>,
    log: Log,
    drops: Drops,
    /// A batch cannot be refused, so a run has batch pushes or closes, and not both.
    may_close: bool,
    first_closes: Cell<u32>,
}

impl Run {
    fn call(&self, op: Op, rng: &mut Rng) {
        let Self { queue, log, .. } = self;
        let quietly = |call: &dyn Fn()| {
            log.call(|| {
                call();
                Event::Nothing
            });
        };
        match op {
            Op::PushBatch if !self.may_close => log.batch(|| {
                let values: Vec<_> = (0..rng.u32(2..=6)).map(|_| log.fresh()).collect();
                queue
                    .push_batch(values.iter().map(|value| Value(*value, Some(self.drops.clone()))));
                values.into_iter().map(Event::Pushed).collect()
            }),
            Op::Close if self.may_close && rng.bool() => drop(log.call(|| {
                let first = raw::close(queue);
                self.first_closes.update(|count| count + u32::from(first));
                assert!(self.first_closes.get() <= 1, "two calls were the first to close");
                Event::Close
            })),
            Op::Push | Op::PushBatch | Op::Close => {
                self.push(|value| raw::push(queue, value), Event::Refused);
            }
            Op::PushShortOfMemory => sim::with_allocations(rng.u64(..3), || {
                self.push(|value| queue.try_push(value), Event::Nothing);
            }),
            Op::Pop => drop(log.call(|| self.pop())),
            Op::PopWithNoMemory => drop(sim::with_allocations(0, || log.call(|| self.pop()))),
            Op::PopBatch => log.batch(|| self.pop_batch(rng.usize(1..=5))),
            Op::Len => log.len(|| queue.len()),
            Op::IsEmpty => drop(log.call(|| Event::IsEmpty(queue.is_empty()))),
            Op::Reserve if rng.u32(..4) == 0 => quietly(&|| queue.reserve(2)),
            Op::Reserve => quietly(&|| queue.prepare_thread()),
            Op::Shrink => quietly(&|| queue.shrink_to_fit()),
            Op::Respawn => sim::respawn_thread(),
            Op::Exit => sim::exit_thread(),
        }
    }

    fn push(&self, push: impl FnOnce(Value) -> Result<(), Value>, refusal: Event) {
        let value = self.log.fresh();
        self.log.call(|| match push(Value(value, Some(self.drops.clone()))) {
            Ok(()) => Event::Pushed(value),
            Err(returned) => {
                assert_eq!(returned.popped(), Event::Popped(value), "another value came back");
                refusal
            }
        });
    }

    fn pop(&self) -> Event {
        match raw::pop(&self.queue) {
            Ok(value) => value.popped(),
            Err(PopError::Empty) => Event::Empty,
            Err(PopError::Closed) => Event::Drained,
        }
    }

    fn pop_batch(&self, max: usize) -> Vec<Event> {
        let mut values = Vec::new();
        let count = self.queue.pop_batch(&mut values, max);
        assert!(count == values.len() && count <= max);
        let ran_dry = (count < max).then_some(Event::IsEmpty(true));
        values.into_iter().map(Value::popped).chain(ran_dry).collect()
    }
}

fn tuning(rng: &mut Rng, slots: u16) -> Tuning {
    let mut ring = sim::ring_tuning(rng);
    ring.ticket_limit = one_of(rng, [1, 3, 2 * u32::from(slots) + 1, 64, 64, ring.ticket_limit]);
    Tuning {
        borrowed_calls: one_of(rng, [0, 0, 0, 1, 4, u16::MAX]),
        ring,
        list: Patience { link: one_of(rng, [0, 1, 2]), turn: one_of(rng, [0, 1, 2, 2]) },
        first_slots: one_of(rng, [2, slots]),
        min_slots: one_of(rng, [2, 2, slots]),
        max_slots: slots,
        pauses: rng.u32(..4) == 0,
        ..Tuning::DEFAULT
    }
}

/// In some runs the threads' records lie on both sides of a group's end, or must be allocated.
fn place_records(rng: &mut Rng) {
    if let Some(below) = one_of(rng, [None, None, None, None, None, None, Some(62), Some(126)]) {
        sim::occupy_records(below);
    }
}

impl Run {
    fn empty(tuning: Tuning, may_close: bool) -> Self {
        let queue = Shared::new(Box::new(raw::with_tuning(tuning)));
        Self {
            queue,
            log: Log::default(),
            drops: Drops::default(),
            may_close,
            first_closes: 0.into(),
        }
    }

    fn new(tuning: Tuning, rng: &mut Rng) -> Self {
        let run = Self::empty(tuning, rng.bool());
        (0..one_of(rng, [0, 0, 1, 3, 8])).for_each(|_| run.call(Op::Push, rng));
        run
    }

    /// Makes a call, unless it is one that a handler must not make.
    fn call_on(&self, thread: Option<usize>, op: Op, rng: &mut Rng) {
        match op {
            Op::Respawn | Op::Exit if thread.is_none() => {}
            // With no memory it would wait for a spare record, which the interrupted call may hold.
            Op::PopWithNoMemory if thread.is_none() => {}
            op => self.call(op, rng),
        }
    }

    /// Drops the queue, and checks for linearizability, loss and duplicates.
    fn finish(self, rng: &mut Rng) {
        self.call(Op::Len, rng);
        self.call(Op::IsEmpty, rng);
        if rng.bool() {
            self.log.drain(|| self.pop());
        }
        let Self { queue, log, drops, .. } = self;
        log.batch(|| {
            fence(SeqCst);
            sim::with_allocations(0, || drop(queue));
            drops.take()
        });
        log.check();
    }
}

/// One schedule on some queues, which share their threads' records.
fn check(rng: &mut Rng, queues: usize, threads: RangeInclusive<usize>, calls: u32, slots: u16) {
    sim::simulate(|| {
        place_records(rng);
        let runs = Vec::from_iter((0..queues).map(|_| Run::new(tuning(rng, slots), rng)));
        let (pushes, pops) = one_of(rng, [(6, 6), (6, 6), (8, 4), (4, 8)]);
        let extras = if rng.u32(..3) == 0 { &[][..] } else { &EXTRAS };
        let mix = Mix::new(rng, &[(Op::Push, pushes), (Op::Pop, pops)], extras);
        rng.bool().then(sim::respawn_thread);
        let threads = rng.usize(threads);
        sim::race(rng, threads, calls, |thread, rng| {
            runs[rng.usize(..queues)].call_on(thread, mix.draw(rng), rng);
        });
        runs.into_iter().for_each(|run| run.finish(rng));
    });
}

#[test]
fn two_slot_segments_are_linearizable() {
    sim::for_each_seed(100_000, |rng| check(rng, 1, 2..=4, 5, 2));
}

#[test]
fn segments_that_grow_and_shrink_are_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(60_000, |rng| {
        let slots = one_of(rng, [2, 4, 4, 8, 16]);
        check(rng, 1, 2..=5, 16, slots);
    });
    // The ring's own tests, whose calls are shorter, answer for the inside of its slow path,
    // those on simulated cores for crowds, and the bounded queue's for its own.
    let folders = ["hazard/src", "ring/src", "turnlist/src", "unbounded/src/engine"];
    sim::assert_marks_reached(
        &folders,
        &["ring/src/ring/slow.rs", "ring/src/bounded", "unbounded/src/engine/crowd.rs"],
    );
}

#[test]
fn queues_that_share_records_are_each_linearizable() {
    sim::for_each_seed(80_000, |rng| {
        let (queues, slots) = (rng.usize(2..=3), one_of(rng, [2, 2, 4]));
        check(rng, queues, 2..=4, 12, slots);
    });
}

#[test]
fn up_to_64_threads_are_linearizable() {
    sim::for_each_seed(1000, |rng| {
        let (threads, slots) = (one_of(rng, [6, 8, 12, 16, 32, 64]), one_of(rng, [2, 4, 32]));
        check(rng, 1, threads..=threads, 6, slots);
    });
}

/// Queues come and go in a few places, so that segments get the addresses that hazards still name.
#[test]
fn queues_that_are_dropped_and_made_anew_lose_nothing() {
    sim::for_each_seed(60_000, |rng| {
        sim::simulate(|| {
            let settings = Tuning { borrowed_calls: 0, ..tuning(rng, 2) };
            let make = |rng: &mut Rng| Rc::new(Run::new(settings, rng));
            let places = Shared::new([(); 2].map(|()| RefCell::new(make(rng))));
            let leave = |run: Rc<Run>, rng: &mut Rng| {
                // As an `Arc` would order it.
                fence(SeqCst);
                if let Some(run) = Rc::into_inner(run) {
                    run.finish(rng);
                }
            };
            let mix = Mix::new(rng, &[(Op::Push, 6), (Op::Pop, 5)], &[Op::Reserve, Op::Respawn]);
            let threads = rng.usize(2..=4);
            sim::race(rng, threads, 10, |thread, rng| {
                let place = &places[rng.usize(..2)];
                let run = if thread.is_some() && rng.u32(..4) == 0 {
                    let new = make(rng);
                    fence(SeqCst);
                    place.replace(new)
                } else {
                    let run = place.borrow().clone();
                    run.call_on(thread, mix.draw(rng), rng);
                    run
                };
                leave(run, rng);
            });
            for place in places.iter() {
                let run = place.replace(Rc::new(Run::empty(settings, false)));
                leave(run, rng);
            }
        });
    });
}

/// Whichever thread is last drops the queue, while the others are giving their records back.
#[test]
fn a_queue_can_be_dropped_at_any_point_of_its_threads_exits() {
    sim::for_each_seed(30_000, |rng| {
        sim::simulate(|| {
            let queue = Rc::new(Shared::new(raw::with_tuning(tuning(rng, 2))));
            let drops = &Drops::default();
            let (mut threads, count, pushed) =
                (sim::Threads::new(), rng.usize(2..=4), &Cell::new(0));
            rng.bool().then(sim::buffer_stores);
            sim::set_reuse(one_of(rng, [sim::Reuse::Eager, sim::Reuse::Never]));
            for queue in vec![queue; count] {
                let (pushes, pops) = (rng.u32(..5), rng.u32(..6));
                threads.spawn(move || {
                    (0..pushes).for_each(|_| {
                        queue.push(Value(pushed.replace(pushed.get() + 1), Some(drops.clone())))
                    });
                    (0..pops).for_each(|_| drop(queue.pop()));
                    // As an `Arc` would order it.
                    fence(SeqCst);
                });
            }
            threads.run(&mut sim::Schedule::new(rng.fork(), count, 0));
            assert_eq!((drops.take().len() as u64, sim::memory().live_bytes), (pushed.get(), 0));
        });
    });
}

#[test]
fn segments_retire_by_age_at_the_ticket_limit() {
    for ticket_limit in [1, 5, 16] {
        sim::simulate(|| {
            let mut tuning = Tuning::DEFAULT;
            tuning.ring.ticket_limit = ticket_limit;
            let queue = Shared::new(raw::with_tuning(tuning));
            let before = sim::times_reached("list: a pop took a last entry without a turn");
            for value in 0..10 * (ticket_limit + 1) {
                queue.push(value);
                assert_eq!(queue.pop(), Some(value));
            }
            assert_eq!(
                sim::times_reached("list: a pop took a last entry without a turn") - before,
                10
            );
        });
    }
}
