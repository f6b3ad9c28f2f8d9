//! A call's own steps stay few, however slow it is and whatever others aim at it.

use wcq_tests::sim::Rng;

use super::adversary::{ATTACKS, Aim, crowd};
use super::bounds::{Helping, Kind, play_on, usual_limit};
use super::stage::{Op, Stage};

const THREADS: usize = 4;
const GAPS: [u64; 3] = [1, 30, 1000];
/// As many at each gap.
const SEEDS: u64 = 10;
const UNBOUNDED: Kind = Kind::Unbounded(4);
const BOUNDED: Kind = Kind::Bounded(4);

/// A call that was still running at its limit.
#[derive(Debug, PartialEq, Eq)]
struct Starved;

/// The most steps that a call takes with `gap` steps of others before each of its own.
///
/// `begin` starts that call on thread 0, and says which it is.
fn slowed(
    (kind, helping): (Kind, Helping),
    gap: u64,
    begin: impl Fn(&mut Stage, &mut Rng) -> Op,
) -> Result<u64, Starved> {
    let once = |stage: &mut Stage, mut rng: Rng| {
        let op = begin(stage, &mut rng);
        while stage.next(0).is_some() {
            if stage.steps(0) >= usual_limit(kind, op, THREADS) {
                return Err(Starved);
            }
            crowd(stage, &mut rng, 1..THREADS, gap);
            stage.step(0);
        }
        let others_kept_to_it = stage.longest() <= usual_limit(kind, Op::Push, THREADS);
        if others_kept_to_it { Ok(stage.steps(0)) } else { Err(Starved) }
    };
    (0..SEEDS).map(Rng::with_seed).try_fold(0, |worst: u64, rng| {
        Ok(worst.max(play_on(kind, helping, THREADS, |stage| once(stage, rng))?))
    })
}

/// Begins `op` among a crowd, as the thread's first call or after one.
fn after_a_crowd(op: Op, is_first: bool) -> impl Fn(&mut Stage, &mut Rng) -> Op {
    move |stage, rng| {
        if !is_first {
            stage.call(0, Op::Pop);
        }
        crowd(stage, rng, 1..THREADS, 500);
        stage.begin(0, op);
        op
    }
}

fn holds_at_every_gap(kind: Kind, op: Op, is_first: bool) {
    let worst = GAPS.map(|gap| slowed((kind, Helping::On), gap, after_a_crowd(op, is_first)));
    println!("{kind:?}, {op:?}, first call: {is_first}, at gaps {GAPS:?}: {worst:?}");
    assert!(worst.iter().all(Result::is_ok));
}

#[test]
fn a_slowed_call_keeps_to_its_limit_at_every_gap() {
    for op in [Op::Push, Op::Pop, Op::Len, Op::IsEmpty, Op::Close] {
        holds_at_every_gap(UNBOUNDED, op, false);
    }
    for op in [Op::Push, Op::Pop, Op::Len, Op::IsEmpty] {
        holds_at_every_gap(BOUNDED, op, false);
    }
}

#[test]
fn a_slowed_batch_keeps_to_its_limit_at_every_gap() {
    for op in [Op::PushBatch, Op::PopBatch] {
        holds_at_every_gap(UNBOUNDED, op, false);
    }
}

#[test]
fn a_slowed_first_call_keeps_to_its_limit_at_every_gap() {
    for op in [Op::Push, Op::Pop] {
        holds_at_every_gap(UNBOUNDED, op, true);
        holds_at_every_gap(Kind::Growing, op, true);
        holds_at_every_gap(BOUNDED, op, true);
    }
}

#[test]
fn a_slowed_push_starves_if_the_list_does_not_help() {
    let steps = slowed((UNBOUNDED, Helping::NotInList), 1000, after_a_crowd(Op::Push, true));
    assert_eq!(steps, Err(Starved));
}

