//! The longest calls that we know how to construct, each aimed at one term of the ceiling.

use std::ops::Range;

use wcq_ring::raw::MAX_BATCH;
use wcq_tests::sim::{self, Access, Reuse, Site};
use wcq_unbounded::raw::Tuning;

use super::bounds::{Helping, Kind, TARGET, ceiling, play_on, reserved, sized, usual_limit};
use super::stage::{Op, Stage, play};

/// Runs `script` with 4 to 32 threads, and holds its longest `op` to the ceiling and the target.
fn measure(name: &str, kind: Kind, op: Op, script: impl Fn(&mut Stage)) -> [u64; 4] {
    let longest = |threads| {
        let steps = play_on(kind, Helping::On, threads, |stage| {
            script(stage);
            (0..threads).for_each(|thread| stage.finish(thread));
            stage.worst(op)
        });
        assert!(steps <= ceiling(kind, op, threads), "{name}: {steps} with {threads} threads");
        assert!(threads > 16 || steps < TARGET, "{name}: {steps} with {threads} threads");
        steps
    };
    let threads = [4, 8, 16, 32];
    let (steps, ceilings) = (threads.map(longest), threads.map(|t| ceiling(kind, op, t)));
    println!("{name}, {kind:?}, with {threads:?} threads: {steps:?}, of at most {ceilings:?}");
    steps
}

/// Gives each thread its record, so that the records are in the order of the threads.
fn enrol(stage: &mut Stage) {
    stage.call(0, Op::Push);
    (0..stage.threads()).for_each(|thread| stage.call(thread, Op::Pop));
}

/// One pop voids each ticket of two pushes just before they fill it. After every `lap` voids another
/// thread makes a whole push and pop, so that the ring never seems idle.
fn chase(stage: &mut Stage, lap: u64) {
    enrol(stage);
    for pusher in [0, 1] {
        stage.begin(pusher, Op::Push);
        assert!(stage.run_to(pusher, Site::Fill));
    }
    stage.begin(2, Op::Pop);
    for voids in 1.. {
        if !stage.run_to(2, Site::Void) {
            break;
        }
        let void = stage.next(2).expect("it is in its call").address;
        if voids % lap == 0 {
            stage.call(3, Op::Push);
            stage.call(3, Op::Pop);
        }
        stage.step(2);
        for pusher in [0, 1] {
            if stage.next(pusher).is_some_and(|fill| fill.address == void) {
                stage.step(pusher);
                stage.run_to(pusher, Site::Fill);
            }
        }
    }
    assert!(stage.reached("ring: slow pop") > 0);
}

#[test]
fn a_chase_is_short_whatever_the_size_of_the_ring() {
    let [small, large] = [128, 4096].map(|slots| {
        let script = |stage: &mut Stage| chase(stage, 2 * u64::from(slots) - 2);
        measure("A chase", Kind::Unbounded(slots), Op::Pop, script)
    });
    assert!(large[0] <= usual_limit(Kind::Unbounded(4096), Op::Pop, 4), "{large:?}");
    assert!(small.iter().zip(large).all(|(small, large)| large <= small + 10), "{large:?}");
}

/// Leaves each of these threads stalled in a batch, just after its draw if it makes one.
fn stall_batches(stage: &mut Stage, threads: impl Iterator<Item = usize>) {
    for thread in threads {
        stage.begin(thread, Op::PushFullBatch);
        assert!(stage.run_to(thread, Site::Fill));
    }
}

#[test]
fn stalled_batches_leave_a_pop_few_holes() {
    let steps = measure("Behind stalled batches", Kind::Unbounded(4096), Op::Pop, |stage| {
        enrol(stage);
        stall_batches(stage, 1..stage.threads());
        stage.call(0, Op::Push);
        stage.call(0, Op::Pop);
        assert!(stage.reached("ring: a slow pop passed a hole") > 64);
    });
    assert!(steps[3] < 1000, "{steps:?}");
}

/// A backlog has just drained, and all the holes that a ring can have lie at Head.
#[test]
fn is_empty_passes_only_the_holes_whatever_the_size_of_the_ring() {
    let [small, large] = [256, 1 << 15].map(|slots| {
        measure("A look", Kind::Unbounded(slots), Op::IsEmpty, |stage| {
            enrol(stage);
            stage.overflow(0);
            stage.drain_to(0, 0);
            stall_batches(stage, 1..stage.threads());
            stage.call(0, Op::IsEmpty);
        })
    });
    assert!(small[0] > 2 * MAX_BATCH as u64, "it met no holes: {small:?}");
    assert_eq!(small, large);
}

/// Another thread fills each ring just before the victim draws there. Nothing is popped, so no try
/// hastens the victim's turn.
#[test]
fn a_push_that_loses_every_ring_asks_for_a_turn_after_two_tries_for_each_member() {
    measure("Outrun", Kind::Unbounded(4), Op::Push, |stage| {
        enrol(stage);
        stage.overflow(1);
        stage.begin(0, Op::Push);
        let mut draws = 0;
        while stage.run_to(0, Site::Draw) {
            stage.overflow(1);
            stage.step(0);
            draws += 1;
        }
        assert_eq!(stage.reached("list: a push asked for a turn"), 1);
        assert_eq!(draws, 1 + 2 * stage.threads(), "the fast path draws once more");
    });
}

/// One pop is passed over for a last entry by every other thread in turn. In each ring on its way it
/// serves a full line, and then passes stalled batches.
struct Gauntlet {
    victim: usize,
    /// It fills and drains each ring.
    main: usize,
    batchers: Range<usize>,
    rivals: Range<usize>,
}

