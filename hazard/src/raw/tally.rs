//! The counts of pushes and pops from which a queue's length is read.
//!
//! A locked addition for each call would cost a quarter of the speed, and a count for each record
//! would make the length slow to read. So four records each own a cell, and the others share one.

use wcq_sync::raw::atomic::AtomicU64;
use wcq_sync::raw::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::pool::{MAX_RECORDS, RecordId};
use super::record::Held;
use super::thread::HAS_THREADS;

const CELLS: usize = 4;

/// The owners of all cells together stay below this bit, so cells can be summed whole.
const COUNT_SHIFT: u32 = (CELLS as u32 * MAX_RECORDS).ilog2() + 1;

/// One reading of a cell. The count wraps.
///
/// ```text
/// | count: 43 | the owner's number plus one, or zero: 21 |
/// ```
#[derive(Clone, Copy)]
struct Reading(u64);

impl Reading {
    const OWNER: u64 = (1 << COUNT_SHIFT) - 1;

    #[inline(always)]
    fn is_owned_by(self, owner: Option<RecordId>) -> bool {
        self.0 & Self::OWNER == Self(0).with_owner(owner).0
    }

    #[inline(always)]
    fn with_owner(self, owner: Option<RecordId>) -> Self {
        Self(self.0 & !Self::OWNER | owner.map_or(0, |id| u64::from(id.0) + 1))
    }

    #[inline(always)]
    fn plus(self, calls: usize) -> Self {
        Self(self.0.wrapping_add((calls as u64) << COUNT_SHIFT))
    }
}

/// How many calls have taken effect at one end of a queue. Each is counted after it has.
pub struct Tally {
    shared: AtomicU64,
    cells: [AtomicU64; CELLS],
}

impl Default for Tally {
    fn default() -> Self {
        Self::new()
    }
}

impl Tally {
    wcq_sync::const_unless_loom! {
        /// No calls.
        #[inline]
        pub fn new() -> Self {
            Self { shared: AtomicU64::new(0), cells: wcq_sync::array_of![AtomicU64::new(0); CELLS] }
        }
    }

    /// The one cell that the record may own, and a reading of it.
    #[inline(always)]
    fn cell(&self, held: Held<'_>) -> (&AtomicU64, Reading) {
        let cell = &self.cells[held.id().0 as usize % CELLS];
        // Ordering: if the record owns the cell, this pairs with a store by this holder, or by an
        // earlier one through the record's claim. Any other reading leads to a read-modify-write.
        (cell, Reading(cell.load(Relaxed)))
    }

    /// Counts calls that the holder of a record has made.
    #[inline(always)]
    pub fn add(&self, held: Held<'_>, calls: usize) {
        let (cell, reading) = self.cell(held);
        if reading.is_owned_by(Some(held.id())) {
            // Ordering: pairs with the loads in `sum`. Whoever sees a push counted also sees the pops
            // that came before it.
            cell.store(reading.plus(calls).0, Release);
        } else {
            self.add_aside(held, calls);
        }
    }

    #[inline(never)]
    fn add_aside(&self, held: Held<'_>, calls: usize) {
        let (cell, reading) = self.cell(held);
        // A spare would keep the cell from the record that its thread goes on to keep.
        let may_own = reading.is_owned_by(None) && !(HAS_THREADS && held.id().is_spare());
        let owned = reading.with_owner(Some(held.id())).plus(calls);
        if !may_own || cell.compare_exchange(reading.0, owned.0, SeqCst, SeqCst).is_err() {
            self.add_shared(calls);
        }
    }

    /// Counts calls that were made with no record.
    #[inline]
    pub fn add_shared(&self, calls: usize) {
        self.shared.fetch_add(Reading(0).plus(calls).0, SeqCst);
    }

    /// Leaves the record's cell to others, if it has one.
    #[inline]
    pub fn disown(&self, held: Held<'_>) {
        let (cell, reading) = self.cell(held);
        if reading.is_owned_by(Some(held.id())) {
            cell.store(reading.with_owner(None).0, SeqCst);
        }
    }

    /// All counts, in the place that they have in a cell.
    #[inline(always)]
    fn sum(&self) -> u64 {
        let add = |sum: u64, cell: &AtomicU64| sum.wrapping_add(cell.load(SeqCst));
        Reading(self.cells.iter().fold(self.shared.load(SeqCst), add)).with_owner(None).0
    }

    /// The count, wrapping.
    #[inline]
    pub fn calls(&self) -> u32 {
        (self.sum() >> COUNT_SHIFT) as u32
    }

    /// These pushes less `pops`.
    ///
    /// Pushes are read first. So the result is at most what the queue held between the two
    /// readings, plus the pops then in flight.
    #[inline(always)]
    pub fn less(&self, pops: &Self) -> usize {
        let held = self.sum().wrapping_sub(pops.sum()) as i64 >> COUNT_SHIFT;
        usize::try_from(held.max(0)).unwrap_or(usize::MAX)
    }
}
