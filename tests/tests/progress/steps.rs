//! A call's own steps stay under the ceiling, however slow it is and whatever others aim at it.

use wcq_tests::sim::{Access, Rng};

use super::adversary::{ATTACKS, Aim, is_in, writes_entry};
use super::bounds::{CHASE_PER_SLOT, Helping, Kind, play_on, step_ceiling};
use super::stage::{Op, Stage, Subject};

const THREADS: usize = 4;
const GAPS: [u64; 3] = [1, 100, 10_000];
const UNBOUNDED: Kind = Kind::Unbounded(4);
const BOUNDED: Kind = Kind::Bounded(4);

/// A call that was still running at the ceiling.
#[derive(Debug, PartialEq, Eq)]
struct Starved;

/// Makes `steps` steps of pushes and pops, in short runs of the threads from `first` on.
fn crowd(stage: &mut Stage, rng: &mut Rng, first: usize, steps: u64) {
    let mut thread = rng.usize(first..stage.threads());
    for _ in 0..steps {
        if rng.u8(..8) == 0 {
            thread = rng.usize(first..stage.threads());
        }
        while stage.next(thread).is_none() {
            // Pushes are the likelier while the backlog is short, so that segments keep filling.
            let push = rng.i64(0..24) >= stage.backlog().clamp(2, 20) as i64;
            stage.begin(thread, if push { Op::Push } else { Op::Pop });
        }
        stage.step(thread);
    }
}

/// The steps of the last of `calls`, with `gap` steps of others before each of its own.
fn slowed_once(stage: &mut Stage, calls: &[Op], gap: u64, seed: u64) -> Result<u64, Starved> {
    let mut rng = Rng::with_seed(seed);
    for &op in calls {
        crowd(stage, &mut rng, 1, 500);
        stage.begin(0, op);
        while stage.next(0).is_some() {
            if stage.steps(0) == step_ceiling(op, THREADS) {
                return Err(Starved);
            }
            crowd(stage, &mut rng, 1, gap);
            stage.step(0);
        }
    }
    let others = stage.worst(Op::Push).max(stage.worst(Op::Pop));
    if others <= step_ceiling(Op::Push, THREADS) { Ok(stage.steps(0)) } else { Err(Starved) }
}

/// The worst of [`slowed_once`] over as many seeds as the gap leaves time for.
fn slowed(kind: Kind, helping: Helping, calls: &[Op], gap: u64) -> Result<u64, Starved> {
    (0..(20_000 / gap).clamp(2, 200)).try_fold(0, |worst: u64, seed| {
        let steps = play_on(kind, helping, THREADS, |stage| slowed_once(stage, calls, gap, seed));
        Ok(worst.max(steps?))
    })
}

fn holds_at_every_gap(kind: Kind, calls: &[Op]) {
    let worst = GAPS.map(|gap| slowed(kind, Helping::On, calls, gap).unwrap());
    println!("{kind:?}, last of {calls:?}, at gaps {GAPS:?}: {worst:?}");
    // A gap of 1 starves nobody. From 100 on, a hundred times the gap may only change the path.
    assert!(worst[2] <= 2 * worst[1], "{calls:?} grows with the gap: {worst:?}");
}

#[test]
fn a_slowed_call_takes_no_more_steps_as_the_gap_grows() {
    for op in [Op::Push, Op::Pop, Op::Len, Op::IsEmpty, Op::Close] {
        holds_at_every_gap(UNBOUNDED, &[Op::Prepare, op]);
    }
}

#[test]
fn a_slowed_batch_takes_no_more_steps_as_the_gap_grows() {
    for op in [Op::PushBatch, Op::PopBatch] {
        holds_at_every_gap(UNBOUNDED, &[op]);
    }
}

#[test]
fn a_slowed_first_call_takes_no_more_steps_as_the_gap_grows() {
    for op in [Op::Push, Op::Pop] {
        holds_at_every_gap(UNBOUNDED, &[op]);
        holds_at_every_gap(BOUNDED, &[op]);
    }
}

#[test]
fn a_slowed_bounded_call_takes_no_more_steps_as_the_gap_grows() {
    for op in [Op::Push, Op::Pop, Op::Len, Op::IsEmpty] {
        holds_at_every_gap(BOUNDED, &[Op::Pop, op]);
    }
}

#[test]
fn without_helping_a_slowed_call_starves() {
    for (kind, op) in [(UNBOUNDED, Op::Push), (UNBOUNDED, Op::Pop), (BOUNDED, Op::Push)] {
        assert_eq!(slowed(kind, Helping::Off, &[op; 64], 1000), Err(Starved), "{kind:?} {op:?}");
    }
}

