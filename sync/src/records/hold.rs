//! One call's sole use of one record.

use core::alloc::Layout;
use core::cell::Cell;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use super::state::{AtomicState, State};
use super::{Host, Peers, Record, RecordId, Records};
use crate::counted::Counted;
use crate::facade::atomic::Ordering::SeqCst;
use crate::facade::{reached, spin_loop};
use crate::guests::Guest;
use crate::memory::OutOfMemory;
use crate::thread::{HAS_SLOTS, Key, Outermost, Shelf, Terms, interrupted_lease};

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

/// What a borrower does when only the spare is free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preference {
    /// It makes a record, so that a call which interrupts it still finds the spare.
    Allocate,
    /// It takes the spare.
    Spare,
}

/// The sole use of one record, for one call.
pub struct Hold<'a, H: Host + 'a> {
    /// Not a reference, since a function that was given the hold may end it and then free the record.
    record: NonNull<Record<H>>,
    /// What to give back when the call ends, unless the record is leased.
    loan: Option<&'a AtomicState>,
    /// Set once the call is visiting.
    peers: Cell<Option<&'a Peers<H::Shared>>>,
    outermost: Option<Outermost>,
}

impl<'a, H: Host> Hold<'a, H> {
    #[inline(always)]
    fn new(record: &'a Record<H>, loan: Option<&'a AtomicState>, call: Option<Outermost>) -> Self {
        Self { record: record.into(), loan, peers: Cell::new(None), outermost: call }
    }

