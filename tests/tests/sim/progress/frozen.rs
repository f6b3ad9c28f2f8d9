//! A thread frozen at any step of a call holds up nobody, and pins little memory.

use wcq_ring::raw::bounded_leap;
use wcq_unbounded::raw::Tuning;

use super::adversary::Aim;
use super::bounds::{Helping, Kind, POOL, play_on, segment_bound, usual_limit};
use super::stage::{BATCH, Op, Stage, Subject, allocator_calls};

const THREADS: usize = 3;
/// One for each thread, and a spare.
const RECORDS: usize = THREADS + 1;
const BURST: usize = 12;
/// The values at which the small form spills.
const FULL: u8 = Tuning::DEFAULT.small_values;
/// The blocks that are not segments: a core, an engine, the records, and each thread's table.
const OTHER_BLOCKS: usize = 2 + RECORDS + THREADS;

/// What the call that is to be frozen runs into.
#[derive(Clone, Copy, Debug)]
enum Scene {
    /// A ring with a value and with room.
    Calm,
    /// A ring with a batch of values, and a whole chunk for the next.
    Busy,
    /// A full last ring and a used-up first one, of this many slots. It links or passes by itself.
    Boundary(u32),
    Attack(Aim),
    /// A small form with this many values.
    Small(u8),
    /// A large form that is empty, on which only thread 0 has a lease.
    Drained,
}

impl Scene {
    fn set(self, stage: &mut Stage) {
        match self {
            Self::Calm => stage.call(1, Op::Push),
            Self::Busy => {
                (0..2).for_each(|_| stage.call(0, Op::PushBatch));
                (0..BATCH).for_each(|_| stage.call(0, Op::Pop));
            }
            Self::Boundary(slots) => {
                (0..=2 * slots).for_each(|_| stage.call(1, Op::Push));
                (0..slots).for_each(|_| stage.call(1, Op::Pop));
            }
            Self::Attack(aim) => aim.strike(stage),
            Self::Small(values) => (0..values).for_each(|_| stage.call(1, Op::Push)),
            Self::Drained => {
                [Op::Push, Op::Pop].iter().for_each(|op| (0..20).for_each(|_| stage.call(0, *op)))
            }
        }
    }

    /// The branch that shows the scene to have had its effect on `op`, unless that takes none.
    fn branch(self, op: Op) -> Option<&'static str> {
        Some(match (self, op) {
            (Self::Small(FULL), Op::Push) => "form: spilled",
            (Self::Small(_), _) => return None,
            (Self::Drained, _) => "form: went back",
            (Self::Calm, _) => "records: leased",
            (Self::Busy, _) => "ring: a batch drew its tickets",
            (Self::Boundary(_), Op::Push | Op::PushBatch) => "ring: full",
            (Self::Boundary(_), _) => "list: a pop took a last entry without a turn",
            (Self::Attack(aim), _) => aim.slow_path(),
        })
    }
}

/// Freezes thread 0 at each step of `op` in turn, and runs `others` meanwhile.
///
/// Only afterwards does it wake, so that its call too is checked. Returns the number of steps.
fn at_every_step(kind: Kind, op: Op, scene: Scene, others: impl Fn(&mut Stage)) -> u64 {
    let ends_within = |stage: &mut Stage, freeze_at| {
        scene.set(stage);
        let reached = |stage: &Stage| scene.branch(op).map(|branch| stage.reached(branch));
        let before = reached(stage);
        stage.begin(0, op);
        while stage.next(0).is_some() && stage.steps(0) < freeze_at {
            match scene {
                Scene::Attack(aim) => aim.step(stage, 0),
                _ => stage.step(0),
            }
        }
        if stage.next(0).is_none() {
            assert!(before.is_none() || reached(stage) > before, "{scene:?} had no effect");
            return true;
        }
        others(stage);
        // It wakes among running threads, which then go on to meet whatever it left behind.
        while stage.next(0).is_some() {
            stage.step(0);
            stage.call(1, Op::Push);
            stage.call(2, Op::Pop);
        }
        bursts(stage, 4);
        false
    };
    (0..=usual_limit(kind, op, THREADS))
        .find(|steps| play_on(kind, Helping::On, THREADS, |stage| ends_within(stage, *steps)))
        .expect("the call ends within its limit")
}

/// The other threads fill and drain the queue, each call within its limit.
fn bursts(stage: &mut Stage, count: usize) {
    for op in [Op::Push, Op::Pop].repeat(count) {
        for call in 0..BURST {
            stage.call(1 + call % 2, op);
            assert!(stage.steps(1 + call % 2) <= usual_limit(Kind::Unbounded(4), op, THREADS));
        }
    }
}

