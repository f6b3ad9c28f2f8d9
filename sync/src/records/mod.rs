//! A queue's thread records, and how a call gets one.
//!
//! A record has a part `S` that other threads read and help with, and a part `L` that only its
//! holder uses. A call *borrows* a free record, and its thread may then keep that under a *lease*.
//! One record, the *spare*, is left for calls that cannot make one: they interrupted another call,
//! or memory ran out. A lease can also have a *standby*, for calls that interrupt its thread's.
//!
//! `hold` is one call's use of a record, `peers` is the list of all of them, and `tidy` replaces
//! that list with a shorter one. `registry` puts these together for a queue of one form.

mod hold;
mod peers;
mod registry;
mod state;
mod tidy;

use core::alloc::Layout;
use core::cell::Cell;
use core::ptr::{self, NonNull};

pub use self::hold::{Caller, Hold, Preference};
pub use self::peers::{MAX_THREADS, Peers, RecordId};
pub use self::registry::{Register, Registry};
use self::state::{AtomicState, State};
use crate::facade::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use crate::facade::reached;
use crate::guests::Guest;
use crate::memory::{OutOfMemory, allocate, deallocate};
use crate::tally::Tally;

/// What a lease is worth to its thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It saves time, and can be given up to save memory.
    Ordinary,
    /// It keeps a promise that calls do not allocate.
    Pinned,
    /// Nothing: no call will use it again.
    Ended,
}

/// The owner of a set of records. It lives in a [`Counted`](crate::raw::Counted), which each lease shares.
///
/// # Safety
/// Every guest given for its records is counted in one place. Its methods may run on any thread,
/// and after the lifetimes in its type have ended.
pub unsafe trait Host: Sized {
    /// The part of a record that other threads read.
    type Shared: Default + AsRef<Tally>;
    /// The part that only its holder uses.
    type Local: Default;

    /// The same records each time.
    fn records(&self) -> &Records<Self>;

    /// What its leases are worth now.
    fn standing(&self) -> Standing;

    /// Frees what a lease can do without. Returns how many bytes of its weight that saves.
    fn slim(&self, _local: &Self::Local) -> usize {
        0
    }

    /// A lease has ended. Dropping the holds of its record and standby makes those free.
    fn end_lease<'a>(&'a self, holds: impl Iterator<Item = Hold<'a, Self>>);
}

/// `shared` comes first, so that a pointer to it is a pointer to the record.
#[repr(C, align(128))]
pub(crate) struct Record<H: Host> {
    shared: H::Shared,
    local: H::Local,
    /// Set by each borrower.
    host: Cell<NonNull<H>>,
    /// Its number in the lists of each parity.
    ids: [Cell<RecordId>; 2],
    state: AtomicState,
    /// Whether its holder is using the list of peers.
    is_visiting: AtomicBool,
    /// Whether a nested call is using `standby`, which is its lease's.
    standby_state: AtomicState,
    standby: AtomicPtr<Self>,
}

impl<H: Host> Record<H> {
    fn new(state: State) -> Self {
        let (shared, local, ids, is_visiting, standby) = Default::default();
        let [state, standby_state] = [state, State::Clean].map(AtomicState::new);
        let host = Cell::new(NonNull::dangling());
        Self { shared, local, host, ids, state, is_visiting, standby, standby_state }
    }

    #[inline]
    fn try_take(&self) -> bool {
        self.state.try_take()
    }

    /// # Safety
    /// `record` was made by [`Records::make`], and nobody can reach it.
    unsafe fn free(record: NonNull<Self>) {
        // SAFETY: the caller's promise.
        unsafe {
            record.drop_in_place();
            deallocate(record.cast(), Layout::new::<Self>());
        }
    }
}

/// What a set of records starts with, in one allocation.
#[repr(C)]
struct First<H: Host> {
    spare: Record<H>,
    peers: Peers<H::Shared>,
}

/// The low bit of the pointer to the peers. It is set while a tidier is about to replace them.
const DOUBTED: usize = 1;

/// All of one queue's records.
pub struct Records<H: Host> {
    peers: AtomicPtr<Peers<H::Shared>>,
    first: NonNull<First<H>>,
    limit: u32,
}

// SAFETY: the shared parts are shared between threads, and the others pass from holder to holder.
unsafe impl<H: Host<Shared: Send + Sync, Local: Send>> Sync for Records<H> {}
// SAFETY: the records are owned.
unsafe impl<H: Host<Shared: Send, Local: Send>> Send for Records<H> {}

