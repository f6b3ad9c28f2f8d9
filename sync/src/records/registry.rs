//! Records for a queue that has one form, and so keeps each thread's lease until either of them ends.

use super::{Hold, Host, Peers, Preference, Records, Standing};
use crate::counted::Counted;
use crate::facade::atomic::{AtomicBool, Ordering::SeqCst};
use crate::guests::Guests;
use crate::memory::OutOfMemory;
use crate::tally::Tally;
use crate::thread::{Key, Outermost, Shelf};

/// The host of a [`Registry`]'s records.
pub struct Register<S: Default + AsRef<Tally>, L: Default> {
    records: Records<Self>,
    guests: Guests,
    is_dropped: AtomicBool,
    shelf: Shelf,
}

// SAFETY: it has one count of guests, and a registry's records borrow nothing.
unsafe impl<S: Default + AsRef<Tally>, L: Default> Host for Register<S, L> {
    type Shared = S;
    type Local = L;

    fn records(&self) -> &Records<Self> {
        &self.records
    }

    fn standing(&self) -> Standing {
        if self.is_dropped.load(SeqCst) { Standing::Ended } else { Standing::Pinned }
    }

    fn end_lease<'a>(&'a self, holds: impl Iterator<Item = Hold<'a, Self>>) {
        holds.for_each(drop);
        if !self.is_dropped.load(SeqCst) {
            self.records.tidy(&mut self.guests.admit(), |_, _| ());
        }
    }
}

/// A set of records in which each thread has its own from its first call.
pub struct Registry<S: Default + AsRef<Tally>, L: Default>(Counted<Register<S, L>>);

impl<S: Default + AsRef<Tally> + 'static, L: Default + 'static> Registry<S, L> {
    /// Needing more than `limit` records panics.
    pub fn try_new(limit: usize) -> Result<Self, OutOfMemory> {
        let (records, (guests, is_dropped)) = (Records::try_new(limit)?, Default::default());
        let shelf = Shelf::default();
        shelf.assign();
        Counted::try_new(Register { records, guests, is_dropped, shelf }).map(Self)
    }

    /// A record for this call. It outlasts a lack of memory.
    #[inline(always)]
    pub fn enter(&self) -> Hold<'_, Register<S, L>> {
        self.recent().unwrap_or_else(|| self.enter_slowly())
    }

    /// This thread's leased record, if it has used that lately and the call is not nested.
    #[inline(always)]
    pub fn recent(&self) -> Option<Hold<'_, Register<S, L>>> {
        // SAFETY: the key is the register's, whose leases end only with it or their threads.
        unsafe { Hold::recent(self.key(), &self.0.shelf) }
    }

    #[cold]
    #[inline(never)]
    fn enter_slowly(&self) -> Hold<'_, Register<S, L>> {
        // SAFETY: as in `recent`.
        let outermost = match Outermost::begin()
            .map(|call| unsafe { Hold::leased(self.key(), &self.0.shelf, call) })
        {
            Some(Ok(hold)) => return hold,
            Some(Err(outermost)) => Some(outermost),
            None => None,
        };
        let mut hold = self.borrow(Preference::Allocate, outermost);
        if hold.lease(self.key()).is_ok_and(|is_leased| is_leased) {
            hold.thread().inspect(|thread| thread.end_dead_leases());
        }
        hold
    }

    /// A record that needs no memory when no other call is in flight.
    pub fn enter_exclusive(&self) -> Hold<'_, Register<S, L>> {
        self.borrow(Preference::Spare, None)
    }

    fn borrow(&self, preference: Preference, call: Option<Outermost>) -> Hold<'_, Register<S, L>> {
        let (host, guest) = ((self.0.as_raw(), self.key()), self.0.guests.admit());
        // SAFETY: `self` owns the register, and the key is that register's.
        unsafe { Hold::borrow_patiently(host, &guest, preference, call) }.0
    }

    /// Does the allocation of this thread's first call, and of one call that interrupts it.
    pub fn prepare(&self) -> Result<(), OutOfMemory> {
        let mut hold = self.enter();
        hold.lease(self.key())?;
        hold.prepare(&self.0.guests.admit())
    }

    /// Looks at all records, with none of the caller's own.
    pub fn with_peers<R>(&self, look: impl FnOnce(&Peers<S>) -> R) -> R {
        self.0.guests.read(|guest| look(self.0.records.peers(guest)))
    }
}

impl<S: Default + AsRef<Tally>, L: Default> Registry<S, L> {
    #[inline(always)]
    fn key(&self) -> Key {
        Key::of(self.0.as_raw())
    }
}

impl<S: Default + AsRef<Tally>, L: Default> Drop for Registry<S, L> {
    fn drop(&mut self) {
        self.0.is_dropped.store(true, SeqCst);
        if !self.0.is_alone() {
            Outermost::begin().inspect(|thread| thread.end_lease(self.key()));
        }
    }
}