/// The most steps of any call while `aim` attacks three calls of each victim, all at once.
///
/// The attack has no end of its own, so a call that ends has outlasted an attack of any length.
fn attacked(stage: &mut Stage, aim: Aim) -> Result<u64, Starved> {
    let victims = stage.threads() - 2;
    let ceiling = step_ceiling(aim.op(), stage.threads());
    if matches!(aim, Aim::PushTicket | Aim::PopTicket) {
        // Leaves the first segment, whose low ticket limit would end the attack.
        (0..1100).for_each(|_| Aim::PushTicket.strike(stage));
    }
    for _ in 0..3 {
        aim.strike(stage);
        (0..victims).for_each(|victim| stage.begin(victim, aim.op()));
        while (0..victims).any(|victim| stage.next(victim).is_some()) {
            for victim in 0..victims {
                if stage.next(victim).is_some() {
                    if stage.steps(victim) >= ceiling {
                        return Err(Starved);
                    }
                    aim.step(stage, victim);
                    stage.run_until(victim, |step| aim.spoils(step));
                }
            }
        }
    }
    assert!(stage.reached(aim.slow_path()) > 0, "{aim:?} missed");
    let worst = stage.worst(Op::Push).max(stage.worst(Op::Pop));
    if worst <= ceiling { Ok(worst) } else { Err(Starved) }
}

#[test]
fn a_call_outlasts_an_attack_on_its_ticket_link_or_turn() {
    for (aim, kind) in ATTACKS {
        let threads = [3, 4, 8, 16, 32, 64];
        let worst = threads
            .map(|threads| play_on(kind, Helping::On, threads, |stage| attacked(stage, aim)));
        println!("{kind:?}, {aim:?}, with {threads:?} threads: {worst:?}");
        assert!(worst.iter().all(Result::is_ok));
    }
}

#[test]
fn without_helping_each_attack_starves_its_victim() {
    for (aim, kind) in ATTACKS {
        let steps = play_on(kind, Helping::Off, 3, |stage| attacked(stage, aim));
        assert_eq!(steps, Err(Starved), "{aim:?} on {kind:?}");
    }
}

/// Runs a push until it is about to fill an entry, which on either path follows a load of `lapped`.
fn run_to_fill(stage: &mut Stage, thread: usize) {
    while stage.next(thread).is_some_and(|step| step.access != Access::CompareExchange) {
        stage.run_until(thread, |step| step.access == Access::Load && is_in(step, "meet.rs"));
        if stage.next(thread).is_some() {
            stage.step(thread);
        }
    }
}

/// One pop voids each ticket of two pushes just before they fill it. No call begins, so none helps,
/// and only the horizon ends the chase. Returns the most steps of the three.
fn chased(stage: &mut Stage) -> u64 {
    // Past a first segment's ticket limit, and one ticket into a lap.
    let pairs = if matches!(stage.subject(), Subject::Unbounded(_)) { 1024 + 2 } else { 1 };
    (0..pairs).for_each(|_| Aim::PushTicket.strike(stage));
    for pusher in [0, 1] {
        stage.begin(pusher, Op::Push);
        run_to_fill(stage, pusher);
    }
    stage.begin(2, Op::Pop);
    stage.run_until(2, writes_entry);
    while let Some(void) = stage.next(2) {
        stage.step(2);
        for pusher in [0, 1] {
            if stage.next(pusher).is_some_and(|fill| fill.address == void.address) {
                stage.step(pusher);
                run_to_fill(stage, pusher);
            }
        }
        stage.run_until(2, writes_entry);
    }
    assert!(stage.reached("ring: a pop stopped at the horizon") > 0);
    (0..3).for_each(|thread| stage.finish(thread));
    stage.worst(Op::Push).max(stage.worst(Op::Pop))
}

#[test]
fn a_chase_ends_within_one_lap() {
    for slots in [128, 512, 2048] {
        for kind in [Kind::Unbounded(slots), Kind::Bounded(slots as usize)] {
            let steps = play_on(kind, Helping::On, 3, chased);
            println!("{kind:?}, chased: {steps}");
            assert!(steps <= step_ceiling(Op::Pop, 3) + CHASE_PER_SLOT * u64::from(slots));
        }
    }
}

/// Half the threads are a hundred times slower than the rest.
fn half_slowed(stage: &mut Stage) -> u64 {
    let (threads, mut rng) = (stage.threads(), Rng::with_seed(0));
    for _ in 0..40_000 {
        crowd(stage, &mut rng, threads / 2, 100);
        let slow = rng.usize(..threads / 2);
        match stage.next(slow) {
            Some(_) => stage.step(slow),
            None => stage.begin(slow, [Op::Push, Op::Pop, Op::IsEmpty][rng.usize(..3)]),
        }
    }
    (0..threads).for_each(|thread| stage.finish(thread));
    stage.worst(Op::Push).max(stage.worst(Op::Pop))
}

#[test]
fn two_to_sixty_four_threads_stay_linearizable_and_under_the_ceiling() {
    for kind in [UNBOUNDED, BOUNDED] {
        let threads = [2, 4, 8, 16, 32, 64];
        let worst = threads.map(|threads| play_on(kind, Helping::On, threads, half_slowed));
        println!("{kind:?}, half slowed, with {threads:?} threads: {worst:?}");
        assert!(threads.iter().zip(worst).all(|(t, worst)| worst <= step_ceiling(Op::Push, *t)));
    }
}
