//! The list of a queue's records, as the protocols scan it.

use core::ops::Range;
use core::ptr::NonNull;

use crate::facade::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering::SeqCst};
use crate::memory::OutOfMemory;
use crate::table::Table;
use crate::tally::Tally;

/// The most records that one queue can have.
pub const MAX_THREADS: usize = 1 << 18;

/// Enough buckets for [`MAX_THREADS`].
const BUCKETS: usize = if cfg!(wcq_loom) { 1 } else { 16 };

/// How many records need no table.
const INLINE: u32 = 6;

/// A record's number in a list. Numbers are dense, start at zero, and last for one call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordId(pub u32);

/// The shared parts of all of a queue's records. The list only grows, until it is replaced.
pub struct Peers<S> {
    count: AtomicU32,
    /// Which of a record's two numbers is its place here.
    parity: u8,
    inline: [AtomicPtr<S>; INLINE as usize],
    /// What the records that have been freed had counted.
    departed: Tally,
    serials: AtomicU64,
    more: Table<S, BUCKETS>,
}

impl<S> Peers<S> {
    pub(super) fn new(spare: NonNull<S>, serial: u64) -> Self {
        let cell = |id| if id == 0 { AtomicPtr::new(spare.as_ptr()) } else { AtomicPtr::default() };
        Self {
            count: AtomicU32::new(1),
            parity: 0,
            inline: core::array::from_fn(cell),
            departed: Tally::default(),
            serials: AtomicU64::new(serial),
            more: Table::new(),
        }
    }

    /// A list with only the spare, to replace this one.
    pub(super) fn successor(&self) -> Self {
        let mut new = Self::new(self.pointer(RecordId(0)).expect("the spare"), self.last_serial());
        new.parity = self.parity ^ 1;
        new.departed.absorb(&self.departed);
        new
    }

    /// How many numbers have been dealt.
    #[inline]
    pub fn count(&self) -> u32 {
        self.count.load(SeqCst)
    }

    /// The record with this number, unless there is none or it has never been used.
    pub fn get(&self, id: RecordId) -> Option<&S> {
        // SAFETY: records live as long as the list.
        self.pointer(id).map(|shared| unsafe { shared.as_ref() })
    }

    /// Every record in use when this is called, in order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &S> {
        self.range(0..self.count()).map(|(_, shared)| shared)
    }

    /// Folds what [`Self::iter`] gives, in few instructions while the records are few.
    #[inline(always)]
    pub(crate) fn fold<A>(&self, start: A, add: impl Fn(A, &S) -> A) -> A {
        let count = self.count();
        // SAFETY: records live as long as the list.
        let inline = self
            .inline
            .iter()
            .take(count as usize)
            .filter_map(|cell| unsafe { cell.load(SeqCst).as_ref() });
        let sum = inline.fold(start, &add);
        if count <= INLINE { sum } else { self.fold_more(count, sum, add) }
    }

    #[inline(never)]
    fn fold_more<A>(&self, count: u32, start: A, add: impl Fn(A, &S) -> A) -> A {
        let cells = self.more.range(0..(count - INLINE) as usize);
        // SAFETY: records live as long as the list.
        cells.filter_map(|(_, cell)| unsafe { cell.load(SeqCst).as_ref() }).fold(start, add)
    }

    /// Every record in use when this is called, in a cycle that ends with `last`.
    pub fn after(&self, last: RecordId) -> impl Iterator<Item = (RecordId, &S)> {
        let count = self.count();
        self.range(last.0 + 1..count).chain(self.range(0..count.min(last.0 + 1)))
    }

    /// A number that is not zero, and that this queue has not dealt before.
    pub fn next_serial(&self) -> u64 {
        self.serials.fetch_add(1, SeqCst) + 1
    }

    pub(super) fn last_serial(&self) -> u64 {
        self.serials.load(SeqCst)
    }

    pub(super) fn parity(&self) -> usize {
        usize::from(self.parity & 1)
    }

    #[inline]
    pub(crate) fn departed(&self) -> &Tally {
        &self.departed
    }

    /// Lists a record, after telling `number` its place.
    pub(super) fn add(
        &self,
        shared: NonNull<S>,
        limit: u32,
        number: impl FnOnce(RecordId),
    ) -> Result<(), OutOfMemory> {
        let cell = |id: u32| {
            assert!(id < limit, "more than {} threads use this queue at once", limit - 1);
            match id.checked_sub(INLINE) {
                None => Ok(&self.inline[id as usize]),
                Some(beyond) => self.more.grow_to(beyond as usize),
            }
        };
        // Memory comes before the number, so that failures do not use up numbers.
        cell(self.count())?;
        let id = self.count.fetch_add(1, SeqCst);
        number(RecordId(id));
        cell(id)?.store(shared.as_ptr(), SeqCst);
        Ok(())
    }

    pub(super) fn pointer(&self, RecordId(id): RecordId) -> Option<NonNull<S>> {
        let more = || self.more.get((id - INLINE) as usize);
        NonNull::new(self.inline.get(id as usize).or_else(more)?.load(SeqCst))
    }

    /// Each listed record among `ids`. It takes one step for each, and one for each bucket.
    #[inline]
    pub(super) fn pointers(
        &self,
        mut ids: Range<u32>,
    ) -> impl Iterator<Item = (RecordId, NonNull<S>)> {
        let mut run = self.inline.get(ids.start as usize..).unwrap_or_default();
        core::iter::from_fn(move || {
            // Bound: the number of `ids`.
            loop {
                let id = ids.next()?;
                if run.is_empty() {
                    run = self.more.run_from((id - INLINE) as usize);
                }
                let Some((cell, rest)) = run.split_first() else { continue };
                run = rest;
                if let Some(shared) = NonNull::new(cell.load(SeqCst)) {
                    return Some((RecordId(id), shared));
                }
            }
        })
    }

    #[inline]
    fn range(&self, ids: Range<u32>) -> impl Iterator<Item = (RecordId, &S)> {
        // SAFETY: records live as long as the list.
        self.pointers(ids).map(|(id, shared)| (id, unsafe { shared.as_ref() }))
    }
}
