//! A queue's thread records, and how a call gets one.
//!
//! A record has a part `S` that other threads read and help with, and a part `L` that only its
//! holder uses. A thread keeps one record in each queue that it uses. A call that cannot use that
//! one borrows a spare: it interrupted another call, its thread is exiting, or memory ran out. A
//! thread can also have a *standby*: a spare that only calls which interrupt its own can borrow.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::{self, NonNull};

use crate::facade::atomic::Ordering::SeqCst;
use crate::facade::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};
use crate::facade::reached;
use crate::memory::{OutOfMemory, allocate, deallocate};
use crate::table::{Place, Table};
use crate::thread::{MAX_THREADS, Outermost, Recent, Side, current_place};

/// Enough buckets for [`MAX_THREADS`].
const BUCKETS: usize = if cfg!(wcq_loom) { 2 } else { 16 };

/// A record's number within its queue. Numbers are dense and start at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordId(pub u32);

/// `shared` comes first, so that a pointer to it is a pointer to the record.
#[repr(C, align(128))]
struct Record<S, L> {
    shared: S,
    local: L,
    id: RecordId,
    /// Whether a borrower must pass it by. Always true for a thread's own record and its standby.
    taken: AtomicBool,
    /// The standby of the thread whose own record this is, if it has one.
    standby: AtomicPtr<Self>,
    standby_taken: AtomicBool,
}

/// The shared parts of all of a queue's records.
pub struct Peers<S> {
    count: AtomicU32,
    by_id: Table<S, BUCKETS>,
    shared: PhantomData<S>,
}

impl<S> Peers<S> {
    /// How many numbers have been dealt. It never falls.
    pub fn count(&self) -> u32 {
        self.count.load(SeqCst)
    }

    /// The record with this number, unless it is still being made and so has never been used.
    pub fn get(&self, id: RecordId) -> Option<&S> {
        // SAFETY: records live as long as the table.
        self.pointer(id).map(|shared| unsafe { shared.as_ref() })
    }

    /// Every record in use when this is called, in order.
    pub fn iter(&self) -> impl Iterator<Item = &S> {
        self.range(0..self.count()).map(|(_, shared)| shared)
    }

    /// Every record in use when this is called, in a cycle that ends with `last`.
    pub fn after(&self, last: RecordId) -> impl Iterator<Item = (RecordId, &S)> {
        self.range(last.0 + 1..self.count()).chain(self.range(0..last.0 + 1))
    }

    fn range(&self, ids: Range<u32>) -> impl Iterator<Item = (RecordId, &S)> {
        self.by_id.range(ids.start as usize..ids.end as usize).filter_map(|(id, cell)| {
            // SAFETY: records live as long as the table.
            Some((RecordId(id as u32), unsafe { cell.load(SeqCst).as_ref() }?))
        })
    }

    fn pointer(&self, id: RecordId) -> Option<NonNull<S>> {
        NonNull::new(self.by_id.get(id.0 as usize)?.load(SeqCst))
    }
}

/// Who is making a call: the holder of one record, among its peers.
pub struct Caller<'a, S> {
    id: RecordId,
    record: &'a S,
    peers: &'a Peers<S>,
    /// A record has one holder, so this stays on its thread.
    holder: PhantomData<*const ()>,
}

impl<'a, S> Caller<'a, S> {
    /// The held record's number.
    pub fn id(self) -> RecordId {
        self.id
    }

    /// The held record.
    pub fn record(self) -> &'a S {
        self.record
    }

    /// All records, the held one included.
    pub fn peers(self) -> &'a Peers<S> {
        self.peers
    }
}

impl<S> Clone for Caller<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Caller<'_, S> {}

/// The sole use of one record, for one call.
pub struct Lease<'a, S, L> {
    record: &'a Record<S, L>,
    peers: &'a Peers<S>,
    /// What to clear when the call ends, if the record is borrowed.
    loan: Option<&'a AtomicBool>,
    is_new: bool,
    outermost: Option<Outermost>,
}

impl<S, L> Lease<'_, S, L> {
    /// The record as the protocols see it.
    #[inline(always)]
    pub fn caller(&self) -> Caller<'_, S> {
        let Record { id, shared, .. } = self.record;
        Caller { id: *id, record: shared, peers: self.peers, holder: PhantomData }
    }

    /// The record's shared part.
    #[inline(always)]
    pub fn shared(&self) -> &S {
        &self.record.shared
    }

    /// The record's private part.
    #[inline(always)]
    pub fn local(&self) -> &L {
        &self.record.local
    }

    /// Whether this call may have interrupted another, which may be in the allocator.
    pub fn is_nested(&self) -> bool {
        self.outermost.is_none()
    }

    /// Whether this call had to allocate the spare that it holds.
    pub fn is_new_spare(&self) -> bool {
        self.is_new
    }
}

