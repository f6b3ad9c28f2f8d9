//! A reserve keeps calls out of the allocator, whichever threads stall, exit or are interrupted.

use std::cell::Cell;

use wcq_hazard::raw::Outermost;
use wcq_ring::BoundedQueue;
use wcq_tests::sim::{self, Choice, InOrder, Rng, Shared, Site, Threads, View, one_of};
use wcq_unbounded::Queue;

use super::bounds::{Helping, Kind, RESERVED, play_on, reserved, segment_bound, sized};
use super::memory::{BACKLOG, GREEDS, SLOTS, THREADS, play_prepared};
use super::stage::{Op, Stage, allocator_calls, play};

#[test]
fn a_reserve_outlasts_a_greedy_adversary() {
    play_prepared(sized(SLOTS), BACKLOG, |stage| {
        let calls = allocator_calls();
        for greed in GREEDS {
            greed.fill(stage);
            stage.drain_to(0, 0);
            assert_eq!(allocator_calls(), calls, "{greed:?}");
        }
    });
}

/// The allocator calls of threads that fill and drain a queue, and stall for long at random steps.
/// A third of their calls are on the neighbour, and those do not count.
fn allocator_calls_under_stalls(stage: &mut Stage, seed: u64) -> u64 {
    let (before, mut op, mut rng) = (stage.allocator_calls(), Op::Push, Rng::with_seed(seed));
    for _ in 0..200 {
        let running = [rng.usize(..THREADS), rng.usize(..THREADS)];
        for _ in 0..rng.usize(..2000) {
            if stage.backlog() >= 40 - THREADS as isize {
                op = Op::Pop;
            } else if stage.backlog() <= 0 {
                op = Op::Push;
            }
            let thread = running[rng.usize(..2)];
            match stage.next(thread) {
                Some(_) => stage.step(thread),
                None => {
                    let elsewhere = one_of(&mut rng, [Op::PushToNeighbour, Op::PopFromNeighbour]);
                    stage.begin(thread, one_of(&mut rng, [op, op, elsewhere]));
                }
            }
        }
    }
    stage.allocator_calls() - before
}

#[test]
fn a_reserve_spares_the_allocator_whichever_threads_stall_or_call_other_queues() {
    let calls = |reserve, seed| {
        play_prepared(sized(4), reserve, |stage| allocator_calls_under_stalls(stage, seed))
    };
    assert!(calls(0, 0) > 0);
    (0..20).for_each(|seed| assert_eq!(calls(40, seed), 0, "seed {seed}"));
    assert!(sim::times_reached("records: put off a free") > 0);
}

/// In each round thread 0 is left as the last holder of two segments, and lets go on the neighbour.
#[test]
fn a_reserves_segment_goes_home_when_a_call_on_another_queue_pays_its_last_debt() {
    const PAID: &str = "hazard: paid for a mark";
    play_on(Kind::Reserved(4), Helping::On, 2, |stage| {
        (0..2).for_each(|thread| stage.call(thread, Op::Prepare));
        stage.churn_neighbour(0);
        let (calls, blocks) = (allocator_calls(), sim::memory().live_blocks);
        // A segment lost in each round would use the reserve up.
        for _ in 0..2 * blocks {
            stage.overflow(1);
            [Op::Push, Op::Pop].into_iter().for_each(|op| stage.call(0, op));
            (0..RESERVED / 2).for_each(|_| stage.call(1, Op::Push));
            stage.drain_to(1, 0);
            let paid = stage.reached(PAID);
            [Op::PushToNeighbour, Op::PopFromNeighbour]
                .into_iter()
                .for_each(|op| stage.call(0, op));
            assert_eq!(stage.reached(PAID), paid + 2);
        }
        assert_eq!((allocator_calls(), stage.reached("reserve: outgrown")), (calls, 0));
    });
}