impl Gauntlet {
    const SLOTS: u16 = 256;

    fn run(stage: &mut Stage) {
        let victim = stage.threads() - 1;
        let main = victim - 1 - (stage.threads() / 4).min(3);
        let cast = Self { victim, main, batchers: main + 1..victim, rivals: 0..main };
        enrol(stage);
        // The victim loses one last entry to thread 0, which puts it at the back of the order.
        cast.set_up(stage, 0);
        stage.begin(victim, Op::Pop);
        assert!(stage.run_to(victim, Site::Propose));
        stage.call(0, Op::Pop);
        cast.set_up(stage, 0);
        assert!(stage.run_to(victim, Site::OpenTurn));
        let mut waiting = Vec::new();
        for taker in 1..victim {
            // The victim finds the ring used up, and is about to hand out its last entry.
            assert!(stage.run_to(victim, Site::Protect));
            waiting.iter().for_each(|rival| stage.finish(*rival));
            waiting = cast.rivals.clone().filter(|rival| *rival != taker).collect();
            waiting.iter().chain([&taker]).for_each(|thread| Self::open_turn(stage, *thread));
            stage.step(victim);
            assert!(stage.run_to(victim, Site::Protect));
            stage.finish(taker);
            cast.set_up(stage, waiting.len());
            stage.step(victim);
            cast.queue_up(stage, &waiting);
        }
    }

    /// Leaves the ring at Head finalized, with so many values and then holes.
    fn set_up(&self, stage: &mut Stage, values: usize) {
        self.batchers.clone().for_each(|batcher| stage.finish(batcher));
        stage.drain_to(self.main, 0);
        let holes: usize = (0..self.batchers.len()).map(|earlier| MAX_BATCH >> earlier).sum();
        (holes..Self::SLOTS.into()).for_each(|_| stage.call(self.main, Op::Push));
        stall_batches(stage, self.batchers.clone());
        stage.overflow(self.main);
        stage.drain_to(self.main, values + 1);
    }

    fn open_turn(stage: &mut Stage, thread: usize) {
        stage.finish(thread);
        stage.begin(thread, Op::Pop);
        assert!(stage.run_to(thread, Site::OpenTurn));
        stage.step(thread);
    }

    /// Each time that the victim is about to put itself at the front, a rival gets there first.
    fn queue_up(&self, stage: &mut Stage, rivals: &[usize]) {
        for &rival in rivals {
            assert!(stage.run_to(self.victim, Site::Choose));
            assert!(stage.run_to(rival, Site::Choose));
            stage.step(rival);
            stage.step(self.victim);
        }
    }
}

#[test]
fn a_pop_that_meets_every_delay_in_every_round_keeps_to_the_target() {
    let steps = measure("The gauntlet", Kind::Unbounded(Gauntlet::SLOTS), Op::Pop, Gauntlet::run);
    assert!(steps[2] > 10_000, "the gauntlet has lost its force: {steps:?}");
}

/// A standby for each thread doubles the members.
#[test]
fn so_does_one_on_a_reserved_queue_whose_threads_are_all_prepared() {
    let subject = || reserved(sized(Gauntlet::SLOTS), 4 * Gauntlet::SLOTS as usize);
    let steps = play(16, subject, |stage| {
        (0..16).for_each(|thread| stage.call(thread, Op::Prepare));
        Gauntlet::run(stage);
        (0..16).for_each(|thread| stage.finish(thread));
        stage.longest()
    });
    println!("The gauntlet, reserved and prepared, with 16 threads: {steps}");
    assert!((10_000..TARGET).contains(&steps));
}

/// Each rival has left or found the ring empty, and stalls as it links a node with no last entry. Then a
/// pop opens its turn, and a further ring is due to be replaced.
#[test]
fn a_turn_meets_at_most_one_node_with_no_last_entry() {
    const REPLACED: &str = "list: replaced an empty ring";
    let (victim, main, rivals) = (0, 1, 2..6);
    let grow_and_drain = |stage: &mut Stage| {
        (0..40).for_each(|_| stage.call(main, Op::Push));
        stage.drain_to(main, 1);
    };
    let tuning = Tuning { first_slots: 2, min_slots: 4, ..sized(16) };
    play(
        6,
        || reserved(tuning, 0),
        |stage| {
            sim::set_reuse(Reuse::Never);
            // The victim loses Head twice, and is about to open a turn.
            grow_and_drain(stage);
            stage.begin(victim, Op::Pop);
            while stage.reached("list: a pop asked for a turn") == 0 {
                assert!(stage.run_to(victim, Site::Protect));
                grow_and_drain(stage);
                stage.step(victim);
                stage.run_until(victim, |step| step.access != Access::Load);
            }
            for rival in rivals.clone() {
                stage.begin(rival, Op::Pop);
                assert!(stage.run_to(rival, Site::Link));
            }
            assert!(stage.run_to(victim, Site::OpenTurn));
            stage.step(victim);
            rivals.clone().for_each(|rival| stage.finish(rival));
            assert_eq!(stage.reached(REPLACED), 1);
            // The new ring is empty too, and larger than `shrink_to_fit` would leave it.
            for _ in 0..5 {
                [Op::Pop, Op::Shrink].into_iter().for_each(|op| stage.call(main, op));
            }
            assert_eq!(stage.reached(REPLACED), 1);
            stage.finish(victim);
            stage.call(main, Op::Shrink);
            assert_eq!(
                stage.reached(REPLACED),
                2,
                "only the turn kept the ring from being replaced"
            );
        },
    );
}
