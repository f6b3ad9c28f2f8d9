//! The counts of pushes and pops from which a queue's length is read.
//!
//! A locked addition for each call would cost a quarter of the speed, and a count for each record
//! would make the length slow to read. So a few records each own a cell, and the others share one.

use wcq_sync::raw::atomic::AtomicU64;
use wcq_sync::raw::atomic::Ordering::{Relaxed, Release, SeqCst};
use wcq_sync::raw::{Late, OutOfMemory};

use super::pool::{MAX_RECORDS, RecordId};
use super::record::Held;
use super::thread::HAS_THREADS;

/// How many cells records can own, in the queue itself and once the cells lie apart.
const PACKED_OWNERS: usize = 4;
const OWNERS: usize = 8;

/// The owners of all cells differ, and so together stay below this bit. So cells can be summed whole.
const COUNT_SHIFT: u32 = (OWNERS as u32 * MAX_RECORDS).ilog2();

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
        (self.0 ^ Self(0).with_owner(owner).0) & Self::OWNER == 0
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

/// An atomic that shares its cache line with nothing.
#[derive(Default)]
#[repr(align(64))]
struct Padded(AtomicU64);

/// How many calls have taken effect at one end of a queue. Each is counted after it has.
///
/// In each set of cells the shared one comes first.
#[derive(Default)]
#[repr(C)]
pub struct Tally {
    /// Where calls count once threads have been seen to contend.
    apart: Late<[Padded; 1 + OWNERS]>,
    packed: [AtomicU64; 1 + PACKED_OWNERS],
}

impl Tally {
    /// Gives each cell a cache line of its own, so that threads which count at once do not meet.
    pub fn spread(&self) -> Result<(), OutOfMemory> {
        self.apart.try_get_or(Default::default).map(drop)
    }

    /// The one cell that the record may own, and a reading of it.
    #[inline(always)]
    fn cell_of(&self, RecordId(id): RecordId) -> (&AtomicU64, Reading) {
        let id = id as usize;
        let cell = match self.apart.get() {
            Some(lines) => &lines[1 + id % OWNERS].0,
            None => &self.packed[1 + id % PACKED_OWNERS],
        };
        // Ordering: if the record owns the cell, this pairs with a store by this holder, or by an
        // earlier one through the record's claim. Any other reading leads to a read-modify-write.
        (cell, Reading(cell.load(Relaxed)))
    }

    /// Counts calls that the holder of a record has made. Returns whether the record owned a cell.
    #[inline(always)]
    pub fn add(&self, held: Held<'_>, calls: usize) -> bool {
        let (id, (cell, reading)) = (held.id(), self.cell_of(held.id()));
        let is_owner = reading.is_owned_by(Some(id));
        if is_owner {
            // Ordering: pairs with the loads in `calls`. Whoever sees a push counted also sees the pops
            // that came before it.
            cell.store(reading.plus(calls).0, Release);
        } else {
            self.add_aside(held, calls);
        }
        is_owner
    }

    /// The low bits of the count in the record's cell, or zero if it owns none.
    pub fn own_calls(&self, held: Held<'_>) -> u32 {
        let (_, reading) = self.cell_of(held.id());
        if reading.is_owned_by(Some(held.id())) { Calls(reading.0).wrapped() } else { 0 }
    }

    #[cold]
    #[inline(never)]
    fn add_aside(&self, held: Held<'_>, calls: usize) {
        let (cell, reading) = self.cell_of(held.id());
        // A spare would keep the cell from the record that its thread goes on to keep.
        let may_own = reading.is_owned_by(None) && !(HAS_THREADS && held.id().is_spare());
        let owned = reading.with_owner(Some(held.id())).plus(calls);
        if !may_own || cell.compare_exchange(reading.0, owned.0, SeqCst, SeqCst).is_err() {
            let shared = self.apart.get().map_or(&self.packed[0], |lines| &lines[0].0);
            shared.fetch_add(Reading(0).plus(calls).0, SeqCst);
        }
    }

    /// Leaves the record's cell to others, if it has one.
    #[inline]
    pub fn disown(&self, held: Held<'_>) {
        let (cell, reading) = self.cell_of(held.id());
        if reading.is_owned_by(Some(held.id())) {
            cell.store(reading.with_owner(None).0, SeqCst);
        }
    }

    /// The count so far.
    #[inline(always)]
    pub fn calls(&self) -> Calls {
        fn sum<'a>(cells: impl IntoIterator<Item = &'a AtomicU64>) -> Calls {
            let sum =
                cells.into_iter().fold(0, |sum: u64, cell| sum.wrapping_add(cell.load(SeqCst)));
            Calls(Reading(sum).with_owner(None).0)
        }
        let packed = sum(&self.packed);
        self.apart.get().map_or(packed, |lines| packed.and(sum(lines.iter().map(|line| &line.0))))
    }
}

/// A count of calls, which wraps. It lies where a cell has it.
#[derive(Clone, Copy)]
pub struct Calls(u64);

impl Calls {
    /// So many, which were counted elsewhere.
    #[inline]
    pub fn of(count: u64) -> Self {
        Self(count << COUNT_SHIFT)
    }

    /// Both together.
    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    /// The count's low bits.
    #[inline]
    pub fn wrapped(self) -> u32 {
        (self.0 >> COUNT_SHIFT) as u32
    }

    /// These pushes less `pops`, which must have been read after them. The result is then at most
    /// what the queue held between the two readings, plus the pops then in flight.
    #[inline(always)]
    pub fn less(self, pops: Self) -> usize {
        let held = self.0.wrapping_sub(pops.0) as i64 >> COUNT_SHIFT;
        usize::try_from(held.max(0)).unwrap_or(usize::MAX)
    }
}
