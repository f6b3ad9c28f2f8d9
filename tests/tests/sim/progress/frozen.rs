//! A thread frozen at any step of a call holds up nobody, and pins little memory.

use wcq_tests::sim;
use wcq_unbounded::raw::Tuning;

use super::adversary::Aim;
use super::bounds::{Helping, Kind, SPARES, play_on, segment_bound, usual_limit};
use super::stage::{BATCH, FULL, NEIGHBOUR_SLOTS, Op, Stage};

const THREADS: usize = 3;
const BURST: usize = 12;

/// What the call that is to be frozen runs into.
#[derive(Clone, Copy, Debug)]
enum Scene {
    /// A ring with a value and with room.
    Calm,
    /// A ring with a batch of values, and room for the next.
    Busy,
    /// A ring with a value and with room, on which the thread's calls have kept succeeding.
    Streak,
    /// A full last ring and a used-up first one, of this many slots. It links or passes by itself.
    Boundary(u16),
    Attack(Aim),
    /// No segment yet.
    Untouched,
    /// A ring that has grown, with so many values left.
    Drained(usize),
    /// A queue that the thread has not used, with no group for the number of its record.
    Stranger,
    /// A full ring, and members whose threads have exited.
    Deserted,
    /// A ring with a value, after the thread has borrowed records for so many calls.
    Borrowed(u16),
    /// Retired segments of both queues, of which the thread is the last holder.
    Indebted,
}

impl Scene {
    fn set(self, stage: &mut Stage) {
        match self {
            Self::Calm => stage.call(1, Op::Push),
            Self::Streak => {
                [Op::Push, Op::Pop].repeat(5).into_iter().for_each(|op| stage.call(0, op));
                stage.call(0, Op::Push);
            }
            Self::Busy => {
                (0..2).for_each(|_| stage.call(0, Op::PushBatch));
                (0..BATCH).for_each(|_| stage.call(0, Op::Pop));
            }
            Self::Boundary(slots) => {
                (0..=2 * slots).for_each(|_| stage.call(1, Op::Push));
                (0..slots).for_each(|_| stage.call(1, Op::Pop));
            }
            Self::Attack(aim) => aim.strike(stage),
            Self::Untouched => {}
            Self::Drained(left) => {
                (0..BURST).for_each(|_| stage.call(1, Op::Push));
                stage.drain_to(1, left);
            }
            Self::Stranger => {
                stage.overflow(1);
                stage.drain_to(1, 0);
                sim::occupy_records(64);
                [0, 2].into_iter().for_each(|thread| stage.churn_neighbour(thread));
            }
            Self::Deserted => {
                (0..4).for_each(|call| stage.call(call % THREADS, Op::Push));
                (1..THREADS).for_each(|thread| stage.call(thread, Op::Respawn));
            }
            Self::Borrowed(calls) => {
                stage.call(1, Op::Push);
                (0..calls).for_each(|_| stage.call(0, Op::IsEmpty));
            }
            Self::Indebted => {
                // Calls on a first segment set no hazard.
                stage.churn_neighbour(1);
                stage.overflow(1);
                [Op::PushToNeighbour, Op::PopFromNeighbour]
                    .iter()
                    .for_each(|op| stage.call(0, *op));
                (0..2).for_each(|_| stage.call(0, Op::Push));
                stage.churn_neighbour(1);
                stage.overflow(1);
                stage.drain_to(1, 0);
            }
        }
    }

    /// The branch that shows the scene to have had its effect on `op`, unless that takes none.
    fn branch(self, kind: Kind, op: Op) -> Option<&'static str> {
        Some(match (self, op) {
            (Self::Calm | Self::Streak | Self::Untouched | Self::Stranger, _) => return None,
            (Self::Drained(_), _) => "list: replaced an empty ring",
            (Self::Deserted, _) => "members: dropped a free record",
            (Self::Borrowed(0), _) => "records: borrowed",
            (Self::Borrowed(_), _) => "records: kept",
            (Self::Indebted, _) => "hazard: paid for a mark",
            (Self::Busy, _) => "ring: a batch drew its tickets",
            (Self::Boundary(_), Op::Push | Op::PushBatch) => FULL,
            (Self::Boundary(_), _) => "list: a pop took a last entry without a turn",
            (Self::Attack(_), _) if matches!(kind, Kind::Bounded(_)) => "cells: asked for help",
            (Self::Attack(aim), _) => aim.slow_path(),
        })
    }
}

