//! The formulas of docs/guarantees.md, and the queues that they are tested on.

use wcq_ring::raw::{Tuning as RingTuning, bounded_with_tuning};
use wcq_unbounded::raw::{Crowding, Tuning, with_tuning};

use super::stage::{Op, Stage, Subject, play};

/// The most steps that any call which the tests can construct may take at 16 threads.
pub const TARGET: u64 = 25_000;

/// The ceiling on a call's own steps when this many threads use one queue with no reserve.
pub fn ceiling(kind: Kind, op: Op, threads: usize) -> u64 {
    // A record for each thread, and a spare.
    ceiling_for_records(kind, op, threads as u64 + 1)
}

pub fn ceiling_for_records(kind: Kind, op: Op, n: u64) -> u64 {
    let k = POOL as u64;
    let request = 2 * n * n + 150 * n + 1500;
    let ring = request + 170 * n + 1000;
    let form = 100 * n + 2000;
    let one_value = match (kind, op) {
        (_, Op::Len) => 4 * n + 20,
        (Kind::Bounded(capacity), _) => match capacity.next_power_of_two() as u64 {
            c if c > 8 * n => 2 * ring + 600 * n,
            c => 2 * ring + 700 * c,
        },
        (_, Op::IsEmpty | Op::Close | Op::Shrink | Op::Respawn) => 2 * form,
        (_, Op::Pop | Op::PopBatch) => form + 2 * ring + (n + 3) * (request + 50 * n + 100 + 3 * k),
        (_, _) => form + 4 * ring + (3 * n + 6) * (6 * n + 80 + k),
    };
    op.values() * one_value
}

/// A limit far below the ceiling, for schedules in which at most one thing goes wrong at a time.
pub fn usual_limit(kind: Kind, op: Op, threads: usize) -> u64 {
    let t = threads as u64;
    ceiling(kind, op, threads).min(op.values() * (500 + 100 * t + 8 * t * t))
}

/// The bound on segments in use, which is also what a reserve holds.
pub fn segment_bound(backlog: usize, slots: usize, records: usize) -> usize {
    2 * backlog.div_ceil((slots * 4).div_ceil(5) + 1) + 8 * records + 3
}

/// The most segments that rest in the pool when nothing is reserved.
pub const POOL: usize = 4;

/// Which queue a test runs on.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// With this many slots in each segment, and every value in the rings.
    Unbounded(u32),
    /// The same, with its small form and its leases as they are shipped.
    Changing(u32),
    /// With this capacity, and counters that wrap after a few laps.
    Bounded(usize),
}

/// Whether a starved call is helped, as it is in the shipped queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Helping {
    On,
    /// Calls on a ring ignore its line.
    NotInRings,
    /// The list is never asked for a turn.
    NotInList,
}

/// The shipped settings, but for the size of segments.
pub fn sized(slots: u32) -> Tuning {
    Tuning {
        first_slots: Some(slots),
        min_slots: slots,
        max_slots: slots,
        ..Tuning::DEFAULT.large()
    }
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
    match helping {
        Helping::On => {}
        Helping::NotInRings => ring.goodwill = None,
        Helping::NotInList => (list.link, list.turn) = (1 << 20, u32::MAX),
    }
    // A change of layout ends a ring, and with it an attack that is meant to have no end.
    let crowding = if helping == Helping::On { Crowding::ByCensus } else { Crowding::Fixed };
    let subject = || match kind {
        Kind::Unbounded(slots) => {
            Subject::Unbounded(with_tuning(Tuning { ring, list, crowding, ..sized(slots) }))
        }
        Kind::Changing(slots) => {
            let Tuning { small_values, lease_patience, .. } = Tuning::DEFAULT;
            Subject::Unbounded(with_tuning(Tuning {
                ring,
                list,
                small_values,
                lease_patience,
                ..sized(slots)
            }))
        }
        Kind::Bounded(capacity) => {
            Subject::Bounded(bounded_with_tuning(capacity, near_the_wrap(capacity), &ring))
        }
    };
    play(threads, subject, |stage| {
        let outcome = script(stage);
        if matches!(kind, Kind::Unbounded(_)) {
            stage.call(0, Op::Push);
            assert!(stage.is_large(), "the test did not reach the rings");
        }
        outcome
    })
}
