//! What programs count on beside one other thread, with each of the two stopped at each step.

use std::cell::{Cell, RefCell};

use wcq_ring::BoundedQueue;
use wcq_ring::raw::{Tuning as RingTuning, bounded_with_tuning};
use wcq_tests::sim::{self, InOrder, Schedule, Shared, Threads, one_of};
use wcq_unbounded::channel::{Receiver, Sender};
use wcq_unbounded::concurrent::{ConcurrentQueue, PopError};
use wcq_unbounded::raw::{self, Tuning};

trait Bounded {
    fn push(&self, value: usize) -> bool;
    fn pop(&self) -> Option<usize>;
    fn force(&self, value: usize) -> Option<usize>;
    fn len(&self) -> usize;
    fn capacity(&self) -> usize;
    fn is_empty(&self) -> bool;
    fn is_full(&self) -> bool;
}

macro_rules! bounded {
    ($type:ty, |$this:ident, $value:ident| $sizes:expr, $push:expr, $pop:expr, $force:expr) => {
        impl Bounded for $type {
            fn push(&self, $value: usize) -> bool {
                let $this = self;
                $push.is_ok()
            }
            fn pop(&self) -> Option<usize> {
                let $this = self;
                $pop
            }
            fn force(&self, $value: usize) -> Option<usize> {
                let $this = self;
                $force
            }
            fn len(&self) -> usize {
                let $this = self;
                $sizes.len()
            }
            fn capacity(&self) -> usize {
                let $this = self;
                Option::from($sizes.capacity()).unwrap()
            }
            fn is_empty(&self) -> bool {
                let $this = self;
                $sizes.is_empty()
            }
            fn is_full(&self) -> bool {
                let $this = self;
                $sizes.is_full()
            }
        }
    };
}

bounded!(BoundedQueue<usize>, |q, v| q, q.push(v), q.pop(), q.force_push(v));
bounded!(ConcurrentQueue<usize>, |q, v| q, q.push(v), q.pop().ok(), q.force_push(v).unwrap());
bounded!(
    (Sender<usize>, Receiver<usize>),
    |q, v| q.1,
    q.0.try_send(v),
    q.1.try_recv().ok(),
    q.0.force_send(v).unwrap()
);

type Make = fn(usize) -> Box<dyn Bounded>;

const TUNING: Tuning = Tuning { borrowed_calls: 0, pauses: false, ..Tuning::DEFAULT };

/// The last asks for help with every call that leaves the fast path.
const SMALL: [Make; 4] = [
    |capacity| Box::new(BoundedQueue::new(capacity)),
    |capacity| Box::new(ConcurrentQueue::bounded(capacity)),
    |capacity| Box::new(raw::channel(Some(capacity), TUNING)),
    |capacity| {
        Box::new(bounded_with_tuning(capacity, 0, &RingTuning { patience: 0, ..TUNING.ring }))
    },
];

/// What a `ConcurrentQueue` and a channel are at a large capacity.
const LARGE: [Make; 2] = [
    |capacity| Box::new(raw::with_permits(capacity, TUNING)),
    |capacity| Box::new(raw::channel_on(raw::with_permits(capacity, TUNING))),
];

/// Runs `case` until it has had each pair of numbers. It says whether each of two threads was
/// still running after so many steps.
fn at_each_pair_of_steps(case: impl Fn([u64; 2]) -> [bool; 2]) {
    let stops_the_first = |first| {
        let mut outcomes = (0..).map(|second| sim::simulate(|| case([first, second])));
        outcomes.find(|[_, is_stopped]| !is_stopped).unwrap()[0]
    };
    assert!((0..).take_while(|first| stops_the_first(*first)).count() > 0);
}

/// Runs thread 0 and then thread 1 for so many steps, and then both to their ends, in that order.
fn stop_both(threads: &mut Threads<'_>, steps: [u64; 2]) -> [bool; 2] {
    let stopped = [0, 1].map(|id| threads.run_until(id, |thread| thread.steps >= steps[id]));
    threads.run(&mut InOrder);
    stopped
}