impl<H: Host> Records<H> {
    /// Only the spare. Needing more than `limit` records, or than [`MAX_THREADS`], panics.
    pub fn try_new(limit: usize) -> Result<Self, OutOfMemory> {
        let first = allocate(Layout::new::<First<H>>())?.cast::<First<H>>();
        // SAFETY: just allocated, and the spare comes first in it.
        let peers = unsafe {
            first.write(First {
                spare: Record::new(State::Clean),
                peers: Peers::new(first.cast(), 0),
            });
            &raw mut (*first.as_ptr()).peers
        };
        Ok(Self { peers: AtomicPtr::new(peers), first, limit: limit.min(MAX_THREADS) as u32 })
    }

    /// The shared parts of all records. They are not replaced while `guest` is counted.
    #[inline]
    pub fn peers<'a>(&'a self, _guest: &'a Guest<'_>) -> &'a Peers<H::Shared> {
        // SAFETY: a tidier looks for guests.
        unsafe { self.current_peers() }
    }

    /// # Safety
    /// The caller is a guest or is visiting, from before this call for as long as it uses the result.
    #[inline]
    unsafe fn current_peers(&self) -> &Peers<H::Shared> {
        let mut peers = self.peers.load(SeqCst);
        let plain = |peers: *mut Peers<_>| peers.map_addr(|address| address & !DOUBTED);
        if peers != plain(peers) {
            reached("records: a call stopped a tidier");
            // If this fails, the tidier has finished or been stopped. A later one sees the caller.
            let stopped = self.peers.compare_exchange(peers, plain(peers), SeqCst, SeqCst);
            peers = stopped.unwrap_or_else(|newer| newer);
        }
        // SAFETY: the caller's promise keeps it from being freed.
        unsafe { &*plain(peers) }
    }

    fn spare(&self) -> &Record<H> {
        // SAFETY: it lives as long as `self`.
        unsafe { self.first.cast().as_ref() }
    }

    /// Every record of `peers` but the spare.
    #[inline]
    fn others(peers: &Peers<H::Shared>) -> impl Iterator<Item = NonNull<Record<H>>> {
        peers.pointers(1..peers.count()).map(|(_, shared)| shared.cast())
    }

    /// Takes a free record other than the spare.
    #[inline]
    fn take_free(&self, guest: &Guest<'_>) -> Option<&Record<H>> {
        // Bound: the number of records.
        for record in Self::others(self.peers(guest)) {
            // SAFETY: a record is not freed beside a guest, nor while it is taken.
            let record = unsafe { record.as_ref() };
            if record.try_take() {
                return Some(record);
            }
        }
        None
    }

    /// Makes a record that is taken, and shows it to its peers.
    fn make(&self, guest: &Guest<'_>) -> Result<&Record<H>, OutOfMemory> {
        let record = allocate(Layout::new::<Record<H>>())?.cast::<Record<H>>();
        // SAFETY: just allocated for a record, which is freed only if it was never shared.
        unsafe {
            record.write(Record::new(State::Taken));
            let peers = self.peers(guest);
            let number = |id| record.as_ref().ids[peers.parity()].set(id);
            peers.add(record.cast(), self.limit, number).inspect_err(|_| Record::free(record))?;
            // A tidier that has overlooked it sees this.
            peers.next_serial();
            Ok(record.as_ref())
        }
    }

    /// The records of `peers` that are visiting, each at some moment of this call.
    fn visitors<'a>(peers: &'a Peers<H::Shared>) -> impl Iterator<Item = &'a Record<H>>
    where
        H: 'a,
    {
        // SAFETY: records live as long as their list.
        let all = peers.pointers(0..peers.count()).map(|(_, at)| unsafe { at.cast().as_ref() });
        // Bound: the number of records.
        all.filter(|record: &&Record<H>| record.is_visiting.load(SeqCst))
    }

    /// Frees a list of peers, but not its records.
    ///
    /// # Safety
    /// It is one of these records' lists, and nobody can reach it.
    unsafe fn free_peers(&self, peers: NonNull<Peers<H::Shared>>) {
        // SAFETY: the caller's promise. The first list's memory goes with the spare's.
        unsafe {
            peers.drop_in_place();
            if !ptr::eq(peers.as_ptr(), &raw const (*self.first.as_ptr()).peers) {
                deallocate(peers.cast(), Layout::new::<Peers<H::Shared>>());
            }
        }
    }
}

impl<H: Host> Drop for Records<H> {
    fn drop(&mut self) {
        // SAFETY: no call or lease outlives the host.
        unsafe {
            let peers = NonNull::new_unchecked(self.peers.load(SeqCst));
            Self::others(peers.as_ref()).for_each(|record| Record::free(record));
            self.free_peers(peers);
            self.first.cast::<Record<H>>().drop_in_place();
            deallocate(self.first.cast(), Layout::new::<First<H>>());
        }
    }
}
