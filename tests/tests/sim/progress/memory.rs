//! The bound on segments.

use wcq_tests::sim::{self, Access, Site, Step};
use wcq_unbounded::raw::Tuning;

use super::bounds::{Helping, Kind, play_on, reserved, segment_bound, sized};
use super::stage::{BATCH, FULL, Op, Stage, play};

pub const THREADS: usize = 8;
pub const SLOTS: u16 = 64;
pub const BACKLOG: usize = 6000;

/// [`play`], once every thread has prepared.
pub fn play_prepared<R>(tuning: Tuning, reserve: usize, script: impl FnOnce(&mut Stage) -> R) -> R {
    let prepared = |stage: &mut Stage| {
        (0..THREADS).for_each(|thread| stage.call(thread, Op::Prepare));
        script(stage)
    };
    play(THREADS, || reserved(tuning, reserve), prepared)
}

/// How an adversary keeps rings as empty as it can.
#[derive(Clone, Copy, Debug)]
pub enum Greed {
    /// Pushes lose every try until they ask for a turn, which finalizes a ring that has room.
    Turns,
    /// Pushes stall as they draw their tickets.
    Slots(Op),
}

pub const GREEDS: [Greed; 3] = [Greed::Turns, Greed::Slots(Op::Push), Greed::Slots(Op::PushBatch)];

impl Greed {
    fn stalls_at(self, step: Step) -> bool {
        match self {
            Self::Turns => step.site == Some(Site::Protect),
            Self::Slots(_) => matches!(step.site, Some(Site::Draw | Site::DrawBatch)),
        }
    }

    /// Brings the backlog close to `BACKLOG`, counting calls in flight.
    pub fn fill(self, stage: &mut Stage) {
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
            let full = stage.reached(FULL);
            while stage.reached(ASKED) == asked && stage.reached(FULL) == full {
                stage.call(0, Op::Push);
            }
        }
    }
}

fn segments_after(greed: Greed, tuning: Tuning) -> usize {
    let script = |stage: &mut Stage| {
        greed.fill(stage);
        stage.peak_blocks()
    };
    play(THREADS, || reserved(tuning, 0), script)
}

#[test]
fn a_greedy_adversary_stays_within_the_segment_bound() {
    let bound = segment_bound(BACKLOG, SLOTS, THREADS);
    for greed in GREEDS {
        let segments = segments_after(greed, sized(SLOTS));
        println!("{greed:?}: {segments} segments, of at most {bound}");
        assert!(segments <= bound);
    }
}

#[test]
fn pushes_that_ask_for_a_turn_at_once_break_the_segment_bound() {
    let mut hasty = sized(SLOTS);
    hasty.list.link = 0;
    assert!(segments_after(Greed::Turns, hasty) > segment_bound(BACKLOG, SLOTS, THREADS));
}

/// More pushes than a ring has slots stall in each ring, just after they have taken a slot.
#[test]
fn rings_fill_however_many_producers_stall_in_them() {
    let segments = play_on(Kind::Unbounded(4), Helping::On, THREADS, |stage| {
        while stage.backlog() < 1000 {
            for thread in 1..THREADS {
                stage.finish(thread);
                stage.begin(thread, Op::Push);
                stage.run_until(thread, |step| matches!(step.access, Access::Write(_)));
            }
            stage.call(0, Op::Push);
        }
        stage.peak_blocks()
    });
    assert!(segments <= 1000 / 5 + THREADS, "{segments} segments");
}

/// In each ring, two pushes stall with their slots written, and two with a ticket alone. Two more then
/// draw tickets of the second lap. They must take neither the entries nor the slots of the first four.
#[test]
fn a_second_lap_of_tickets_takes_no_room_from_the_first() {
    const ROUNDS: u64 = 50;
    let (segments, values) = play_on(Kind::Unbounded(4), Helping::On, THREADS, |stage| {
        for _ in 0..ROUNDS {
            stage.overflow(0);
            for (thread, site) in
                [(1, Site::Fill), (2, Site::Fill), (3, Site::Draw), (4, Site::Draw)]
            {
                stage.begin(thread, Op::Push);
                assert!(stage.run_to(thread, site));
            }
            [3, 4].into_iter().for_each(|thread| stage.step(thread));
            [5, 6].into_iter().for_each(|thread| stage.call(thread, Op::Push));
            (1..=4).for_each(|thread| stage.finish(thread));
        }
        assert_eq!(stage.reached(FULL), 2 * ROUNDS);
        (stage.peak_blocks(), stage.backlog() as usize)
    });
    // A full segment holds its four values and a last entry. Two blocks are the counts behind `len`.
    assert!(segments <= values.div_ceil(5) + 2, "{segments} segments for {values} values");
}

#[test]
fn consumers_that_take_turns_do_not_use_up_a_tiny_ring() {
    for (slots, burst) in [(2, 1), (2, 2), (4, 3)] {
        let script = |stage: &mut Stage| {
            for round in 0..100 {
                (0..burst).for_each(|_| stage.call(0, Op::Push));
                (0..burst).for_each(|_| stage.call(1 + round % 2, Op::Pop));
            }
            assert_eq!(stage.reached(FULL), 0, "bursts of {burst} in {slots} slots");
        };
        play(3, || reserved(sized(slots), 0), script);
    }
}

#[test]
fn the_pop_that_drains_a_grown_queue_leaves_it_one_small_segment() {
    play_on(Kind::Growing, Helping::On, 1, |stage| {
        (0..3).for_each(|_| stage.call(0, Op::Push));
        stage.drain_to(0, 0);
        let small = sim::memory().live_bytes;
        (0..500).for_each(|_| stage.call(0, Op::Push));
        stage.drain_to(0, 1);
        assert!(sim::memory().live_bytes > small);
        stage.call(0, Op::Pop);
        assert_eq!(sim::memory().live_bytes, small);
    });
}
