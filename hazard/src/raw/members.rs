//! The records that have used one queue.
//!
//! A record joins before it sets a hazard or asks for help on the queue, and stays until somebody
//! finds it free. So the queue's scans cost what its own threads cost, however many the process has.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, allocate, deallocate, reached, zeroed};

use super::hazard::Hazard;
use super::pool::{Pool, RecordId, Term};
use super::record::{Held, Record, Standby};
use super::thread::HAS_THREADS;

/// Where there are no threads to keep standbys, a queue keeps so many.
const STANDBYS: usize = if HAS_THREADS { 0 } else { 4 };

/// A bit for each of 64 records in a row. Groups are listed in order, and none is ever removed.
#[derive(Default)]
struct Group {
    first: RecordId,
    bits: AtomicU64,
    next: AtomicPtr<Self>,
}

impl Group {
    /// The first record of the group of `id`, and the bit of `id` there.
    #[inline(always)]
    fn place(RecordId(id): RecordId) -> (RecordId, u64) {
        (RecordId(id - id % u64::BITS), 1 << (id % u64::BITS))
    }

    #[inline]
    fn next(&self) -> Option<&Self> {
        self.follow(self.next.load(SeqCst))
    }

    #[inline]
    fn follow(&self, next: *mut Self) -> Option<&Self> {
        // SAFETY: it is a reading of `next`, and groups live as long as their set.
        unsafe { next.as_ref() }
    }
}

/// The members of a group and of those after it.
struct Scan<'a> {
    group: &'a Group,
    bits: u64,
}

impl Iterator for Scan<'_> {
    type Item = RecordId;

    #[inline(always)]
    fn next(&mut self) -> Option<RecordId> {
        // Bound: the number of groups.
        while self.bits == 0 {
            self.group = self.group.next()?;
            self.bits = self.group.bits.load(SeqCst);
        }
        let id = RecordId(self.group.first.0 + self.bits.trailing_zeros());
        self.bits &= self.bits - 1;
        Some(id)
    }
}

/// A set of records. Each scan of it takes two steps for a group, and is in order of number.
///
/// Its methods panic if it was made by another copy of this crate.
pub struct Members {
    lowest: Group,
    /// Tells one copy of this crate from another, whose numbers name other records.
    pool: *const Pool,
    pub(super) standbys: [Standby; STANDBYS],
}

// SAFETY: `pool` is only compared.
unsafe impl Send for Members {}
// SAFETY: as above.
unsafe impl Sync for Members {}

impl Default for Members {
    fn default() -> Self {
        Self::new()
    }
}

impl Members {
    wcq_sync::const_unless_loom! {
        /// No records.
        #[inline]
        pub fn new() -> Self {
            // SAFETY: the group of the first records, with none, is all zeros. So is an empty standby.
            unsafe { Self { lowest: zeroed(), pool: Pool::address(), standbys: zeroed() } }
        }
    }

    /// Does nothing but that check.
    #[inline(always)]
    pub fn check_copy(&self) {
        assert!(self.pool == Pool::address(), "two copies of the wCQ crates share a queue");
    }

    #[inline(always)]
    fn group(&self, first: RecordId) -> Option<&Group> {
        self.check_copy();
        let mut group = &self.lowest;
        // Bound: the number of groups.
        while group.first != first {
            group = group.next()?;
        }
        Some(group)
    }

    /// Whether the record is a member.
    #[inline(always)]
    pub fn has(&self, id: RecordId) -> bool {
        let (first, bit) = Group::place(id);
        self.group(first).is_some_and(|group| group.bits.load(SeqCst) & bit != 0)
    }

    /// Makes a record that is not free a member. Returns whether it is a new one.
    #[inline(always)]
    pub fn join(&self, id: RecordId) -> Result<bool, OutOfMemory> {
        let (first, bit) = Group::place(id);
        let group = self.group(first).map_or_else(|| self.add_group(first), Ok)?;
        let is_new = group.bits.load(SeqCst) & bit == 0;
        if is_new {
            // The result is unused, which makes this one instruction on x86-64.
            group.bits.fetch_or(bit, SeqCst);
        }
        Ok(is_new)
    }

