//! The formulas of docs/guarantees.md, and the queues that they are tested on.

use wcq_ring::raw::{Tuning as RingTuning, bounded_with_tuning};
use wcq_unbounded::raw::{Tuning, with_tuning};

use super::stage::{BATCH, Op, Stage, Subject, play};

/// The ceiling on a call's own steps when this many threads use a queue.
pub fn step_ceiling(op: Op, threads: usize) -> u64 {
    let t = threads as u64;
    let one_value = 500 + 100 * t + 8 * t * t;
    match op {
        Op::Len => 20 + 12 * t,
        Op::PushBatch | Op::PopBatch => BATCH as u64 * one_value,
        _ => one_value,
    }
}

/// What a chase through a whole lap adds to the ceiling, for each slot of the ring.
pub const CHASE_PER_SLOT: u64 = 64;

/// The bound on segments in use, which is also what a reserve holds.
pub fn segment_bound(backlog: usize, slots: usize, records: usize) -> usize {
    let per_full_segment = slots.saturating_sub(records) * 4 / 5 + 1;
    2 * backlog.div_ceil(per_full_segment) + 8 * records + 3
}

/// The most segments that rest in the pool when nothing is reserved.
pub const POOL: usize = 4;

/// Which queue a test runs on.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// With this many slots in each segment.
    Unbounded(u32),
    /// With this capacity, and counters that wrap after a few laps.
    Bounded(usize),
}

/// Whether a starved call is helped, as it is in the shipped queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Helping {
    On,
    /// Rings help nobody, and the list is never asked for a turn.
    Off,
}

/// The shipped settings, but for the size of segments.
pub fn sized(slots: u32) -> Tuning {
    Tuning { first_slots: slots, min_slots: slots, max_slots: slots, ..Tuning::DEFAULT }
}

/// The ticket that a bounded queue starts from, so that it wraps in its fourth lap.
fn near_the_wrap(capacity: usize) -> u64 {
    (1 << 49) - 4 * 2 * capacity.next_power_of_two() as u64
}

/// [`play`] on a queue of this kind.
pub fn play_on<R>(
    kind: Kind,
    helping: Helping,
    threads: usize,
    script: impl FnOnce(&mut Stage) -> R,
) -> R {
    let mut ring = RingTuning::DEFAULT;
    let mut list = Tuning::DEFAULT.list;
    if helping == Helping::Off {
        (ring.help_delay, list.link, list.turn) = (None, 1 << 20, u32::MAX);
    }
    let subject = || match kind {
        Kind::Unbounded(slots) => {
            Subject::Unbounded(with_tuning(Tuning { ring, list, ..sized(slots) }))
        }
        Kind::Bounded(capacity) => {
            Subject::Bounded(bounded_with_tuning(capacity, near_the_wrap(capacity), &ring))
        }
    };
    play(threads, subject, script)
}
