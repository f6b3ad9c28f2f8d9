//! `N` is the queue's own: other queues' records, and those of exited threads, cost it nothing.

use std::cell::Cell;

use wcq_tests::sim::{self, InOrder, Shared, Site, Threads};
use wcq_unbounded::{Queue, raw};

use super::adversary::{ATTACKS, Aim};
use super::bounds::{Helping, Kind, SPARES, ceiling_for_entering, play_on, sized};
use super::stage::{Op, Stage};

/// The steps of a call of thread 0 that `aim` drives to its slow path.
///
/// It is the second such call, so every other member comes before it in the cyclic order.
fn steps_under_attack(stage: &mut Stage, aim: Aim) -> u64 {
    for _ in 0..2 {
        let before = stage.reached(aim.slow_path());
        aim.strike(stage);
        stage.begin(0, aim.op());
        while stage.next(0).is_some() {
            aim.step(stage, 0);
        }
        assert!(stage.reached(aim.slow_path()) > before, "{aim:?} missed");
    }
    stage.steps(0)
}

/// Makes members of the three threads of an attack.
fn enrol(stage: &mut Stage) {
    stage.call(0, Op::Push);
    let last = stage.threads() - 1;
    [0, last - 1, last].into_iter().for_each(|thread| stage.call(thread, Op::Pop));
}

#[test]
fn records_that_are_busy_on_other_queues_add_no_steps() {
    for (aim, kind) in ATTACKS {
        let steps = |before: Option<u32>, after: Option<u32>| {
            play_on(kind, Helping::On, 3, |stage| {
                before.into_iter().for_each(sim::occupy_records);
                enrol(stage);
                after.into_iter().for_each(sim::occupy_records);
                steps_under_attack(stage, aim)
            })
        };
        let (alone, late) = (steps(None, None), steps(Some(64), None));
        println!("{kind:?}, {aim:?}: {alone} steps, or {late} with records past the static ones");
        assert_eq!(steps(None, Some(500)), alone, "{aim:?} on {kind:?}");
        assert_eq!(steps(Some(512), None), late, "{aim:?} on {kind:?}");
        assert!(late < 2 * alone, "{aim:?} on {kind:?}");
    }
}

/// The square in the ceiling of a request rests on this. Records past the static ones cost the most.
#[test]
fn a_line_passes_over_a_member_that_waits_on_another_ring_in_four_steps() {
    let steps = |members: usize| {
        sim::simulate(|| {
            let mut tuning = sized(64);
            // Each call makes a request, and none serves another's before that.
            (tuning.ring.patience, tuning.ring.goodwill) = (0, None);
            let [here, there] = [(); 2].map(|()| Shared::new(raw::with_tuning(tuning)));
            sim::occupy_records(64);
            (0..2).for_each(|value| _ = (here.push(value), there.push(value)));
            let mut threads = Threads::new();
            for _ in 0..members {
                let member = threads.spawn(|| _ = (here.is_empty(), there.push(0)));
                threads.run_to(member, Site::Enlist);
            }
            let ((), cost) = sim::measure(|| here.push(0));
            threads.run(&mut InOrder);
            cost.steps
        })
    };
    let more = steps(6) - steps(1);
    assert!((5..=4 * 5).contains(&more), "{more} steps for 5 members");
}

#[test]
fn only_the_call_that_takes_a_record_to_keep_passes_over_the_pool() {
    const POOL: u32 = 500;
    play_on(Kind::Growing, Helping::On, 1, |stage| {
        sim::occupy_records(POOL);
        let mut steps = Vec::new();
        for op in [Op::Push, Op::Pop].repeat(100) {
            stage.call(0, op);
            steps.push(stage.steps(0));
        }
        steps.sort_unstable();
        let [.., second, longest] = steps[..] else { unreachable!() };
        println!(
            "Beside {POOL} records: {longest} steps to keep one, and {second} for the next longest"
        );
        assert!((POOL.into()..=ceiling_for_entering(2, POOL.into())).contains(&longest));
        assert!(second < 100);
    });
}

#[test]
fn thread_two_thousand_does_not_make_a_small_queue_large() {
    let bytes = |occupied: u32| {
        sim::simulate(|| {
            sim::occupy_records(occupied);
            let (first, queue) =
                (Shared::new(raw::with_tuning(sized(4))), Shared::new(Queue::new()));
            (0..2).for_each(|value| first.push(value));
            let before = sim::memory().live_bytes;
            (0..20).for_each(|value| queue.push(value));
            sim::memory().live_bytes - before
        })
    };
    let (early, late) = (bytes(SPARES as u32 + 1), bytes(2000));
    println!("A small queue's heap: {early} bytes, or {late} for record 2,000");
    assert!((early + 1..=early + 32).contains(&late));
}

#[test]
fn members_whose_threads_have_exited_stop_costing_steps() {
    const THREADS: usize = 50;
    let (aim, kind) = (Aim::Link, Kind::Unbounded(4));
    let steps = |visitors: usize, leave: bool| {
        play_on(kind, Helping::On, THREADS, |stage| {
            enrol(stage);
            (2..2 + visitors).for_each(|visitor| stage.call(visitor, Op::Pop));
            (2..2 + visitors).filter(|_| leave).for_each(|gone| stage.call(gone, Op::Respawn));
            // Its segments are made after the visitors have gone.
            aim.strike(stage);
            steps_under_attack(stage, aim)
        })
    };
    let (never, stayed, left) = (steps(0, false), steps(40, false), steps(40, true));
    println!("{kind:?}, {aim:?}: {never} steps, {stayed} beside 40 idle members, {left} after");
    assert!(stayed > never && left == never);
}

/// The pusher's hazard names a segment near the front of a long backlog, or a retired one before that.
#[test]
fn a_push_beside_another_queues_drop_does_none_of_its_work() {
    let (mut longest, mut most_frees) = (0, 0);
    for pops in [0, 12] {
        for delay in 0.. {
            let is_past_the_drop = sim::simulate(|| {
                let doomed = Cell::new(Some(Box::new(raw::with_tuning(sized(4)))));
                let (queue, is_ready) = (Shared::new(raw::with_tuning(sized(4))), Cell::new(false));
                let on_doomed = |calls: &dyn Fn(&Queue<u64>)| {
                    doomed.set(doomed.take().inspect(|queue| calls(queue)))
                };
                let mut threads = Threads::new();
                (0..6).for_each(|value| queue.push(value));
                let pusher = threads.spawn(|| {
                    on_doomed(&|doomed| (0..7).for_each(|value| doomed.push(value)));
                    is_ready.set(true);
                    sim::step();
                    queue.push(1);
                    sim::step();
                });
                threads.run_until(pusher, |_| is_ready.get());
                on_doomed(&|doomed| {
                    (0..200).for_each(|value| doomed.push(value));
                    (0..pops).for_each(|_| _ = doomed.pop());
                });
                let dropper = threads.spawn(|| drop(doomed.take()));
                let is_dropping = threads.run_until(dropper, |thread| thread.steps >= delay);
                let (frees, began) = (sim::memory().frees, sim::now());
                threads.run_until(pusher, |_| sim::unobserved(|| queue.len()) == 7);
                longest = longest.max(sim::now() - began);
                most_frees = most_frees.max(sim::memory().frees - frees);
                threads.run(&mut InOrder);
                !is_dropping
            });
            if is_past_the_drop {
                break;
            }
        }
    }
    println!("A push beside a drop: {longest} steps");
    assert!(longest < 50);
    assert_eq!(most_frees, 1, "it frees only the segment that its own hazard kept");
}