/// Makes all threads' first calls in step with each other, so that all see the same shortfall.
fn blocks_after_racing_first_calls(stage: &mut Stage) -> usize {
    (0..THREADS).for_each(|thread| stage.begin(thread, Op::Prepare));
    while (0..THREADS).any(|thread| stage.next(thread).is_some()) {
        for thread in 0..THREADS {
            stage.run_to(thread, Site::Stock);
        }
        for thread in 0..THREADS {
            if stage.next(thread).is_some() {
                stage.step(thread);
            }
        }
    }
    stage.peak_blocks()
}

#[test]
fn first_calls_that_race_add_their_shares_to_the_reserve_only_once() {
    let tuning = sized(SLOTS);
    let in_turn = play_prepared(tuning, 100, |stage| stage.peak_blocks());
    let racing = play(THREADS, || reserved(tuning, 100), blocks_after_racing_first_calls);
    assert!(in_turn > segment_bound(100, SLOTS, 2 * THREADS));
    assert!((in_turn..=in_turn + THREADS).contains(&racing), "{racing} against {in_turn}");
}

#[test]
fn calls_that_stall_as_their_threads_exit_bring_their_own_share() {
    stalled_borrowers_bring_their_own_share(sim::exit_thread);
}

#[test]
fn nested_calls_that_stall_bring_their_own_share() {
    stalled_borrowers_bring_their_own_share(Outermost::begin);
}

/// `must_borrow` keeps its thread's next call from keeping a record, while its result lives.
fn stalled_borrowers_bring_their_own_share<G>(must_borrow: fn() -> G) {
    sim::simulate(|| {
        let queue = Shared::new(Queue::with_capacity(400));
        let mut threads = Threads::new();
        for stalled in 1..=60 {
            let borrower = threads.spawn(|| {
                let _state = must_borrow();
                queue.push(0);
            });
            threads.run_to(borrower, Site::Fill);
            // This fills the ring, so that each stalled call pins a different one.
            let calls = allocator_calls();
            (0..300).for_each(|value| queue.push(value));
            while queue.pop().is_some() {}
            assert_eq!(allocator_calls(), calls, "beside {stalled} stalled calls");
        }
        threads.run(&mut InOrder);
    });
}

/// Each of many prepared threads is interrupted inside `push` by a handler that stalls in its own.
fn handlers_allocate_nothing(prepare: impl Fn(), push: impl Fn()) {
    let (prepared, pushed) = (Cell::new(0), Cell::new(0));
    let mut threads = Threads::new();
    threads.on_interrupt(|_| push());
    for id in 0..THREADS {
        threads.spawn(|| {
            prepare();
            prepared.update(|count| count + 1);
            push();
            pushed.update(|count| count + 1);
            // It stops short of its exit, which may free memory.
            sim::step();
        });
        threads.run_until(id, |_| prepared.get() > id);
    }
    let calls = allocator_calls();
    for id in 0..THREADS {
        threads.run_to(id, Site::Fill);
        let mut once = Some(Choice::Interrupt(id));
        threads.run(&mut |_: &View| once.take().unwrap_or(Choice::Stop));
        threads.run_to(id, Site::Fill);
        assert_eq!(threads.view(|view| view.threads[id].depth), 1);
    }
    (0..THREADS).for_each(|id| _ = threads.run_until(id, |_| pushed.get() > id));
    assert_eq!(allocator_calls(), calls);
    threads.run(&mut InOrder);
}

#[test]
fn every_prepared_thread_can_be_in_a_handler_at_once() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::with_capacity(100));
        handlers_allocate_nothing(|| queue.prepare_thread(), || queue.push(0));
        assert_eq!(queue.len(), 2 * THREADS);
    });
    for capacity in [100, 2000] {
        sim::simulate(|| {
            let queue = Shared::new(BoundedQueue::new(capacity));
            handlers_allocate_nothing(|| queue.prepare_thread(), || queue.push(0).unwrap());
            assert_eq!(queue.len(), 2 * THREADS);
        });
    }
}
