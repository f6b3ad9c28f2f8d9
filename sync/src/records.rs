//! A queue's thread records, and how a call gets one.
//!
//! A record has a part `S` that other threads read and help with, and a part `L` that only its
//! holder uses. A thread keeps one record in each queue that it uses. A call that cannot use that
//! one borrows a spare: it interrupted another call, its thread is exiting, or memory ran out.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool as SignalFlag, compiler_fence};

use crate::facade::atomic::Ordering::{Relaxed, SeqCst};
use crate::facade::atomic::{AtomicBool, AtomicU32};
use crate::facade::reached;
use crate::memory::{OutOfMemory, allocate, deallocate};
use crate::table::{Place, Table};
use crate::thread_index::{self, MAX_THREADS};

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
    /// Whether its thread is inside a call. Only that thread and its signal handlers look.
    in_call: SignalFlag,
    /// Whether a borrower must pass it by. Always true for a thread's own record.
    taken: AtomicBool,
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
        (0..self.count()).filter_map(|id| self.get(RecordId(id)))
    }

    /// Every record in use when this is called, in a cycle that ends with `last`.
    pub fn after(&self, last: RecordId) -> impl Iterator<Item = (RecordId, &S)> {
        let ids = (last.0 + 1..self.count()).chain(0..=last.0).map(RecordId);
        ids.filter_map(|id| Some((id, self.get(id)?)))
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

/// Why a call holds the record that it does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Tenure {
    Own,
    Borrowed,
    /// Borrowed, because the thread's own record is held by the call that this one interrupted.
    Nested,
}

/// The sole use of one record, for one call.
pub struct Lease<'a, S, L> {
    record: &'a Record<S, L>,
    peers: &'a Peers<S>,
    tenure: Tenure,
    holder: PhantomData<*const ()>,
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

    /// Whether this call interrupted another on the same queue, which may be in the allocator.
    pub fn is_nested(&self) -> bool {
        self.tenure == Tenure::Nested
    }
}

impl<S, L> Drop for Lease<'_, S, L> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.tenure == Tenure::Own {
            // Ordering: pairs with the load in `Records::lease` in a signal handler of this same
            // thread, so only the compiler could reorder them.
            compiler_fence(SeqCst);
            self.record.in_call.store(false, Relaxed);
        } else {
            self.record.taken.store(false, SeqCst);
        }
    }
}

/// All of one queue's records. They live until it is dropped.
pub struct Records<S, L> {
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
    pub fn own(&self) -> Option<Lease<'_, S, L>> {
        self.lease(self.find(thread_index::current()?)?)
    }

    /// A record for this call, made if need be. The first success also makes a spare.
    pub fn try_enter(&self) -> Result<Lease<'_, S, L>, OutOfMemory> {
        let Some(place) = thread_index::claim() else {
            return self.borrow(Tenure::Borrowed);
        };
        match self.find(place).map_or_else(|| self.make_own(place), Ok) {
            Ok(record) => self.lease(record).map_or_else(|| self.borrow(Tenure::Nested), Ok),
            Err(_) => self.borrow(Tenure::Borrowed),
        }
    }

    /// As [`Self::try_enter`], but it outlasts a lack of memory once any call has had a record.
    pub fn enter(&self) -> Lease<'_, S, L> {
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
        self.borrow(Tenure::Borrowed).unwrap_or_else(|error| error.abort())
    }

    #[inline(always)]
    fn find(&self, place: Place) -> Option<&Record<S, L>> {
        // SAFETY: records live as long as `self`.
        unsafe { self.by_thread.at(place)?.load(SeqCst).as_ref() }
    }

    #[inline(always)]
    fn lease<'a>(&'a self, record: &'a Record<S, L>) -> Option<Lease<'a, S, L>> {
        // Ordering: see `Lease::drop`. A handler that runs between the load and the store has
        // finished with the record before the store.
        if record.in_call.load(Relaxed) {
            return None;
        }
        record.in_call.store(true, Relaxed);
        compiler_fence(SeqCst);
        Some(Lease { record, peers: &self.peers, tenure: Tenure::Own, holder: PhantomData })
    }

    fn borrow(&self, tenure: Tenure) -> Result<Lease<'_, S, L>, OutOfMemory> {
        reached("records: borrowed a spare");
        // Bound: the number of records.
        let free = (0..self.peers.count())
            .filter_map(|id| self.peers.pointer(RecordId(id)))
            // SAFETY: each shared part starts a record, which lives as long as `self`.
            .map(|shared| unsafe { shared.cast::<Record<S, L>>().as_ref() })
            .find(|record| !record.taken.load(SeqCst) && !record.taken.swap(true, SeqCst));
        let record = free.map_or_else(|| self.make_spare(), Ok)?;
        Ok(Lease { record, peers: &self.peers, tenure, holder: PhantomData })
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
        let cell = self.by_thread.grow_at(place)?;
        let record = self.make()?;
        let pointer = ptr::from_ref(record).cast_mut();
        if cell.compare_exchange(ptr::null_mut(), pointer, SeqCst, SeqCst).is_err() {
            // A call that interrupted this one has made the thread's record: keep ours as a spare.
            reached("records: made twice");
            record.taken.store(false, SeqCst);
        }
        Ok(self.find(place).expect("the record is installed"))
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
        let (in_call, taken) = (SignalFlag::new(false), AtomicBool::new(true));
        let fresh = Record { shared: S::default(), local: L::default(), id, in_call, taken };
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
