//! Calls on cells end in a bounded number of steps, whatever the other threads do.

use std::cell::Cell;

use wcq_ring::BoundedQueue;
use wcq_ring::raw::{Tuning, bounded_with_tuning};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, InOrder, Log, Shared, Site, Threads, one_of};
use wcq_unbounded::concurrent::ConcurrentQueue;

/// As in docs/guarantees.md, for a queue of 5.
pub fn ceiling(members: u64) -> u64 {
    3 * members * members + (3 * 3 + 135) * members + 165 * 3 + 2400
}

#[derive(Clone, Copy)]
pub enum Op {
    Push,
    Pop,
    Force,
}

pub const OPS: [Op; 3] = [Op::Push, Op::Pop, Op::Force];

pub fn call(queue: &BoundedQueue<u64>, log: &Log, op: Op) {
    let value = log.fresh();
    log.batch(|| match op {
        Op::Push => vec![queue.push(value).map_or(Event::Full, |()| Event::Pushed(value))],
        Op::Pop => vec![queue.pop().map_or(Event::Empty, Event::Popped)],
        Op::Force => match queue.force_push(value) {
            None => vec![Event::Pushed(value)],
            Some(oldest) => vec![Event::Full, Event::Popped(oldest), Event::Pushed(value)],
        },
    });
}

/// A queue of 5 with two values.
pub fn stage(tuning: Tuning) -> (Shared<BoundedQueue<u64>>, Log) {
    let (queue, log) = (Shared::new(bounded_with_tuning(5, 0, &tuning)), Log::bounded(5));
    (0..2).for_each(|_| call(&queue, &log, Op::Push));
    (queue, log)
}

pub fn drain(queue: &BoundedQueue<u64>, log: &Log) {
    log.drain(|| queue.pop().map_or(Event::Empty, Event::Popped));
}

const SEARCHED: &str = "cells: searched for an end";

/// The steps of calls that go round the cells, fill them, evict and drain them.
pub fn steps_of_a_round(queue: &BoundedQueue<u64>, log: &Log) -> Vec<u64> {
    drain(queue, log);
    let ops = [[Op::Push; 6], [Op::Force; 6], [Op::Pop; 6]].concat();
    Vec::from_iter(ops.into_iter().map(|op| sim::measure(|| call(queue, log, op)).1.steps))
}

#[test]
fn an_undisturbed_call_follows_its_hint_and_takes_few_steps() {
    sim::simulate(|| {
        let (queue, log) = stage(Tuning::DEFAULT);
        let steps = steps_of_a_round(&queue, &log);
        assert!(steps.iter().all(|steps| *steps <= 14), "{steps:?}");
        assert_eq!(sim::times_reached(SEARCHED), 0);
    });
}

#[test]
fn a_hint_that_a_stalled_call_has_left_behind_costs_one_search() {
    sim::simulate(|| {
        let (queue, log) = stage(Tuning::DEFAULT);
        let mut threads = Threads::new();
        let stalled = threads.spawn(|| call(&queue, &log, Op::Pop));
        threads.run_to(stalled, Site::Fill);
        threads.step(stalled);
        assert!((0..3).all(|_| !queue.is_empty()));
        assert_eq!(sim::times_reached(SEARCHED), 1);
        threads.run(&mut InOrder);
    });
}

/// Otherwise it would provide a spare hand for each of them, once other queues' threads had their records.
#[test]
fn a_new_member_drops_those_whose_threads_have_gone() {
    const VISITORS: usize = 12;
    sim::simulate(|| {
        let [queue, other] = [(); 2].map(|()| Shared::new(BoundedQueue::new(3)));
        other.force_push(0);
        let mut threads = Threads::new();
        for visitor in 0..VISITORS {
            threads.spawn(|| _ = queue.force_push(0));
            threads.run_to(visitor, Site::Fill);
        }
        threads.run(&mut InOrder);
        queue.force_push(0);
        assert_eq!(sim::times_reached("members: dropped a free record"), VISITORS as u64);
    });
}