/// Small rings end before a call can starve in them, and chance seldom brings a pop to a request.
/// So these rings are large, and the call is first driven to its request.
#[test]
fn a_slowed_request_keeps_to_its_limit_and_starves_if_rings_do_not_help() {
    for (aim, kind) in ATTACKS.into_iter().filter(|(aim, _)| aim.control() == Helping::NotInRings) {
        let begin = |stage: &mut Stage, _: &mut Rng| {
            aim.strike(stage);
            stage.begin(0, aim.op());
            while stage.reached(aim.slow_path()) == 0 {
                aim.step(stage, 0);
            }
            aim.op()
        };
        let worst = GAPS.map(|gap| slowed((kind, Helping::On), gap, begin));
        println!("{kind:?}, {:?} with a request, at gaps {GAPS:?}: {worst:?}", aim.op());
        assert!(worst.iter().all(Result::is_ok));
        // A push that asks for help keeps its slot, so its ring ends a lap later.
        let roomy = Kind::Unbounded(1 << 15);
        assert_eq!(slowed((roomy, Helping::NotInRings), 500, begin), Err(Starved), "{aim:?}");
    }
}

/// The most steps of any call while `aim` attacks three calls of each victim, all at once.
///
/// The attack has no end of its own, so a call that ends has outlasted an attack of any length.
fn attacked(stage: &mut Stage, aim: Aim, kind: Kind) -> Result<u64, Starved> {
    let victims = stage.threads() - 2;
    let limit = usual_limit(kind, aim.op(), stage.threads());
    for _ in 0..3 {
        aim.strike(stage);
        (0..victims).for_each(|victim| stage.begin(victim, aim.op()));
        while (0..victims).any(|victim| stage.next(victim).is_some()) {
            for victim in 0..victims {
                if stage.next(victim).is_some() {
                    if stage.steps(victim) >= limit {
                        return Err(Starved);
                    }
                    aim.step(stage, victim);
                    stage.run_until(victim, |step| aim.spoils(step));
                }
            }
        }
    }
    assert!(stage.reached(aim.slow_path()) > 0, "{aim:?} missed");
    if stage.longest() <= limit { Ok(stage.longest()) } else { Err(Starved) }
}

#[test]
fn a_call_outlasts_an_attack_on_its_ticket_link_or_turn() {
    for (aim, kind) in ATTACKS {
        let threads = [3, 4, 8, 16, 32, 64];
        let worst = threads
            .map(|threads| play_on(kind, Helping::On, threads, |stage| attacked(stage, aim, kind)));
        println!("{kind:?}, {aim:?}, with {threads:?} threads: {worst:?}");
        assert!(worst.iter().all(Result::is_ok));
    }
}

#[test]
fn without_helping_each_attack_starves_its_victim() {
    for (aim, kind) in ATTACKS {
        let steps = play_on(kind, aim.control(), 3, |stage| attacked(stage, aim, kind));
        assert_eq!(steps, Err(Starved), "{aim:?} on {kind:?}");
    }
}

/// Half the threads are a hundred times slower than the rest.
fn half_slowed(stage: &mut Stage) -> u64 {
    let (threads, mut rng) = (stage.threads(), Rng::with_seed(0));
    for _ in 0..10_000 {
        crowd(stage, &mut rng, threads / 2..threads, 100);
        let slow = rng.usize(..threads / 2);
        match stage.next(slow) {
            Some(_) => stage.step(slow),
            None => stage.begin(slow, [Op::Push, Op::Pop, Op::IsEmpty][rng.usize(..3)]),
        }
    }
    (0..threads).for_each(|thread| stage.finish(thread));
    stage.longest()
}

#[test]
fn two_to_sixty_four_threads_stay_linearizable_and_within_their_limit() {
    for kind in [UNBOUNDED, Kind::Crowded(16), Kind::Growing, BOUNDED] {
        let threads = [2, 4, 8, 16, 32, 64];
        let worst = threads.map(|threads| play_on(kind, Helping::On, threads, half_slowed));
        println!("{kind:?}, half slowed, with {threads:?} threads: {worst:?}");
        let limits = threads.map(|threads| usual_limit(kind, Op::Push, threads));
        assert!(worst.iter().zip(limits).all(|(worst, limit)| *worst <= limit));
    }
}