/// `idiom` returns whether it held, if it came to the test. `other` is what the other thread does.
fn duel(
    (makes, capacities): (&[Make], &[usize]),
    other: fn(&dyn Bounded),
    idiom: fn(&dyn Bounded) -> Option<bool>,
) {
    for (&make, &capacity) in makes.iter().flat_map(|m| capacities.iter().map(move |c| (m, c))) {
        let tests = Cell::new(0);
        let test = |queue: &dyn Bounded| {
            let has_held = idiom(queue);
            assert_ne!(has_held, Some(false), "capacity {capacity}");
            tests.update(|tests| tests + u32::from(has_held.is_some()));
        };
        let filled = |values| {
            let queue = Shared::new(make(capacity));
            (0..values).for_each(|value| assert!(queue.push(value)));
            queue
        };
        for (values, is_mine_first) in (0..=capacity).flat_map(|n| [(n, true), (n, false)]) {
            at_each_pair_of_steps(|steps| {
                let (queue, mut threads) = (filled(values), Threads::new());
                for is_mine in [is_mine_first, !is_mine_first] {
                    let (queue, test) = (&**queue, &test);
                    threads.spawn(move || if is_mine { test(queue) } else { other(queue) });
                }
                stop_both(&mut threads, steps)
            });
        }
        // These have store buffers, and go on for some laps.
        sim::for_each_seed(300, |rng| {
            sim::simulate(|| {
                let (queue, mut threads) = (filled(rng.usize(..=capacity)), Threads::new());
                sim::buffer_stores();
                threads.spawn(|| (0..8).for_each(|_| test(&**queue)));
                threads.spawn(|| (0..8).for_each(|_| other(&**queue)));
                threads.run(&mut Schedule::new(rng.fork(), 2, 0));
            });
        });
        assert!(tests.get() > 0);
    }
}

const ON_CELLS: (&[Make], &[usize]) = (&SMALL, &[1, 3]);

/// A large queue has more room than there are calls in flight.
fn duel_on_all(other: fn(&dyn Bounded), idiom: fn(&dyn Bounded) -> Option<bool>) {
    duel(ON_CELLS, other, idiom);
    duel((&LARGE, &[2]), other, idiom);
}

fn push(queue: &dyn Bounded) {
    queue.push(0);
}

fn pop(queue: &dyn Bounded) {
    queue.pop();
}

fn force(queue: &dyn Bounded) {
    queue.force(0);
}

fn pops_len_values(queue: &dyn Bounded) -> Option<bool> {
    Some(queue.len()).filter(|len| *len > 0).map(|len| (0..len).all(|_| queue.pop().is_some()))
}

#[test]
fn the_only_consumer_can_pop_len_values() {
    duel_on_all(push, pops_len_values);
    duel(ON_CELLS, force, pops_len_values);
}

#[test]
fn the_only_producer_can_push_what_len_leaves() {
    duel_on_all(pop, |queue| {
        let mut room = queue.len()..queue.capacity();
        (!room.is_empty()).then(|| room.all(|_| queue.push(0)))
    });
}

#[test]
fn the_only_consumer_can_pop_from_a_queue_that_is_full_or_not_empty() {
    duel_on_all(push, |queue| (!queue.is_empty()).then(|| queue.pop().is_some()));
    duel_on_all(push, |queue| queue.is_full().then(|| queue.pop().is_some()));
}

#[test]
fn the_only_producer_can_push_to_a_queue_that_is_empty_or_not_full() {
    duel_on_all(pop, |queue| (!queue.is_full()).then(|| queue.push(0)));
    duel_on_all(pop, |queue| queue.is_empty().then(|| queue.push(0)));
}

