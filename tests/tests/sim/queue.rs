//! The whole unbounded queue under random schedules and settings.

#![cfg(wcq_sim)]

use std::cell::{Cell, RefCell};
use std::mem;
use std::ops::RangeInclusive;
use std::rc::Rc;

use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Log, Mix, Rng, Shared, one_of};
use wcq_turnlist::raw::Patience;
use wcq_unbounded::Queue;
use wcq_unbounded::concurrent::PopError;
use wcq_unbounded::raw::{self, Crowding, Tuning};

const RINGS: [&str; 4] = ["hazard/src", "ring/src", "turnlist/src", "unbounded/src/engine"];

thread_local! {
    static DROPPED: RefCell<Vec<Event>> = const { RefCell::new(Vec::new()) };
}

/// A value whose drop counts as a pop, so that the history shows a missing or a second drop.
struct Value(u64);

impl Value {
    fn popped(self) -> Event {
        Event::Popped(mem::ManuallyDrop::new(self).0)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        DROPPED.with_borrow_mut(|dropped| dropped.push(Event::Popped(self.0)));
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
    queue: Shared<Queue<Value>>,
    log: Log,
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
                queue.push_batch(values.iter().map(|value| Value(*value)));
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
        self.log.call(|| match push(Value(value)) {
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

fn tuning(rng: &mut Rng, slots: u32) -> Tuning {
    let mut ring = sim::ring_tuning(rng);
    ring.ticket_limit = one_of(rng, [1, 3, 2 * slots + 1, 64, 64, ring.ticket_limit]);
    Tuning {
        small_values: one_of(rng, [0, 1, 1, 2, 3, Tuning::DEFAULT.small_values]),
        small_tries: one_of(rng, [1, 1, 2, Tuning::DEFAULT.small_tries]),
        lease_patience: one_of(rng, [0, 0, 1, 8, u16::MAX]),
        trickle_lulls: std::num::NonZeroU16::new(one_of(rng, [0, 1, 256])),
        least_weight: one_of(rng, [0, 0, u32::MAX]),
        ring,
        list: Patience { link: one_of(rng, [0, 1, 2]), turn: one_of(rng, [0, 1, 2, 2]) },
        first_slots: Some(one_of(rng, [2, slots])),
        min_slots: one_of(rng, [2, slots]),
        max_slots: slots,
        pauses: rng.u32(..4) == 0,
        crowding: one_of(rng, [Crowding::ByCensus, Crowding::Fixed, Crowding::Restless]),
        ..Tuning::DEFAULT
    }
}

impl Run {
    fn new(tuning: Tuning, rng: &mut Rng) -> Self {
        let queue = Shared::new(raw::with_tuning(tuning));
        let run =
            Self { queue, log: Log::default(), may_close: rng.bool(), first_closes: 0.into() };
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
        let Self { queue, log, .. } = self;
        log.batch(|| {
            sim::with_allocations(0, || drop(queue));
            DROPPED.take()
        });
        log.check();
    }
}

/// One schedule on a queue whose every value goes through the rings.
fn check(rng: &mut Rng, threads: RangeInclusive<usize>, calls: u32, slots: u32) {
    sim::simulate(|| {
        let run = Run::new(Tuning { least_weight: 0, ..tuning(rng, slots).large() }, rng);
        let (pushes, pops) = one_of(rng, [(6, 6), (6, 6), (8, 4), (4, 8)]);
        let extras = if rng.u32(..3) == 0 { &[][..] } else { &EXTRAS };
        let mix = Mix::new(rng, &[(Op::Push, pushes), (Op::Pop, pops)], extras);
        sim::respawn_thread();
        let threads = rng.usize(threads);
        sim::race(rng, threads, calls, |thread, rng| run.call_on(thread, mix.draw(rng), rng));
        run.call(Op::Push, rng);
        assert!(raw::is_large(&run.queue) || run.first_closes.get() > 0);
        run.finish(rng);
    });
}

#[test]
fn two_slot_segments_are_linearizable() {
    sim::for_each_seed(100_000, |rng| check(rng, 2..=4, 5, 2));
}

#[test]
fn chunked_segments_are_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(40_000, |rng| {
        let slots = one_of(rng, [2, 4, 4, 8, 16]);
        check(rng, 2..=5, 16, slots);
    });
    // The ring's own tests, whose calls are shorter, answer for the inside of its protocol, and
    // those on simulated cores for the census.
    sim::assert_marks_reached(&RINGS, &["ring/src/ring", "unbounded/src/engine/census.rs"]);
}

#[test]
fn up_to_64_threads_are_linearizable() {
    sim::for_each_seed(1000, |rng| {
        let (threads, slots) = (one_of(rng, [6, 8, 12, 16, 32, 64]), one_of(rng, [2, 4, 32]));
        check(rng, threads..=threads, 6, slots);
    });
}

/// One schedule on one or two queues that stay near empty, and whose threads keep leaving.
fn check_both_forms(rng: &mut Rng) {
    sim::simulate(|| {
        let slots = one_of(rng, [2, 4, 16]);
        let runs = Vec::from_iter(
            (0..one_of(rng, [1, 1, 1, 2])).map(|_| Run::new(tuning(rng, slots), rng)),
        );
        let [respawns, shrinks, closes] = [(); 3].map(|()| one_of(rng, [0, 1, 4]));
        let usual = [
            (Op::Push, 5),
            (Op::Pop, 7),
            (Op::Respawn, respawns),
            (Op::Shrink, shrinks),
            (Op::Close, closes / 2),
        ];
        let extras = if rng.bool() { &[][..] } else { &EXTRAS };
        let mix = Mix::new(rng, &usual, extras);
        rng.bool().then(sim::respawn_thread);
        let threads = rng.usize(2..=4);
        sim::race(rng, threads, 10, |thread, rng| {
            runs[rng.usize(..runs.len())].call_on(thread, mix.draw(rng), rng);
        });
        runs.into_iter().for_each(|run| run.finish(rng));
    });
}

#[test]
fn changes_of_form_are_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(150_000, check_both_forms);
    sim::assert_marks_reached(&["unbounded/src/form", "sync/src/thread"], &[]);
}

/// Whichever thread is last drops the queue, while the others are ending their leases on it.
#[test]
fn a_queue_can_be_dropped_at_any_point_of_its_threads_exits() {
    sim::for_each_seed(30_000, |rng| {
        sim::simulate(|| {
            let queue = Rc::new(Shared::new(raw::with_tuning(tuning(rng, 2))));
            let (mut threads, count, pushed) =
                (sim::Threads::new(), rng.usize(2..=4), &Cell::new(0));
            rng.bool().then(sim::buffer_stores);
            sim::set_reuse(one_of(rng, [sim::Reuse::Eager, sim::Reuse::Never]));
            for queue in vec![queue; count] {
                let (pushes, pops) = (rng.u32(..5), rng.u32(..6));
                threads.spawn(move || {
                    (0..pushes).for_each(|_| queue.push(Value(pushed.replace(pushed.get() + 1))));
                    (0..pops).for_each(|_| drop(queue.pop()));
                    // As an `Arc` would order it.
                    fence(SeqCst);
                });
            }
            threads.run(&mut sim::Schedule::new(rng.fork(), count, 0));
            assert_eq!((DROPPED.take().len() as u64, sim::memory().live_bytes), (pushed.get(), 0));
        });
    });
}

#[test]
fn segments_retire_by_age_at_the_ticket_limit() {
    for ticket_limit in [1, 5, 16] {
        sim::simulate(|| {
            let mut tuning = Tuning::DEFAULT.large();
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

#[test]
fn idle_producers_leave_a_segment_its_room() {
    sim::simulate(|| {
        let queue = Shared::new(raw::with_tuning(Tuning {
            first_slots: Some(256),
            ..Tuning::DEFAULT.large()
        }));
        let mut threads = sim::Threads::new();
        for value in 0..64 {
            let queue = &queue;
            let producer = threads.spawn(move || queue.push(value));
            // It stops short of its exit, so that the next does not inherit its run.
            threads.run_until(producer, |_| queue.len() > value);
        }
        threads.run(&mut sim::InOrder);
        assert_eq!(sim::times_reached("ring: full"), 0);
    });
}

#[test]
fn values_aligned_to_4096_lie_in_aligned_slots() {
    #[repr(align(4096))]
    struct Page(#[expect(dead_code, reason = "it gives the page a size")] u8);

    sim::simulate(|| {
        let queues = Shared::new((Queue::new(), wcq_ring::BoundedQueue::new(40)));
        let (mut threads, mut slots) = (sim::Threads::new(), Vec::new());
        threads.spawn(|| {
            (0..40).for_each(|n| _ = (queues.0.push(Page(n)), queues.1.push(Page(n))));
            assert!((0..40).all(|_| queues.0.pop().and(queues.1.pop()).is_some()));
        });
        threads.run(&mut |view: &sim::View| {
            slots.extend(view.threads[0].pending.filter(|step| {
                matches!(step.access, sim::Access::Read(_) | sim::Access::Write(_))
            }));
            sim::Choice::Run(0)
        });
        assert!(slots.len() >= 4 * 40);
        assert!(slots.iter().all(|step| step.address % 4096 == 0), "a slot is not aligned");
    });
}
