//! A thread record: what others read to help its holder, and what only the holder uses.

use core::cell::Cell;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use wcq_sync::raw::Pacer;
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

use super::block::{Block, Trash};
use super::hazard::Hazard;
use super::pool::RecordId;

/// The words of a request on a ring. `wcq-ring` gives them their meaning.
#[allow(missing_docs)]
#[derive(Default)]
pub struct RequestWords {
    pub status: AtomicU64,
    pub serial: AtomicU64,
    pub offset: AtomicU64,
    pub ring: AtomicUsize,
    pub index: AtomicU32,
}

/// The words of a turn on a list. `wcq-turnlist` gives them their meaning.
#[allow(missing_docs)]
#[derive(Default)]
pub struct ListWords {
    pub to_link: AtomicPtr<()>,
    pub linking_on: AtomicUsize,
    pub turn: AtomicPtr<()>,
    pub waiting_on: AtomicUsize,
    pub turns_opened: AtomicU64,
}

/// The part of a record that only its holder uses.
#[derive(Default)]
pub struct Local {
    pub(super) id: Cell<RecordId>,
    /// When the holder pauses.
    pub pacer: Pacer,
    /// The address of the ring or queue from which the holder's latest pop got something, or zero.
    pub flowing: Cell<usize>,
    /// How many pops in a row have, among a crowd.
    pub streak: Cell<u8>,
    /// The address of the ring that took the holder's latest push among a crowd, or zero.
    pub pushing: Cell<usize>,
    /// For each end of a queue.
    pub shares: [Share; 2],
}

/// What tells a thread its share of the calls at one end of a queue.
#[derive(Default)]
pub struct Share {
    /// The holder's calls since it last looked, but for those that a cell of its own has counted.
    pub own: Cell<u32>,
    /// The address of the queue that it looked at.
    pub queue: Cell<usize>,
    /// How many looks at other queues it has passed over since.
    pub strays: Cell<u8>,
    /// What the holder's cell there had counted.
    pub counted: Cell<u32>,
    /// The calls that the queue had counted, unless the holder has paused since.
    pub all: Cell<Option<u32>>,
}

impl Share {
    /// Counts the holder's calls.
    #[inline(always)]
    pub fn count(&self, calls: usize) {
        self.own.set(self.own.get().wrapping_add(calls as u32));
    }
}

/// What one call needs, on any queue. A record is never freed.
#[repr(C, align(64))]
#[derive(Default)]
pub struct Record {
    /// Protects the node at a list's Head, and stays set between calls.
    pub head: Hazard,
    /// The same for Tail.
    pub tail: Hazard,
    /// Protects Head's successor, during a call.
    pub next: Hazard,
    pub(super) trash: Trash,
    local: Local,
    pub(super) claim: Claim,
    /// For a call that interrupts the thread which keeps this record.
    pub(super) standby: Standby,
    /// The holder's request on a ring.
    pub request: RequestWords,
    /// The holder's turn on a list.
    pub list: ListWords,
}

// SAFETY: `local` is reached only through a `Held`, and passes from holder to holder.
unsafe impl Sync for Record {}

impl Record {
    /// All three.
    #[inline]
    pub fn hazards(&self) -> [&Hazard; 3] {
        [&self.head, &self.tail, &self.next]
    }
}

/// The right to hold one record.
#[derive(Default)]
pub(super) struct Claim(AtomicBool);

impl Claim {
    #[inline]
    pub fn try_take(&self) -> bool {
        !self.0.load(SeqCst) && !self.0.swap(true, SeqCst)
    }

    #[inline]
    pub fn give_back(&self) {
        // Ordering: pairs with the swap by whoever takes it next, who gets the record's private part.
        // There is no other handshake: a call that sees it taken looks further.
        self.0.store(false, Release);
    }
}

/// A place for a record that has been set aside, so that some call is sure to find one.
#[derive(Default)]
pub(super) struct Standby {
    pub record: AtomicPtr<Record>,
    pub claim: Claim,
}

impl Standby {
    pub fn get(&self) -> Option<&'static Record> {
        // SAFETY: records are never freed.
        NonNull::new(self.record.load(SeqCst)).map(|record| unsafe { record.as_ref() })
    }

    /// The record, with the claim to give back, unless there is none or a call is using it.
    pub fn try_take(&self) -> Option<(Held<'_>, &Claim)> {
        self.get().filter(|_| self.claim.try_take())?;
        // SAFETY: the claim is the right to hold it.
        let held = self.get().map(|record| unsafe { Held::new(record) });
        if held.is_none() {
            self.claim.give_back();
        }
        held.map(|held| (held, &self.claim))
    }

    /// Returns the record to the pool, unless there is none or a call is using it.
    pub fn dismiss(&self) {
        if let Some((held, claim)) = self.try_take() {
            self.record.store(ptr::null_mut(), SeqCst);
            held.free_garbage();
            held.record().claim.give_back();
            claim.give_back();
        }
    }
}

/// Whether a call may free memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freeing {
    /// It may.
    Allowed,
    /// It leaves that to a later call, since its queue has promised to keep out of the allocator.
    Deferred,
}

/// A record that the running call has to itself.
#[derive(Clone, Copy)]
pub struct Held<'a>(&'static Record, PhantomData<&'a Local>);

impl<'a> Held<'a> {
    /// # Safety
    /// Nobody else holds `record` while the result is used.
    #[inline(always)]
    pub(super) unsafe fn new(record: &'static Record) -> Self {
        Self(record, PhantomData)
    }

    /// The part that others read.
    #[inline(always)]
    pub fn record(self) -> &'static Record {
        self.0
    }

    /// The private part.
    #[inline(always)]
    pub fn local(self) -> &'a Local {
        &self.0.local
    }

    /// The record's number.
    #[inline(always)]
    pub fn id(self) -> RecordId {
        self.local().id.get()
    }

    /// Frees `garbage` and one block of the trash, or else adds `garbage` to the trash.
    ///
    /// It follows each move of a hazard, and a move gives at most one block. So the trash shrinks
    /// on other queues as fast as the hazards that were set there can make it grow.
    #[inline(always)]
    pub fn dispose(self, garbage: Option<Block>, freeing: Freeing) {
        match (freeing, garbage) {
            (Freeing::Allowed, _garbage) => self.0.trash.free_one(),
            (Freeing::Deferred, Some(block)) => self.0.trash.add(block),
            (Freeing::Deferred, None) => {}
        }
    }

    /// Frees the trash, and whatever only this record keeps from being freed. It is not wait-free.
    #[inline]
    pub fn free_garbage(self) {
        self.0.hazards().into_iter().for_each(|hazard| drop(hazard.clear_if_marked()));
        self.0.trash.free_all();
    }
}