impl<S, L> Drop for Lease<'_, S, L> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(taken) = self.loan {
            taken.store(false, SeqCst);
        }
    }
}

/// All of one queue's records. They live until it is dropped.
pub struct Records<S, L> {
    /// Tells these records from those of any other queue, ever. Zero until a thread has one.
    key: AtomicU64,
    by_thread: Table<Record<S, L>, BUCKETS>,
    peers: Peers<S>,
    has_spare: AtomicBool,
    limit: u32,
}

// SAFETY: `S` is shared between threads; `L` passes from one holder to the next.
unsafe impl<S: Send + Sync, L: Send> Sync for Records<S, L> {}
// SAFETY: the records are owned.
unsafe impl<S: Send, L: Send> Send for Records<S, L> {}

impl<S: Default, L: Default> Records<S, L> {
    crate::const_unless_loom! {
        /// No records yet. Needing more than `limit` of them, or than [`MAX_THREADS`], panics.
        pub fn new(limit: usize) -> Self {
            Self {
                key: AtomicU64::new(0),
                by_thread: Table::new(),
                peers: Peers { count: AtomicU32::new(0), by_id: Table::new(), shared: PhantomData },
                has_spare: AtomicBool::new(false),
                limit: if limit < MAX_THREADS { limit } else { MAX_THREADS } as u32,
            }
        }
    }

    /// The shared parts of all records.
    #[inline(always)]
    pub fn peers(&self) -> &Peers<S> {
        &self.peers
    }