    #[inline(always)]
    fn record(&self) -> &'a Record<H> {
        // SAFETY: a record is not freed while it is held.
        unsafe { self.record.as_ref() }
    }

    /// The record that this thread leases under `key`, if it has one.
    ///
    /// # Safety
    /// Every lease under `key` is of an `H`, and this thread's is not ended while the hold lasts.
    #[inline(always)]
    pub unsafe fn leased(key: Key, shelf: &Shelf, outermost: Outermost) -> Result<Self, Outermost> {
        match outermost.find_lease(key, shelf) {
            // SAFETY: the caller's promise. The lease keeps the record alive.
            Some(record) => Ok(Self::new(unsafe { record.cast().as_ref() }, None, Some(outermost))),
            None => Err(outermost),
        }
    }

    /// As [`Self::leased`] for this thread's outermost call, but it only finds a lease that it has
    /// found lately.
    ///
    /// # Safety
    /// As for [`Self::leased`].
    #[inline(always)]
    pub unsafe fn recent(key: Key, shelf: &Shelf) -> Option<Self> {
        let outermost = Outermost::begin()?;
        // SAFETY: the caller's promise. The lease keeps the record alive.
        let record = unsafe { outermost.recent_lease(key, shelf)?.cast().as_ref() };
        Some(Self::new(record, None, Some(outermost)))
    }

    /// Borrows a record: the thread's standby, a free one, the spare or a new one.
    ///
    /// `outermost` is `None` in a call that interrupted another. It is taken only on success.
    /// The flag says whether the record is new.
    ///
    /// # Safety
    /// `host` is in a [`Counted`] that outlives `'a`, and every lease under `key` is of an `H`.
    pub unsafe fn borrow(
        (host, key): (NonNull<H>, Key),
        guest: &Guest<'_>,
        preference: Preference,
        outermost: &mut Option<Outermost>,
    ) -> Result<(Self, bool), OutOfMemory> {
        // SAFETY: the caller's promise.
        let records: &'a Records<H> = unsafe { host.as_ref() }.records();
        // SAFETY: the caller's promise.
        let standby = outermost.is_none().then(|| unsafe { Self::standby(host, key) });
        if let Some(standby) = standby.flatten() {
            return Ok((standby, false));
        }
        reached("records: borrowed");
        let spare = || Some(records.spare()).filter(|spare| spare.try_take());
        let spare_first = preference == Preference::Spare || outermost.is_none() || !HAS_SLOTS;
        let free = spare_first.then(spare).flatten().or_else(|| records.take_free(guest));
        let record = match free {
            Some(record) => record,
            None => records.make(guest).or_else(|error| spare().ok_or(error))?,
        };
        record.host.set(host);
        Ok((Self::new(record, Some(&record.state), outermost.take()), free.is_none()))
    }

    /// As [`Self::borrow`], but it outlasts a lack of memory.
    ///
    /// # Safety
    /// As for [`Self::borrow`].
    pub unsafe fn borrow_patiently(
        host: (NonNull<H>, Key),
        guest: &Guest<'_>,
        preference: Preference,
        mut outermost: Option<Outermost>,
    ) -> (Self, bool) {
        // No bound, and the one documented exception: it repeats only while the allocator refuses a
        // record and other calls hold every one.
        loop {
            // SAFETY: the caller's promise.
            match unsafe { Self::borrow(host, guest, preference, &mut outermost) } {
                Ok(borrowed) => return borrowed,
                Err(_) => spin_loop(),
            }
        }
    }

    /// Borrows a record if one is free, for a call that takes no lease.
    ///
    /// # Safety
    /// `host` is in a [`Counted`] that outlives `'a`.
    #[inline]
    pub unsafe fn try_borrow(
        host: NonNull<H>,
        guest: &Guest<'_>,
        preference: Preference,
    ) -> Option<Self> {
        // SAFETY: the caller's promise.
        let records: &'a Records<H> = unsafe { host.as_ref() }.records();
        let may_take = |spare: &&Record<H>| preference == Preference::Spare && spare.try_take();
        let record = records.take_free(guest).or_else(|| Some(records.spare()).filter(may_take))?;
        record.host.set(host);
        Some(Self::new(record, Some(&record.state), None))
    }

    /// The standby of the interrupted thread's lease, unless an interrupted call is using it.
    ///
    /// # Safety
    /// As for [`Self::borrow`].
    unsafe fn standby(host: NonNull<H>, key: Key) -> Option<Self> {
        // SAFETY: the caller's promise. Only the interrupted call could end the lease.
        let own: &'a Record<H> = unsafe { interrupted_lease(key)?.cast().as_ref() };
        // SAFETY: a standby lasts as long as its lease.
        let standby = unsafe { own.standby.load(SeqCst).as_ref() }?;
        (own.host.get() == host && own.standby_state.try_take()).then(|| {
            reached("records: borrowed the thread's standby");
            Self::new(standby, Some(&own.standby_state), None)
        })
    }

    /// The record's owner.
    #[inline(always)]
    pub fn host(&self) -> &'a H {
        // SAFETY: a lease keeps it alive, and a borrower has vouched for it.
        unsafe { self.record().host.get().as_ref() }
    }

    /// The record's shared part.
    #[inline(always)]
    pub fn shared(&self) -> &H::Shared {
        &self.record().shared
    }

    /// The record's private part.
    #[inline(always)]
    pub fn local(&self) -> &H::Local {
        &self.record().local
    }

    /// Whether this call may have interrupted another, which may be in the allocator.
    pub fn is_nested(&self) -> bool {
        self.outermost.is_none()
    }

    /// Whether the record stays the thread's after this call.
    pub fn is_leased(&self) -> bool {
        self.loan.is_none()
    }

    /// The call's thread, unless the call is nested.
    pub fn thread(&self) -> Option<&Outermost> {
        self.outermost.as_ref()
    }

    /// The record as the protocols see it. From the first use, the call is *visiting*.
    #[inline]
    pub fn caller(&self) -> Caller<'_, H::Shared> {
        let peers = self.peers.get().unwrap_or_else(|| {
            self.record().is_visiting.store(true, SeqCst);
            // SAFETY: it is visiting until `leave`, which no `Caller` outlives.
            unsafe { self.host().records().current_peers() }
        });
        self.peers.set(Some(peers));
        let id = self.record().ids[peers.parity()].get();
        Caller { id, record: &self.record().shared, peers, holder: PhantomData }
    }

    /// Ends the visit, if there is one.
    #[inline(always)]
    pub fn leave(&mut self) {
        if self.peers.take().is_some() {
            self.record().is_visiting.store(false, SeqCst);
        }
    }

    /// Whether no other call is visiting, for a moment each.
    pub fn is_only_visitor(&self) -> bool {
        Records::<H>::visitors(self.caller().peers()).all(|other| ptr::eq(other, self.record()))
    }

    /// Keeps a borrowed record for the thread, under `key`. Returns whether it now has that lease.
    ///
    /// It does not if the call is nested, its thread is exiting or has another lease under `key`,
    /// or the record is the spare.
    pub fn lease(&mut self, key: Key) -> Result<bool, OutOfMemory> {
        let is_spare = ptr::eq(self.record(), self.host().records().spare());
        let thread = self.outermost.as_ref().filter(|_| !self.is_leased() && !is_spare);
        let add =
            |thread: &Outermost| thread.add_lease(key, self.record.cast(), &Record::<H>::TERMS);
        if thread.map_or(Ok(false), add)? {
            reached("records: leased");
            // SAFETY: the borrower vouched for it. `Record::end_lease` takes the share back.
            unsafe { Counted::share(self.record().host.get()) }.into_raw();
            self.loan = None;
        }
        Ok(self.is_leased())
    }

    /// Provides a record for one call that interrupts this thread's.
    ///
    /// Without `std` no thread has a lease, so it provides for four calls at once.
    pub fn prepare(&self, guest: &Guest<'_>) -> Result<(), OutOfMemory> {
        let records = self.host().records();
        if !HAS_SLOTS {
            for _ in records.peers(guest).count()..4 {
                records.make(guest)?.state.give_back(State::Clean);
            }
        } else if self.outermost.is_some() && ptr::eq(self.record(), records.spare()) {
            return Err(OutOfMemory(Layout::new::<Record<H>>()));
        } else if self.is_leased() && self.record().standby.load(SeqCst).is_null() {
            let standby = records.take_free(guest).map_or_else(|| records.make(guest), Ok)?;
            standby.host.set(self.record().host.get());
            self.record().standby.store(ptr::from_ref(standby).cast_mut(), SeqCst);
        }
        Ok(())
    }

    /// Ends the use of the record, but not the call.
    pub fn finish(mut self) -> Option<Outermost> {
        self.outermost.take()
    }
}

