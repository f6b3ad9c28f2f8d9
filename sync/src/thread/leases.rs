//! A thread's leases, and the allowance of memory that they share.
//!
//! A lease keeps a record, and the segments that the record protects, ready for the thread's next
//! call. Its *weight* is the most that this keeps alive once the queue is empty. When the weights
//! come to more than [`ALLOWANCE`], a hand goes round the leases. It slims each one that it meets
//! for the first time, and ends one that it has slimmed before.

use core::cell::Cell;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU8, Ordering::SeqCst};

use super::table::{Key, Lease, LeaseTable};
use super::{Outermost, exit};
use crate::facade::{rarely, reached};
use crate::memory::OutOfMemory;
use crate::records::Standing;

/// The most bytes that one thread's leases keep alive in queues that are empty.
pub const ALLOWANCE: usize = 2 << 20;

/// What is left of it for weights. The table has up to 16 places of 32 bytes for each lease.
const FOR_WEIGHTS: usize = ALLOWANCE - MOST_LEASES * 512;

/// Each weighed lease counts for at least its share of this many.
const MOST_LEASES: usize = 128;

/// The most leases that one call ends to make room, besides its own.
const MOST_ENDED: usize = 4;

/// How many leases each new one looks at, to end those of queues that are gone.
const LOOKS: usize = 3;

/// The methods of a lease's host, with its type forgotten.
pub(crate) struct Terms {
    pub standing: unsafe fn(NonNull<()>) -> Standing,
    pub slim: unsafe fn(NonNull<()>) -> usize,
    pub end: unsafe fn(NonNull<()>),
}

/// How many leases a thread finds without a search.
const RECENT: usize = 64;

/// Where threads remember their leases on one queue. Queues that get theirs in a row do not clash.
#[derive(Debug, Default)]
pub struct Shelf(AtomicU8);

impl Shelf {
    /// Takes the next place in turn.
    pub fn assign(&self) {
        // Any value is right, so the model checkers need see neither access.
        static NEXT: AtomicU8 = AtomicU8::new(0);
        self.0.store(NEXT.fetch_add(1, SeqCst), SeqCst);
    }

    #[inline(always)]
    fn place(&self) -> usize {
        usize::from(self.0.load(SeqCst)) % RECENT
    }
}

#[derive(Debug)]
#[repr(C)]
pub(super) struct Leases {
    /// The key and record last searched for. A call gets to this record soonest.
    latest: Cell<(Key, NonNull<()>)>,
    /// Some of the table's keys and records, each on the shelf that its queue had.
    recent: [Cell<(Key, NonNull<()>)>; RECENT],
    pub table: LeaseTable,
    weight: Cell<usize>,
    /// The place that the hand is at.
    hand: Cell<usize>,
    /// Calls with no lease since the thread last took one.
    misses: Cell<u32>,
    pub has_exited: Cell<bool>,
}

impl Leases {
    pub const fn new() -> Self {
        Self {
            latest: Cell::new((Key::NEVER, NonNull::dangling())),
            recent: [const { Cell::new((Key::NEVER, NonNull::dangling())) }; RECENT],
            table: LeaseTable::new(),
            weight: Cell::new(0),
            hand: Cell::new(0),
            misses: Cell::new(0),
            has_exited: Cell::new(false),
        }
    }

    /// Moves the hand to the next lease, of which there must be one.
    fn next(&self) -> (Key, Lease) {
        let places = self.table.places();
        // Bound: the number of places.
        loop {
            self.hand.set((self.hand.get() + 1) % places.len());
            let place = &places[self.hand.get()];
            if let Some(key) = place.key() {
                return (key, place.lease.get());
            }
        }
    }

    fn reweigh(&self, key: Key, weight: usize, is_slim: bool) {
        if let Some(place) = self.table.find(key) {
            let old = place.lease.get();
            self.weight.set(self.weight.get() - old.weight as usize + weight);
            place.lease.set(Lease { weight: weight as u32, is_slim, ..old });
        }
    }

    fn forget(&self, key: Key, shelf: u8) {
        for place in [&self.latest, &self.recent[usize::from(shelf)]] {
            if place.get().0 == key {
                place.set((Key::NEVER, NonNull::dangling()));
            }
        }
    }

    fn end(&self, key: Key) {
        if let Some(lease) = self.table.remove(key) {
            self.forget(key, lease.shelf);
            self.weight.set(self.weight.get() - lease.weight as usize);
            // SAFETY: the terms came with the record, and the lease is ended once.
            unsafe { (lease.terms().end)(lease.record) };
        }
    }

    #[cfg(any(feature = "std", wcq_loom))]
    pub fn end_all(&self) {
        // Bound: the number of leases. A call that interrupts this one takes none.
        while self.table.len() > 0 {
            self.end(self.next().0);
        }
    }
}