    /// This thread's own record, if it has one and is not inside a call already.
    #[inline(always)]
    pub fn own(&self, side: Side) -> Option<Lease<'_, S, L>> {
        let outermost = Outermost::begin()?;
        let (recent, key) = (outermost.recent(side), self.key.load(SeqCst));
        let record = if recent.key == key {
            // SAFETY: the key shows that the record is one of ours, and so is still alive.
            unsafe { recent.record.cast().as_ref() }
        } else {
            crate::facade::rarely();
            // The key was set before this thread's index got a record.
            let record = self.find(outermost.place())?;
            outermost.remember(side, Recent { key, record: NonNull::from(record).cast() });
            record
        };
        Some(self.lease(record, None, Some(outermost)))
    }

    /// A record for this call, made if need be. The first success also makes a spare.
    pub fn try_enter(&self) -> Result<Lease<'_, S, L>, OutOfMemory> {
        let outermost = Outermost::begin();
        let place = outermost.as_ref().and_then(Outermost::claim_place);
        match place.and_then(|place| self.find(place).or_else(|| self.make_own(place).ok())) {
            Some(record) => Ok(self.lease(record, None, outermost)),
            None => self.standby().map_or_else(|| self.borrow(outermost), Ok),
        }
    }

    /// As [`Self::try_enter`], and gives a thread that has a record of its own a standby too.
    pub fn prepare(&self) -> Result<Lease<'_, S, L>, OutOfMemory> {
        let lease = self.try_enter()?;
        if lease.loan.is_none() && lease.record.standby.load(SeqCst).is_null() {
            lease.record.standby.store(ptr::from_ref(self.make()?).cast_mut(), SeqCst);
        }
        Ok(lease)
    }

    /// As [`Self::try_enter`], but it outlasts a lack of memory once any call has had a record.
    #[inline(always)]
    pub fn enter(&self, side: Side) -> Lease<'_, S, L> {
        self.own(side).unwrap_or_else(|| self.enter_patiently())
    }

    #[cold]
    fn enter_patiently(&self) -> Lease<'_, S, L> {
        // No bound, and the one documented exception: it repeats only while the caller has no
        // record, the allocator refuses one, and other calls hold every spare.
        loop {
            match self.try_enter() {
                Ok(lease) => return lease,
                Err(error) if !self.has_spare.load(SeqCst) => error.abort(),
                Err(_) => crate::facade::spin_loop(),
            }
        }
    }

    /// A spare record, which needs no memory when nobody else can be holding them all.
    pub fn enter_exclusive(&self) -> Lease<'_, S, L> {
        self.borrow(None).unwrap_or_else(|error| error.abort())
    }

    #[inline(always)]
    fn find(&self, place: Place) -> Option<&Record<S, L>> {
        // SAFETY: records live as long as `self`.
        unsafe { self.by_thread.at(place)?.load(SeqCst).as_ref() }
    }

    #[inline(always)]
    fn lease<'a>(
        &'a self,
        record: &'a Record<S, L>,
        loan: Option<&'a AtomicBool>,
        outermost: Option<Outermost>,
    ) -> Lease<'a, S, L> {
        Lease { record, peers: &self.peers, loan, is_new: false, outermost }
    }

    /// This thread's standby, if it has one that no interrupted call is using.
    fn standby(&self) -> Option<Lease<'_, S, L>> {
        let own = self.find(current_place())?;
        // SAFETY: records live as long as `self`.
        let standby = unsafe { own.standby.load(SeqCst).as_ref() }?;
        let is_ours = !own.standby_taken.swap(true, SeqCst);
        is_ours.then(|| {
            reached("records: borrowed the thread's standby");
            self.lease(standby, Some(&own.standby_taken), None)
        })
    }

    fn borrow(&self, outermost: Option<Outermost>) -> Result<Lease<'_, S, L>, OutOfMemory> {
        reached("records: borrowed a spare");
        // Bound: the number of records.
        let free = (0..self.peers.count())
            .filter_map(|id| self.peers.pointer(RecordId(id)))
            // SAFETY: each shared part starts a record, which lives as long as `self`.
            .map(|shared| unsafe { shared.cast::<Record<S, L>>().as_ref() })
            .find(|record| !record.taken.load(SeqCst) && !record.taken.swap(true, SeqCst));
        let record = free.map_or_else(|| self.make_spare(), Ok)?;
        let mut lease = self.lease(record, Some(&record.taken), outermost);
        lease.is_new = free.is_none();
        Ok(lease)
    }

    /// Makes a spare, taken by the caller.
    fn make_spare(&self) -> Result<&Record<S, L>, OutOfMemory> {
        let record = self.make()?;
        self.has_spare.store(true, SeqCst);
        Ok(record)
    }

    #[cold]
    fn make_own(&self, place: Place) -> Result<&Record<S, L>, OutOfMemory> {
        if !self.has_spare.load(SeqCst) {
            self.make_spare()?.taken.store(false, SeqCst);
        }
        if self.key.load(SeqCst) == 0 {
            let _ = self.key.compare_exchange(0, new_key(), SeqCst, SeqCst);
        }
        let cell = self.by_thread.grow_at(place)?;
        let record = self.make()?;
        cell.store(ptr::from_ref(record).cast_mut(), SeqCst);
        Ok(record)
    }

    /// Makes a record that is taken, and shows it to its peers.
    fn make(&self) -> Result<&Record<S, L>, OutOfMemory> {
        let Peers { count, by_id, .. } = &self.peers;
        // Memory comes before the number, so that failures do not use up numbers.
        by_id.grow_to(self.within_limit(count.load(SeqCst)))?;
        let layout = Layout::new::<Record<S, L>>();
        let record = allocate(layout)?.cast::<Record<S, L>>();
        let id = RecordId(count.fetch_add(1, SeqCst));
        let cell = by_id.grow_to(self.within_limit(id.0)).inspect_err(|_| {
            // SAFETY: never shared.
            unsafe { deallocate(record.cast(), layout) }
        })?;
        let (shared, local, standby, standby_taken) = Default::default();
        let taken = AtomicBool::new(true);
        let fresh = Record { shared, local, id, taken, standby, standby_taken };
        // SAFETY: just allocated for a record.
        unsafe { record.write(fresh) };
        cell.store(record.as_ptr().cast(), SeqCst);
        // SAFETY: initialized, and freed only with `self`.
        Ok(unsafe { record.as_ref() })
    }

    fn within_limit(&self, id: u32) -> usize {
        assert!(id < self.limit, "more than {} threads use this queue at once", self.limit - 1);
        id as usize
    }
}

/// A number that is not zero, and that this process has not seen before.
fn new_key() -> u64 {
    // Only uniqueness matters, so the model checkers need not see this counter.
    static NEXT: core::sync::atomic::AtomicU64 = core::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(1, SeqCst)
}

impl<S, L> Drop for Records<S, L> {
    fn drop(&mut self) {
        for id in 0..self.peers.count() {
            if let Some(shared) = self.peers.pointer(RecordId(id)) {
                // SAFETY: made by `make`, and no lease outlives `self`.
                unsafe {
                    shared.cast::<Record<S, L>>().drop_in_place();
                    deallocate(shared.cast(), Layout::new::<Record<S, L>>());
                }
            }
        }
    }
}