    #[cold]
    fn add_group(&self, first: RecordId) -> Result<&Group, OutOfMemory> {
        let new = allocate(Layout::new::<Group>())?.cast::<Group>();
        let mut group = &self.lowest;
        // Bound: each round passes a group, or adds one, or loses to one that is added.
        while group.first < first {
            let next = group.next.load(SeqCst);
            if let Some(next) = group.follow(next).filter(|next| next.first <= first) {
                group = next;
                continue;
            }
            // SAFETY: allocated for a group, and not shared yet.
            unsafe {
                new.write(Group { first, bits: AtomicU64::new(0), next: AtomicPtr::new(next) })
            };
            let _ = group.next.compare_exchange(next, new.as_ptr(), SeqCst, SeqCst);
        }
        if !ptr::eq(group, new.as_ptr()) {
            reached("members: lost the race to add a group");
            // SAFETY: never shared.
            unsafe { deallocate(new.cast(), Layout::new::<Group>()) };
        }
        Ok(group)
    }

    /// How many members there are.
    #[inline]
    pub fn count(&self) -> u32 {
        self.ids().count() as u32
    }

    /// Whether there are so many that contention is likely.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.count() >= 16
    }

    #[inline]
    fn ids(&self) -> Scan<'_> {
        self.check_copy();
        Scan { group: &self.lowest, bits: self.lowest.bits.load(SeqCst) }
    }

    /// Each member's hazards.
    #[inline]
    pub fn hazards(&self) -> impl Iterator<Item = &'static Hazard> {
        self.ids().filter_map(RecordId::record).flat_map(Record::hazards)
    }

    /// Each member, in a cycle that ends with `last`.
    pub fn after(&self, last: RecordId) -> impl Iterator<Item = (RecordId, &'static Record)> {
        let later = self.ids().skip_while(move |id| *id <= last);
        let ids = later.chain(self.ids().take_while(move |id| *id <= last));
        ids.filter_map(|id| Some((id, id.record()?)))
    }

    /// Takes a free record: a member if it can, so that the set stays small.
    pub(super) fn take(&self, term: Term) -> Result<Held<'static>, OutOfMemory> {
        // Bound: the number of members.
        self.ids().find_map(|id| id.try_take(term)).map_or_else(|| Pool::take(term), Ok)
    }

    /// Drops the members that are free, as their threads have gone, but for any with trash. `leaving` gets each first.
    ///
    /// Without threads a free record keeps its hazards, and so it stays.
    #[inline]
    pub fn sweep(&self, leaving: impl Fn(Held<'_>)) {
        let mut scan = self.ids();
        // Bound: the number of members.
        while let Some(id) = scan.next().filter(|_| HAS_THREADS) {
            let Some(held) = id.try_take(Term::OneCall) else { continue };
            // A queue empties only its members' trash.
            if held.record().trash.is_empty() {
                reached("members: dropped a free record");
                leaving(held);
                scan.group.bits.fetch_and(!Group::place(id).1, SeqCst);
            }
            held.record().claim.give_back();
        }
    }

    /// Frees what the members' calls have put off freeing. It is not wait-free.
    #[inline]
    pub fn empty_trash(&self) {
        self.ids().filter_map(RecordId::record).for_each(|member| member.trash.free_all());
    }

    /// Returns the queue's own standbys to the pool, but for any that a call is using.
    #[inline]
    pub fn dismiss_standbys(&self) {
        self.standbys.iter().for_each(Standby::dismiss);
    }
}

impl Drop for Members {
    #[inline]
    fn drop(&mut self) {
        self.dismiss_standbys();
        while let Some(group) = NonNull::new(self.lowest.next.load(SeqCst)) {
            // SAFETY: the set owns it, and no call is in flight.
            unsafe {
                self.lowest.next = group.read().next;
                deallocate(group.cast(), Layout::new::<Group>());
            }
        }
    }
}
