//! The bound on segments, and the reserve that is sized by it.

use wcq_tests::sim::{self, Access, Rng, Step};
use wcq_unbounded::raw::{Tuning, with_tuning};

use super::adversary::{is_in, writes_entry};
use super::bounds::{POOL, segment_bound, sized};
use super::stage::{BATCH, Op, Stage, Subject, allocator_calls, play};

const THREADS: usize = 8;
/// One for each thread, one for the test's own, and a spare.
const RECORDS: usize = THREADS + 2;
const SLOTS: usize = 64;
const BACKLOG: usize = 6000;

fn reserved(tuning: Tuning, reserve: usize) -> Subject {
    let queue = with_tuning(tuning);
    queue.reserve(reserve);
    Subject::Unbounded(queue)
}

/// [`play`], once every thread has made its first call.
fn play_prepared<R>(tuning: Tuning, reserve: usize, script: impl FnOnce(&mut Stage) -> R) -> R {
    let prepared = |stage: &mut Stage| {
        (0..THREADS).for_each(|thread| stage.call(thread, Op::Prepare));
        script(stage)
    };
    play(THREADS, || reserved(tuning, reserve), prepared)
}

/// How an adversary keeps rings as empty as it can.
#[derive(Clone, Copy, Debug)]
enum Greed {
    /// Pushes lose every try until they ask for a turn, which finalizes a ring that has room.
    Turns,
    /// Pushes stall while they hold free slots.
    Slots(Op),
}

const GREEDS: [Greed; 3] = [Greed::Turns, Greed::Slots(Op::Push), Greed::Slots(Op::PushBatch)];

impl Greed {
    fn stalls_at(self, step: Step) -> bool {
        match self {
            Self::Turns => step.access == Access::Update && is_in(step, "hazard/src/raw.rs"),
            Self::Slots(_) => {
                writes_entry(step)
                    || step.access == Access::CompareExchange && is_in(step, "ring/batch.rs")
            }
        }
    }

    /// Brings the backlog close to `BACKLOG`, counting calls in flight.
    fn fill(self, stage: &mut Stage) {
        const ASKED: &str = "list: a push asked for a turn";
        let has_room = |stage: &Stage| stage.backlog() < (BACKLOG - 2 * THREADS * BATCH) as isize;
        while has_room(stage) {
            let asked = stage.reached(ASKED);
            for thread in 1..THREADS {
                let asked = stage.reached(ASKED);
                match (stage.next(thread), self) {
                    (Some(_), _) => stage.step(thread),
                    (None, Self::Turns) => stage.begin(thread, Op::Push),
                    (None, Self::Slots(op)) => stage.begin(thread, op),
                }
                stage.run_until(thread, |step| self.stalls_at(step));
                if matches!(self, Self::Turns) && stage.reached(ASKED) > asked {
                    stage.finish(thread);
                }
            }
            // Tail must move for the stalled to fail. If no turn moved it, a ring has to be filled.
            let full = stage.reached("ring: full");
            while stage.reached(ASKED) == asked && stage.reached("ring: full") == full {
                stage.call(0, Op::Push);
            }
        }
    }
}

fn segments_after(greed: Greed, tuning: Tuning) -> usize {
    play_prepared(tuning, 0, |stage| {
        // So far there is one segment.
        let other_blocks = sim::memory().live_blocks - 1;
        greed.fill(stage);
        stage.peak_blocks() - other_blocks
    })
}

#[test]
fn a_greedy_adversary_stays_within_the_segment_bound() {
    let bound = segment_bound(BACKLOG, SLOTS, RECORDS) + POOL;
    for greed in GREEDS {
        let segments = segments_after(greed, sized(SLOTS as u32));
        println!("{greed:?}: {segments} segments, of at most {bound}");
        assert!(segments <= bound);
    }
}

#[test]
fn pushes_that_ask_for_a_turn_at_once_break_the_segment_bound() {
    let mut hasty = sized(SLOTS as u32);
    hasty.list.link = 0;
    assert!(segments_after(Greed::Turns, hasty) > segment_bound(BACKLOG, SLOTS, RECORDS) + POOL);
}

#[test]
fn a_reserve_outlasts_a_greedy_adversary() {
    play_prepared(sized(SLOTS as u32), BACKLOG, |stage| {
        let calls = allocator_calls();
        for greed in GREEDS {
            greed.fill(stage);
            (0..stage.backlog()).for_each(|_| stage.call(0, Op::Pop));
            assert_eq!(allocator_calls(), calls, "{greed:?}");
        }
    });
}

/// The allocator calls of threads that fill and drain a queue, and stall for long at random steps.
fn allocator_calls_under_stalls(stage: &mut Stage, seed: u64) -> u64 {
    let (before, mut op, mut rng) = (allocator_calls(), Op::Push, Rng::with_seed(seed));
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
                None => stage.begin(thread, op),
            }
        }
    }
    allocator_calls() - before
}

#[test]
fn a_reserve_spares_the_allocator_whichever_threads_stall() {
    let calls = |reserve, seed| {
        play_prepared(sized(4), reserve, |stage| allocator_calls_under_stalls(stage, seed))
    };
    assert!(calls(0, 0) > 0);
    (0..20).for_each(|seed| assert_eq!(calls(40, seed), 0, "seed {seed}"));
}

/// Makes all threads' first calls in step with each other, so that all see the same shortfall.
fn blocks_after_racing_first_calls(stage: &mut Stage) -> usize {
    (0..THREADS).for_each(|thread| stage.begin(thread, Op::Prepare));
    while (0..THREADS).any(|thread| stage.next(thread).is_some()) {
        for thread in 0..THREADS {
            stage
                .run_until(thread, |step| step.access != Access::Load && is_in(step, "reserve.rs"));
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
    let tuning = sized(SLOTS as u32);
    let in_turn = play_prepared(tuning, 100, |stage| stage.peak_blocks());
    let racing = play(THREADS, || reserved(tuning, 100), blocks_after_racing_first_calls);
    assert!(in_turn > segment_bound(100, SLOTS, RECORDS));
    assert!((in_turn..=in_turn + THREADS).contains(&racing), "{racing} against {in_turn}");
}