impl Lease {
    fn terms(&self) -> &'static Terms {
        self.terms.expect("a place with a key has a lease")
    }

    fn standing(&self) -> Standing {
        // SAFETY: the terms came with the record.
        unsafe { (self.terms().standing)(self.record) }
    }
}

impl Outermost {
    /// The record leased under `key`, if it has been found lately.
    #[inline(always)]
    pub(crate) fn recent_lease(&self, key: Key, shelf: &Shelf) -> Option<NonNull<()>> {
        let leases = self.leases()?;
        let (latest, record) = leases.latest.get();
        if latest == key {
            return Some(record);
        }
        // A branch, so that the common case does not wait for the shelf.
        rarely();
        let (recent, record) = leases.recent[shelf.place()].get();
        (recent == key).then_some(record)
    }

    #[inline]
    pub(crate) fn find_lease(&self, key: Key, shelf: &Shelf) -> Option<NonNull<()>> {
        let leases = self.leases()?;
        let place = &leases.table.find(key)?.lease;
        let (lease, shelf) = (place.get(), shelf.place());
        if usize::from(lease.shelf) != shelf {
            leases.forget(key, lease.shelf);
            place.set(Lease { shelf: shelf as u8, ..lease });
        }
        leases.latest.set((key, lease.record));
        leases.recent[shelf].set((key, lease.record));
        Some(lease.record)
    }

    /// Returns false if the thread can take no lease, or has one under `key`.
    pub(crate) fn add_lease(
        &self,
        key: Key,
        record: NonNull<()>,
        terms: &'static Terms,
    ) -> Result<bool, OutOfMemory> {
        let is_able =
            |leases: &&Leases| !leases.has_exited.get() && leases.table.find(key).is_none();
        let Some(leases) = self.leases().filter(is_able).filter(|_| exit::arrange()) else {
            return Ok(false);
        };
        leases.table.insert(
            key,
            Lease { record, terms: Some(terms), weight: 0, is_slim: false, shelf: 0 },
        )?;
        leases.misses.set(0);
        Ok(true)
    }

    /// Counts a call that had no lease. Returns whether to take one now.
    ///
    /// A thread does after `patience` such calls, so one that only passes by leaves nothing behind.
    /// With its allowance nearly used it waits far longer, as each new lease then ends another.
    #[inline]
    pub fn is_due_a_lease(&self, patience: u16) -> bool {
        self.leases().is_some_and(|leases| {
            let is_pressed = leases.weight.get() > FOR_WEIGHTS / 8 * 7;
            let patience = u32::from(patience) * if is_pressed { 1024 } else { 1 };
            leases.misses.replace(leases.misses.get().saturating_add(1)) >= patience
        })
    }

    /// Ends the lease under `key`, if there is one. No hold on it may be left.
    pub fn end_lease(&self, key: Key) {
        self.leases().inspect(|leases| leases.end(key));
    }

    /// Looks at a few leases, and ends those of queues that are gone.
    pub fn end_dead_leases(&self) {
        let Some(leases) = self.leases() else { return };
        for _ in 0..LOOKS.min(leases.table.len()) {
            let (key, lease) = leases.next();
            if lease.standing() == Standing::Ended {
                reached("leases: ended a dead one");
                leases.end(key);
            }
        }
    }

    /// Sets the weight of the lease under `key`, and brings the thread within its allowance.
    ///
    /// That may end the lease, so no hold on it may be left. No lease counts for over a quarter of
    /// the allowance unless `least` says so, so that a few queues of large segments keep theirs.
    pub fn weigh_lease(&self, key: Key, bytes: usize, least: usize) {
        let Some(leases) = self.leases() else { return };
        let weight = bytes.clamp(FOR_WEIGHTS / MOST_LEASES, FOR_WEIGHTS / 4);
        leases.reweigh(key, weight.max(least.min(FOR_WEIGHTS)), false);
        let (mut ended, is_over) = (0, || leases.weight.get() > FOR_WEIGHTS);
        // Bound: two rounds of the hand, in which it slims at most `MOST_LEASES`.
        for _ in 0..2 * leases.table.len() {
            if !is_over() || ended == MOST_ENDED {
                break;
            }
            let (other, lease) = leases.next();
            match lease.standing() {
                Standing::Pinned => leases.reweigh(other, 0, false),
                Standing::Ordinary if other == key || lease.weight == 0 => {}
                Standing::Ordinary if !lease.is_slim => {
                    reached("leases: slimmed one");
                    // SAFETY: the terms came with the record, which no call is using.
                    let saved = unsafe { (lease.terms().slim)(lease.record) };
                    let least = (FOR_WEIGHTS / MOST_LEASES).max(least.min(lease.weight as usize));
                    leases.reweigh(
                        other,
                        (lease.weight as usize).saturating_sub(saved).max(least),
                        true,
                    );
                }
                Standing::Ordinary | Standing::Ended => {
                    reached("leases: ended one to make room");
                    leases.end(other);
                    ended += 1;
                }
            }
        }
        if is_over() {
            leases.end(key);
        }
    }
}