/// Freezes thread 0 at each step of `op` in turn, and runs `others` meanwhile.
///
/// Only afterwards does it wake, so that its call too is checked. Returns the number of steps.
fn at_every_step(kind: Kind, op: Op, scene: Scene, others: impl Fn(&mut Stage)) -> u64 {
    let ends_within = |stage: &mut Stage, freeze_at| {
        if let Kind::Reserved(_) = kind {
            (0..THREADS).for_each(|thread| stage.call(thread, Op::Prepare));
        }
        scene.set(stage);
        let reached = |stage: &Stage| scene.branch(kind, op).map(|branch| stage.reached(branch));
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

const IN_A_CROWD: [(Op, Scene); 2] = [(Op::Push, Scene::Streak), (Op::Pop, Scene::Streak)];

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
    for (kind, calls) in [
        (Kind::Unbounded(16), &IN_A_RING[..]),
        (Kind::Crowded(4), &IN_A_CROWD),
        (Kind::Unbounded(4), &BETWEEN_RINGS),
        (Kind::Unbounded(64), &BATCHES),
        (Kind::Unbounded(4), &BATCHES_BETWEEN_RINGS),
    ] {
        let (Kind::Unbounded(slots) | Kind::Crowded(slots)) = kind else { unreachable!() };
        for &(op, scene) in calls {
            let backlog = BURST + 6 + 2 * op.values() as usize;
            let bound = segment_bound(backlog, slots, THREADS);
            let steps = at_every_step(kind, op, scene, |stage| {
                // Twice as many segments pass as the bound allows to stay.
                while stage.reached(FULL) < 2 * bound as u64 {
                    (0..=slots).for_each(|_| stage.call(1, Op::Push));
                    (0..=slots).for_each(|_| stage.call(2, Op::Pop));
                }
                bursts(stage, 2);
                assert!(stage.peak_blocks() <= bound, "{}", stage.peak_blocks());
            });
            println!("{kind:?}, {op:?} in {scene:?}: frozen at each of {steps} steps");
        }
    }
}

/// The others' records go back and forth between both queues, and their threads come and go.
#[test]
fn others_share_records_in_bounded_memory_wherever_a_thread_freezes() {
    // The spares stay members until a sweep.
    let members = THREADS + SPARES;
    let bound = segment_bound(BURST + 8, 4, members) + segment_bound(3, NEIGHBOUR_SLOTS, members);
    let (fixed, keeps) = (Kind::Unbounded(4), Tuning::DEFAULT.borrowed_calls);
    for (kind, op, scene, race) in [
        (
            Kind::Growing,
            Op::Push,
            Scene::Untouched,
            Some("queue: lost the race for the first segment"),
        ),
        (
            Kind::Growing,
            Op::Pop,
            Scene::Drained(1),
            Some("list: an empty ring got another successor"),
        ),
        (Kind::Growing, Op::Shrink, Scene::Drained(0), None),
        (fixed, Op::Push, Scene::Stranger, Some("members: lost the race to add a group")),
        (fixed, Op::Push, Scene::Deserted, None),
        (Kind::Growing, Op::Pop, Scene::Borrowed(0), None),
        (Kind::Growing, Op::Push, Scene::Borrowed(keeps), None),
        (fixed, Op::Pop, Scene::Indebted, None),
        (fixed, Op::PushToNeighbour, Scene::Indebted, None),
        (fixed, Op::Respawn, Scene::Indebted, None),
    ] {
        let races = || race.map(sim::times_reached);
        let before = races();
        let steps = at_every_step(kind, op, scene, |stage| {
            for round in 0..bound {
                bursts(stage, 1);
                stage.churn_neighbour(1 + round % 2);
                if round % 3 == 2 {
                    stage.call(1 + round % 2, Op::Respawn);
                }
            }
            assert!(stage.peak_blocks() <= bound, "{}", stage.peak_blocks());
        });
        assert!(race.is_none() || races() > before, "nobody met {op:?} in {scene:?}");
        println!("{op:?} in {scene:?}: frozen at each of {steps} steps");
    }
}

/// The push is lent a segment, and the pop retires one.
#[test]
fn others_keep_out_of_the_allocator_wherever_a_thread_freezes_on_a_reserve() {
    for (op, scene) in BETWEEN_RINGS {
        let steps = at_every_step(Kind::Reserved(4), op, scene, |stage| {
            let (calls, blocks) = (stage.allocator_calls(), sim::memory().live_blocks as u64);
            while stage.reached(FULL) < 2 * blocks {
                bursts(stage, 1);
                (1..THREADS).for_each(|thread| stage.churn_neighbour(thread));
            }
            assert_eq!(stage.allocator_calls(), calls);
        });
        println!("reserved, {op:?} in {scene:?}: frozen at each of {steps} steps");
    }
}

#[test]
fn a_bounded_queue_crosses_the_wrap_wherever_a_thread_freezes() {
    for (op, scene) in IN_A_RING {
        // The positions wrap after 128 pushes, and these bursts make 300.
        let steps = at_every_step(Kind::Bounded(32), op, scene, |stage| {
            bursts(stage, 1);
            let calls = stage.allocator_calls();
            bursts(stage, 24);
            assert_eq!(stage.allocator_calls(), calls);
        });
        println!("bounded, {op:?} in {scene:?}: frozen at each of {steps} steps");
    }
}
