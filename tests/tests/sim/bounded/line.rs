//! The line of requests on cells: who is served, and what stalled helpers can do.

use std::cell::Cell;

use wcq_hazard::raw::Outermost;
use wcq_ring::BoundedQueue;
use wcq_ring::raw::Tuning;
use wcq_tests::sim::{self, Access, InOrder, Log, Rng, Site, ThreadState, Threads, one_of};

use crate::progress::{OPS, Op, call, ceiling, drain, stage, steps_of_a_round};

const IMPATIENT: Tuning = Tuning { patience: 0, ..Tuning::DEFAULT };

/// A call inside another never takes the fast path, so with no patience it asks at once.
fn ask(queue: &BoundedQueue<u64>, log: &Log, op: Op) {
    let _outer = Outermost::begin();
    call(queue, log, op);
}

fn swaps(thread: &ThreadState) -> bool {
    thread.pending.is_some_and(|step| step.access == Access::CompareExchange)
}

/// The others have asked first, and leave all the work to it.
#[test]
fn a_call_behind_a_full_line_keeps_to_its_ceiling() {
    for (members, op) in [4, 8, 16].into_iter().flat_map(|members| OPS.map(|op| (members, op))) {
        sim::simulate(|| {
            let (queue, log) = stage(IMPATIENT);
            let mut threads = Threads::new();
            for asker in 0..members - 2 {
                threads.spawn(|| ask(&queue, &log, Op::Force));
                threads.run_to(asker, Site::Enlist);
            }
            let steps = sim::measure(|| ask(&queue, &log, op)).1.steps;
            println!("behind a full line of {members} members: {steps} steps");
            assert!((20 * members as u64..=ceiling(members as u64)).contains(&steps));
            threads.run(&mut InOrder);
            drain(&queue, &log);
            log.check();
        });
    }
}

#[test]
fn requests_are_served_in_turn() {
    sim::simulate(|| {
        let (queue, log) = stage(IMPATIENT);
        let mut threads = Threads::new();
        let eager =
            [(); 2].map(|()| threads.spawn(|| (0..9).for_each(|_| ask(&queue, &log, Op::Force))));
        let last = threads.spawn(|| ask(&queue, &log, Op::Pop));
        // Whenever one of the first two is served, it asks again before the cursor moves on from the other.
        for thread in eager.into_iter().chain([last]) {
            threads.run_to(thread, Site::Enlist);
        }
        for thread in eager.repeat(3) {
            threads.step(thread);
            threads.run_to(thread, Site::Enlist);
        }
        assert!(!threads.run_until(last, swaps), "its request still waits");
        threads.run(&mut InOrder);
        drain(&queue, &log);
        log.check_exactly();
    });
}

/// Starts a call, and robs it of its cell until it is about to ask for help.
fn spawn_robbed<'a>(
    threads: &mut Threads<'a>,
    queue: &'a BoundedQueue<u64>,
    log: &'a Log,
) -> usize {
    let asker = threads.spawn(|| ask(queue, log, Op::Force));
    for _ in 0..Tuning::DEFAULT.patience {
        threads.run_to(asker, Site::Fill);
        call(queue, log, Op::Force);
        threads.step(asker);
    }
    assert_eq!(sim::times_reached("cells: asked for help"), 1);
    asker
}

#[test]
fn a_call_takes_effect_on_its_own_only_after_the_requests_that_wait() {
    sim::simulate(|| {
        let (queue, log) = stage(Tuning::DEFAULT);
        let mut threads = Threads::new();
        let asker = spawn_robbed(&mut threads, &queue, &log);
        threads.run_to(asker, Site::Enlist);
        call(&queue, &log, Op::Pop);
        assert!(!threads.run_until(asker, swaps), "its request still waits");
        assert_eq!(sim::times_reached("cells: asked for help"), 1);
        drain(&queue, &log);
        log.check_exactly();
    });
}

#[test]
fn a_finished_request_lets_calls_back_on_the_fast_path() {
    sim::simulate(|| {
        let (queue, log) = stage(Tuning::DEFAULT);
        let mut threads = Threads::new();
        spawn_robbed(&mut threads, &queue, &log);
        threads.run(&mut InOrder);
        let steps = steps_of_a_round(&queue, &log);
        assert!(steps.iter().all(|steps| *steps <= 15), "{steps:?}");
    });
}

/// It has counted its request, which keeps all calls off the fast path, but has not shown it.
#[test]
fn a_request_that_is_not_published_makes_no_other_call_ask() {
    sim::simulate(|| {
        let (queue, log) = stage(Tuning::DEFAULT);
        let mut threads = Threads::new();
        let asker = spawn_robbed(&mut threads, &queue, &log);
        threads.step(asker);
        OPS.into_iter().for_each(|op| call(&queue, &log, op));
        assert_eq!(sim::times_reached("cells: asked for help"), 1);
        threads.run(&mut InOrder);
        drain(&queue, &log);
        log.check_exactly();
    });
}

/// A helper stalls at any step. The request that it served ends, and the same hand makes more, which
/// bring the same slots to the same end. Then all go on at random.
fn check_from_a_stalled_helper(rng: &mut Rng) {
    let (queue, log) = stage(IMPATIENT);
    let ops = [(); 4].map(|()| one_of(rng, OPS));
    let (begun, mut threads) = (Cell::new(0), Threads::new());
    (0..rng.u32(..4)).for_each(|_| call(&queue, &log, Op::Push));
    let owner = threads.spawn(|| {
        for op in ops {
            begun.update(|begun| begun + 1);
            ask(&queue, &log, op);
        }
    });
    threads.run_to(owner, Site::Enlist);
    (0..rng.u32(..40)).for_each(|_| threads.step(owner));
    let other = one_of(rng, OPS);
    let (queue, log) = (&*queue, &log);
    let helper = threads.spawn(move || ask(queue, log, other));
    threads.run_to(helper, Site::Enlist);
    (0..rng.u32(..45)).for_each(|_| threads.step(helper));
    if rng.bool() {
        threads.run_until(helper, swaps);
    }
    let later = rng.u32(2..=4);
    threads.run_until(owner, |_| begun.get() == later);
    (0..rng.u32(..3)).for_each(|_| call(queue, log, one_of(rng, OPS)));
    (0..rng.u32(..90)).for_each(|_| threads.step(owner));
    (0..one_of(rng, [1, 3, 200])).for_each(|_| threads.step(helper));
    sim::race_with(threads, rng, 1, 2, &|_, rng: &mut Rng| call(queue, log, one_of(rng, OPS)));
    drain(queue, log);
    log.check_exactly();
}

#[test]
fn a_stalled_helper_does_no_harm_to_later_requests() {
    sim::for_each_seed(40_000, |rng| sim::simulate(|| check_from_a_stalled_helper(rng)));
    assert!(sim::times_reached("cells: a helper lost its cell") > 0);
}