impl<H: Host> Drop for Hold<'_, H> {
    #[inline(always)]
    fn drop(&mut self) {
        self.leave();
        if let Some(state) = self.loan {
            state.give_back(State::Used);
        }
    }
}

impl<H: Host> Record<H> {
    const TERMS: Terms = Terms { standing: Self::standing, slim: Self::slim, end: Self::end_lease };

    /// # Safety
    /// For all three: `record` is one of these, and the running thread has or had its lease.
    unsafe fn standing(record: NonNull<()>) -> super::Standing {
        // SAFETY: the lease keeps both alive.
        unsafe { record.cast::<Self>().as_ref().host.get().as_ref() }.standing()
    }

    unsafe fn slim(record: NonNull<()>) -> usize {
        // SAFETY: as above.
        unsafe {
            let record = record.cast::<Self>().as_ref();
            record.host.get().as_ref().slim(&record.local)
        }
    }

    unsafe fn end_lease(record: NonNull<()>) {
        // SAFETY: the share is the lease's, and keeps the records alive until they are free.
        unsafe {
            let record = record.cast::<Self>();
            let standby = NonNull::new(record.as_ref().standby.swap(ptr::null_mut(), SeqCst));
            let hold = |at: NonNull<Self>| Hold::new(at.as_ref(), Some(&at.as_ref().state), None);
            let host = Counted::from_raw(record.as_ref().host.get());
            host.end_lease(standby.into_iter().chain([record]).map(hold));
        }
    }
}