/// The steps of a call after each of which another thread pops and pushes, unless they pass 1,000.
fn steps_under_attack(op: Op, patience: u16) -> Option<u64> {
    sim::simulate(|| {
        let (queue, log) = stage(Tuning { patience, ..Tuning::DEFAULT });
        let mut threads = Threads::new();
        let victim = threads.spawn(|| call(&queue, &log, op));
        let steps = (1..1000).find(|steps| {
            [Op::Pop, Op::Push].into_iter().for_each(|op| call(&queue, &log, op));
            !threads.run_until(victim, |thread| thread.steps >= *steps)
        });
        threads.run(&mut InOrder);
        drain(&queue, &log);
        log.check();
        steps
    })
}

#[test]
fn a_call_that_loses_every_race_is_helped_and_without_help_starves() {
    for op in OPS {
        let asked = sim::times_reached("cells: asked for help");
        let steps = steps_under_attack(op, Tuning::DEFAULT.patience);
        println!("under attack: {steps:?} steps");
        assert!(steps.is_some_and(|steps| steps < 300), "{steps:?}");
        assert!(sim::times_reached("cells: asked for help") > asked);
        assert_eq!(steps_under_attack(op, u16::MAX), None);
    }
}

#[test]
fn a_thread_frozen_at_any_step_holds_up_nobody_and_hides_no_room() {
    for (op, patience) in OPS.into_iter().flat_map(|op| [(op, 0), (op, 16)]) {
        let is_frozen_at = |step| {
            let (queue, log) = stage(Tuning { patience, ..Tuning::DEFAULT });
            let mut threads = Threads::new();
            let frozen = threads.spawn(|| (0..4).for_each(|_| call(&queue, &log, op)));
            let is_frozen = threads.run_until(frozen, |thread| thread.steps >= step);
            for op in [Op::Push, Op::Force, Op::Pop, Op::Push, Op::Pop].map(|op| [op; 6]).concat() {
                assert!(sim::measure(|| call(&queue, &log, op)).1.steps < 200);
            }
            threads.run(&mut InOrder);
            drain(&queue, &log);
            log.check_exactly();
            is_frozen
        };
        assert!((0..).take_while(|step| sim::simulate(|| is_frozen_at(*step))).count() > 20);
    }
}

#[test]
fn calls_keep_to_their_ceiling_under_random_schedules() {
    let most = Cell::new([0; 3]);
    sim::for_each_seed(1500, |rng| {
        sim::simulate(|| {
            let (size, patience) = (rng.usize(..3), one_of(rng, [0, 1, 16]));
            let (threads, (queue, log)) =
                (4 << size, stage(Tuning { patience, ..Tuning::DEFAULT }));
            sim::race(rng, threads, 6, |_, rng| {
                let steps = sim::measure(|| call(&queue, &log, one_of(rng, OPS))).1.steps;
                assert!(steps <= ceiling(threads as u64));
                let mut all = most.get();
                all[size] = all[size].max(steps);
                most.set(all);
            });
        });
    });
    println!("the most steps with 4, 8 and 16 threads: {:?}", most.get());
}

#[test]
fn a_close_that_is_always_too_late_ends_within_a_lap() {
    sim::simulate(|| {
        let (queue, mut threads) = (Shared::new(ConcurrentQueue::bounded(5)), Threads::new());
        let closer = threads.spawn(|| assert!(queue.close()));
        let steps = (1..100).find(|steps| {
            let _ = (queue.push(0), queue.pop());
            !threads.run_until(closer, |thread| thread.steps >= *steps)
        });
        assert!(steps.is_some() && queue.push(0).unwrap_err().is_closed());
    });
}

#[test]
fn no_call_allocates_once_each_thread_has_prepared_or_made_a_call() {
    const THREADS: usize = 20;
    sim::for_each_seed(300, |rng| {
        sim::simulate(|| {
            let queue = Shared::new(BoundedQueue::new(3));
            let (begun, bytes, preparers) = (Cell::new(0), Cell::new(0), rng.usize(..3));
            let (queue, begun, bytes, mut threads) = (&*queue, &begun, &bytes, Threads::new());
            for id in 0..THREADS {
                threads.spawn(move || {
                    if id < preparers {
                        queue.prepare_thread()
                    } else {
                        _ = queue.pop()
                    }
                    begun.update(|count| count + 1);
                    bytes.set(sim::memory().live_bytes);
                    while begun.get() < THREADS {
                        sim::step();
                    }
                    (0..5).for_each(|_| _ = queue.force_push(0));
                    assert_eq!(sim::memory().live_bytes, bytes.get());
                });
            }
            threads.run(&mut sim::Bursts::new(rng.fork(), 3));
        });
    });
}
