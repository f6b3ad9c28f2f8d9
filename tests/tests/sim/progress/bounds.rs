//! The formulas of docs/guarantees.md, and the queues that they are tested on.

use wcq_ring::raw::{Tuning as RingTuning, bounded_with_tuning};
use wcq_unbounded::raw::{Tuning, with_tuning};

use super::stage::{Op, Stage, Subject, play};

/// The most steps that any call which the tests can construct may take at 16 threads.
pub const TARGET: u64 = 25_000;

/// The records that are only ever borrowed.
pub const SPARES: usize = 4;

/// The ceiling on a call's own steps when this many threads use one queue with no reserve.
pub fn ceiling(kind: Kind, op: Op, threads: usize) -> u64 {
    // A record for each thread, and the groups of their numbers after the first.
    let n = threads + (threads + SPARES - 1) / 64;
    let n = if let Kind::Growing = kind { n + SPARES } else { n };
    ceiling_for_members(kind, op, n as u64)
}

pub fn ceiling_for_members(kind: Kind, op: Op, n: u64) -> u64 {
    let request = 2 * n * n + 130 * n + 1500;
    let ring = request + 190 * n + 1000;
    let one_value = match (kind, op) {
        (Kind::Bounded(capacity), _) => {
            let bits = u64::from(capacity.next_power_of_two().ilog2());
            let look = bits + 5;
            if op == Op::Len {
                2 * look + 1
            } else {
                3 * n * n + (3 * bits + 135) * n + 165 * bits + 2400
            }
        }
        (_, Op::Len) => 31,
        (_, Op::IsEmpty | Op::Close) => 7 * n + 600,
        (_, Op::Pop | Op::PopBatch) => 2 * ring + (n + 4) * (request + 50 * n + 100),
        (_, _) => 2 * ring + (3 * n + 6) * (5 * n + 50),
    };
    op.values() * one_value
}

/// What a call adds when it takes a record from a pool of this size, or joins the members.
pub fn ceiling_for_entering(members: u64, pool: u64) -> u64 {
    4 * pool + 20 * members + 50
}

/// A limit far below the ceiling, for schedules in which at most one thing goes wrong at a time.
pub fn usual_limit(kind: Kind, op: Op, threads: usize) -> u64 {
    let t = threads as u64;
    ceiling(kind, op, threads).min(op.values() * (500 + 100 * t + 8 * t * t))
}

/// The bound on segments in use, which is also what a reserve holds.
pub fn segment_bound(backlog: usize, slots: u16, members: usize) -> usize {
    2 * backlog.div_ceil(usize::from(slots) + 1) + 8 * members + 3
}

/// The backlog that [`Kind::Reserved`] provides for.
pub const RESERVED: usize = 30;

/// Which queue a test runs on.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// With this many slots in each segment. A thread keeps a record from its first call.
    Unbounded(u16),
    /// The same, with the rings and the blind draws of a crowd.
    Crowded(u16),
    /// The same as the first, with a reserve for [`RESERVED`] values.
    Reserved(u16),
    /// With segments of 2 slots, then 4 up to 16, and threads that begin by borrowing records.
    Growing,
    /// With this capacity, and positions that wrap after four laps.
    Bounded(usize),
}

/// Whether a starved call is helped, as it is in the shipped queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Helping {
    On,
    /// Calls on a ring ignore its line, and those on cells hardly ever ask.
    NotInRings,
    /// The list is asked for a turn only after hundreds of tries.
    NotInList,
}

/// The shipped settings, but for the size of segments, and that threads keep records at once.
pub fn sized(slots: u16) -> Tuning {
    Tuning {
        first_slots: slots,
        min_slots: slots,
        max_slots: slots,
        max_segment_bytes: u32::MAX,
        borrowed_calls: 0,
        ..Tuning::DEFAULT
    }
}

/// A queue with these settings, and a reserve for so many values unless that is none.
pub fn reserved(tuning: Tuning, reserve: usize) -> Subject {
    let queue = with_tuning(tuning);
    if reserve > 0 {
        queue.reserve(reserve);
    }
    Subject::Unbounded(queue)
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
    // A change of layout ends a ring, and with it an attack that is meant to have no end.
    ring.cache_remap = matches!(
        (kind, helping),
        (Kind::Crowded(_), _) | (Kind::Unbounded(_), Helping::NotInRings)
    );
    match helping {
        Helping::On => {}
        Helping::NotInRings if matches!(kind, Kind::Bounded(_)) => ring.patience = u16::MAX,
        Helping::NotInRings => ring.goodwill = None,
        Helping::NotInList => (list.link, list.turn) = (u8::MAX, u8::MAX),
    }
    let subject = || match kind {
        Kind::Unbounded(slots) | Kind::Crowded(slots) => {
            reserved(Tuning { ring, list, ..sized(slots) }, 0)
        }
        Kind::Reserved(slots) => reserved(Tuning { ring, list, ..sized(slots) }, RESERVED),
        Kind::Growing => {
            let (first_slots, min_slots, max_slots) = (2, 4, 16);
            reserved(Tuning { ring, list, first_slots, min_slots, max_slots, ..Tuning::DEFAULT }, 0)
        }
        Kind::Bounded(capacity) => {
            Subject::Bounded(bounded_with_tuning(capacity, 4_u64.wrapping_neg(), &ring))
        }
    };
    play(threads, subject, script)
}