#[test]
fn the_only_producer_makes_room_by_a_pop() {
    duel_on_all(pop, |queue| (!queue.push(0)).then(|| (queue.pop(), queue.push(0)).1));
    duel_on_all(pop, |queue| Some((queue.pop(), queue.push(0)).1));
}

#[test]
fn the_only_consumer_finds_a_signal_after_any_push() {
    duel_on_all(push, |queue| Some((queue.push(0), queue.pop().is_some()).1));
    duel_on_all(push, |queue| {
        queue.pop().is_none().then(|| (queue.push(0), queue.pop().is_some()).1)
    });
}

#[test]
fn the_only_reader_of_the_latest_value_finds_one() {
    duel(ON_CELLS, force, |queue| (!queue.is_empty()).then(|| queue.pop().is_some()));
    duel(ON_CELLS, force, |queue| Some((queue.force(0), queue.pop().is_some()).1));
}

#[test]
fn a_queue_stays_full_under_forced_pushes() {
    let stays_full = |queue: &dyn Bounded| {
        while queue.push(0) {}
        Some(queue.is_full() && !queue.is_empty() && queue.len() == queue.capacity())
    };
    duel(ON_CELLS, |queue| (0..2).for_each(|_| force(queue)), stays_full);
}

#[test]
fn a_forced_push_evicts_only_the_value_that_is_a_capacity_behind() {
    duel(ON_CELLS, pop, |queue| {
        let capacity = queue.capacity();
        (0..capacity).for_each(|value| _ = queue.force(value));
        queue.force(capacity).map(|oldest| oldest == 0)
    });
}

#[test]
fn a_close_beside_a_forced_push_loses_no_value() {
    let with_permits: fn(usize) -> _ = |capacity| raw::with_permits(capacity, TUNING);
    let cases = [(with_permits, 2), (ConcurrentQueue::bounded, 1), (ConcurrentQueue::bounded, 2)];
    for ((make, capacity), is_close_first) in
        cases.into_iter().flat_map(|c| [(c, true), (c, false)])
    {
        let outcomes = RefCell::new([0; 2]);
        let check = |run: &mut dyn FnMut(&mut Threads<'_>) -> [bool; 2]| {
            let (queue, seen) = (Shared::new(make(capacity)), RefCell::new(Vec::new()));
            (0..capacity).for_each(|value| queue.push(value).unwrap());
            let is_over = Cell::new(false);
            let force = || {
                let outcome = queue.force_push(capacity);
                outcomes.borrow_mut()[usize::from(outcome.is_ok())] += 1;
                seen.borrow_mut().extend(outcome.unwrap_or_else(|refused| Some(refused.0)));
            };
            let drain = || {
                while !is_over.get() {
                    match queue.pop() {
                        Ok(value) => seen.borrow_mut().push(value),
                        Err(PopError::Closed) => is_over.set(true),
                        Err(PopError::Empty) => break,
                    }
                }
            };
            let close = || {
                assert!(queue.close() && queue.push(9).unwrap_err().is_closed());
                drain();
            };
            let (force, close): (&dyn Fn(), &dyn Fn()) = (&force, &close);
            let mut threads = Threads::new();
            for body in if is_close_first { [close, force] } else { [force, close] } {
                threads.spawn(body);
            }
            let stopped = run(&mut threads);
            drain();
            seen.borrow_mut().sort_unstable();
            assert!(is_over.get() && seen.borrow().iter().copied().eq(0..=capacity), "{seen:?}");
            stopped
        };
        at_each_pair_of_steps(|steps| check(&mut |threads| stop_both(threads, steps)));
        sim::for_each_seed(500, |rng| {
            let mut schedule = sim::Bursts::new(rng.fork(), one_of(rng, [1, 3, 10]));
            sim::simulate(|| check(&mut |threads| [threads.run(&mut schedule); 2]));
        });
        assert!(outcomes.borrow().iter().all(|count| *count > 0));
    }
}