/// A push and a pop in a calm ring, and under the attacks that drive them to its slow path.
const IN_A_RING: [(Op, Scene); 4] = [
    (Op::Push, Scene::Calm),
    (Op::Pop, Scene::Calm),
    (Op::Push, Scene::Attack(Aim::PushTicket)),
    (Op::Pop, Scene::Attack(Aim::PopTicket)),
];

const BETWEEN_RINGS: [(Op, Scene); 4] = [
    (Op::Push, Scene::Boundary(4)),
    (Op::Pop, Scene::Boundary(4)),
    (Op::Push, Scene::Attack(Aim::Link)),
    (Op::Pop, Scene::Attack(Aim::Turn)),
];

const BATCHES: [(Op, Scene); 2] = [(Op::PushBatch, Scene::Busy), (Op::PopBatch, Scene::Busy)];

const BATCHES_BETWEEN_RINGS: [(Op, Scene); 2] =
    [(Op::PushBatch, Scene::Boundary(4)), (Op::PopBatch, Scene::Boundary(4))];

#[test]
fn others_finish_in_bounded_memory_wherever_a_thread_freezes() {
    for (slots, calls) in
        [(16, &IN_A_RING[..]), (4, &BETWEEN_RINGS), (64, &BATCHES), (4, &BATCHES_BETWEEN_RINGS)]
    {
        for &(op, scene) in calls {
            let backlog = BURST + 6 + 2 * op.values() as usize;
            let bound = segment_bound(backlog, slots as usize, RECORDS) + POOL;
            let steps = at_every_step(Kind::Unbounded(slots), op, scene, |stage| {
                // Twice as many segments pass as the bound allows to stay.
                while stage.reached("ring: full") < 2 * bound as u64 {
                    (0..=slots).for_each(|_| stage.call(1, Op::Push));
                    (0..=slots).for_each(|_| stage.call(2, Op::Pop));
                }
                bursts(stage, 2);
                assert!(stage.peak_blocks() <= bound + OTHER_BLOCKS, "{}", stage.peak_blocks());
            });
            println!("{slots} slots, {op:?} in {scene:?}: frozen at each of {steps} steps");
        }
    }
}

#[test]
fn others_change_the_form_or_do_without_wherever_a_thread_freezes() {
    let bound = segment_bound(BURST + 8, 4, RECORDS) + POOL + OTHER_BLOCKS;
    for (op, scene) in [
        (Op::Push, Scene::Small(0)),
        (Op::Push, Scene::Small(1)),
        (Op::Pop, Scene::Small(1)),
        (Op::Push, Scene::Small(FULL)),
        (Op::Respawn, Scene::Drained),
        (Op::Shrink, Scene::Drained),
    ] {
        let steps = at_every_step(Kind::Changing(4), op, scene, |stage| {
            for _ in 0..bound {
                bursts(stage, 1);
                stage.call(1, Op::Respawn);
                stage.call(2, Op::Respawn);
            }
            assert!(stage.peak_blocks() <= bound, "{}", stage.peak_blocks());
        });
        println!("{op:?} in {scene:?}: frozen at each of {steps} steps");
    }
}

#[test]
fn a_bounded_queue_crosses_the_wrap_wherever_a_thread_freezes() {
    for (op, scene) in IN_A_RING {
        // The counters start 192 tickets before the wrap, and these bursts draw 300.
        let steps = at_every_step(Kind::Bounded(32), op, scene, |stage| {
            bursts(stage, 1);
            let calls = allocator_calls();
            bursts(stage, 24);
            assert_eq!(allocator_calls(), calls);
        });
        println!("bounded, {op:?} in {scene:?}: frozen at each of {steps} steps");
    }
}

/// Runs real laps before and after each of `leaps` leaps of 2^47 tickets.
fn stall_for(leaps: u32) {
    for (op, scene) in IN_A_RING {
        at_every_step(Kind::Bounded(4), op, scene, |stage| {
            for _ in 0..leaps {
                bursts(stage, 12);
                let Subject::Bounded(queue) = stage.subject() else { unreachable!() };
                bounded_leap(queue, 1 << 47);
            }
            bursts(stage, 12);
        });
    }
}

#[test]
fn a_bounded_call_survives_a_stall_of_2_to_the_47_tickets() {
    stall_for(1);
}

#[test]
fn a_bounded_queue_goes_round_all_its_tickets() {
    play_on(Kind::Bounded(4), Helping::On, THREADS, |stage| {
        for _ in 0..8 {
            bursts(stage, 12);
            let Subject::Bounded(queue) = stage.subject() else { unreachable!() };
            bounded_leap(queue, 1 << 47);
        }
    });
}

#[test]
#[should_panic = "does not end"]
fn a_stall_beyond_the_ticket_window_is_not_survived() {
    stall_for(3);
}
