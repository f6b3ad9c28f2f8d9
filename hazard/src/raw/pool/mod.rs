//! The process's records.
//!
//! The first are static, so most programs never allocate one. The lowest free number is dealt first.

#[cfg(wcq_sim)]
mod sim;

use core::alloc::Layout;

use wcq_sync::raw::atomic::{AtomicU32, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Table, allocate, deallocate, reached, zeroed};

use super::record::{Held, Record};
use super::thread::HAS_THREADS;

/// The most records that a process can have.
pub const MAX_RECORDS: u32 = 1 << 18;

/// So many records need no memory. Checkers take time for each.
const STATIC: usize = if HAS_THREADS && !cfg!(any(wcq_loom, miri)) { 64 } else { 8 };

/// The first so many are only ever borrowed, so that a call can get one when there is no memory.
const SPARES: u32 = if cfg!(wcq_loom) { 2 } else { 4 };

/// A record's number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct RecordId(pub u32);

/// What a record is taken for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Term {
    OneCall,
    Lasting,
}

/// All records.
#[cfg_attr(wcq_loom, derive(Default))]
pub struct Pool {
    first: [Record; STATIC],
    more: Table<Record, { if cfg!(wcq_loom) { 1 } else { 16 } }>,
    /// How many cells of `more` have been dealt.
    dealt: AtomicU32,
}

#[cfg(not(wcq_loom))]
static POOL: Pool = Pool::new();
#[cfg(wcq_loom)]
wcq_sync::raw::loom::lazy_static!(static ref POOL: Pool = Pool::new(););

#[inline(always)]
fn pool() -> &'static Pool {
    #[cfg(wcq_sim)]
    if let Some(pool) = wcq_sync::raw::sim::with(|scheduler| scheduler.pool()) {
        // SAFETY: the scheduler's promise.
        return unsafe { pool.cast().as_ref() };
    }
    &POOL
}

impl Pool {
    /// What tells this copy of the crate from any other in the process.
    #[cfg(not(wcq_loom))]
    pub(super) const fn address() -> *const Self {
        &raw const POOL
    }

    #[cfg(wcq_loom)]
    pub(super) fn address() -> *const Self {
        core::ptr::null()
    }

    wcq_sync::const_unless_loom! {
        /// A pool whose records are all free.
        #[allow(clippy::new_without_default, reason = "only a scheduler makes a second")]
        pub fn new() -> Self {
            // SAFETY: a free record is all zeros, and so is an empty table.
            unsafe { zeroed() }
        }
    }

    /// Takes a free record, or makes one.
    pub(super) fn take(term: Term) -> Result<Held<'static>, OutOfMemory> {
        let pool = pool();
        let count = STATIC as u32 + pool.dealt.load(SeqCst);
        // Bound: the number of records.
        (0..count).find_map(|id| RecordId(id).try_take(term)).map_or_else(|| pool.grow(), Ok)
    }

    #[cold]
    fn grow(&self) -> Result<Held<'static>, OutOfMemory> {
        reached("records: made one");
        let layout = Layout::new::<Record>();
        let cell = |index: u32| match STATIC as u32 + index {
            ..MAX_RECORDS => self.more.grow_to(index as usize),
            _ => Err(OutOfMemory(layout)),
        };
        // Memory comes before the number, so that failures do not use up numbers.
        cell(self.dealt.load(SeqCst))?;
        let place = allocate(layout)?.cast::<Record>();
        let index = self.dealt.fetch_add(1, SeqCst);
        // SAFETY: it was never shared.
        let cell = cell(index).inspect_err(|_| unsafe { deallocate(place.cast(), layout) })?;
        // SAFETY: just allocated for a record, and never freed.
        let record = unsafe {
            place.write(Record::default());
            place.as_ref()
        };
        let held = RecordId(STATIC as u32 + index).claim(record).expect("it is not shared yet");
        cell.store(place.as_ptr(), SeqCst);
        Ok(held)
    }
}

impl RecordId {
    /// The record with this number, unless it has not been made.
    #[inline]
    pub fn record(self) -> Option<&'static Record> {
        let (pool, index) = (pool(), self.0 as usize);
        // SAFETY: records are never freed.
        let made = || unsafe { pool.more.get(index - STATIC)?.load(SeqCst).as_ref() };
        pool.first.get(index).or_else(made)
    }

    /// Takes the record, if it is free and may be taken for so long.
    #[inline]
    pub(super) fn try_take(self, term: Term) -> Option<Held<'static>> {
        if self.is_spare() && term == Term::Lasting { None } else { self.claim(self.record()?) }
    }

    #[inline]
    fn claim(self, record: &'static Record) -> Option<Held<'static>> {
        // SAFETY: the claim is the right to hold it.
        let held = record.claim.try_take().then(|| unsafe { Held::new(record) })?;
        held.local().id.set(self);
        Some(held)
    }

    #[inline(always)]
    pub(super) fn is_spare(self) -> bool {
        self.0 < SPARES
    }
}
