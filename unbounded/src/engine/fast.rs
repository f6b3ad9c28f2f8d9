//! The fast paths: one try on the segment that the thread already protects.
//!
//! `push` and `pop` are inlined into users' code. Each rare case is a function of its own that
//! finishes the call, so that the common case keeps nothing alive across a call.

use wcq_ring::raw::{Index, Mortal, Peek, PopTicket, PushTicket, Try, ValueRing};
use wcq_sync::raw::Side;
use wcq_turnlist::raw::Refused;

use super::call::Lease;
use super::{Engine, Found};

/// The ring of the lease's run of slots, with the next of those slots.
#[inline(always)]
fn tail<'a, T>(lease: &'a Lease<'_, T>) -> Option<(&'a ValueRing<T>, Index)> {
    let slot = lease.local().producer.slot()?;
    // SAFETY: `tail` is protected while the run is not empty.
    Some((unsafe { &lease.local().tail.get().as_ref().ring }, slot))
}

/// The ring that the lease's consumer counts for.
#[inline(always)]
fn head<'a, T>(lease: &'a Lease<'_, T>) -> Option<&'a ValueRing<T>> {
    // SAFETY: `head` is protected while it is set.
    lease.local().head.get().map(|head| unsafe { &head.as_ref().ring })
}

#[inline(always)]
fn pushed<T>(lease: &Lease<'_, T>) {
    lease.local().producer.used(1);
    lease.shared().tally.pushed(1);
}

/// Ends a pop whose entry gave it `slot`.
///
/// # Safety
/// `ring` is the lease's head, the caller has no request open, and `to` is valid for a write.
#[inline]
pub(super) unsafe fn take<T>(ring: &ValueRing<T>, slot: Index, to: *mut T, lease: &Lease<'_, T>) {
    // SAFETY: the caller's promise.
    unsafe {
        ring.read(slot, to);
        ring.release(slot, &lease.local().consumer, lease.caller());
    }
    lease.shared().tally.popped(1);
}

impl<T> Engine<T> {
    /// Appends the value at `value`.
    ///
    /// # Safety
    /// `value` is valid, and counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn push(&self, value: *const T) -> Result<(), Refused> {
        if let Some(lease) = self.records.own(Side::Producer)
            && let Some((ring, slot)) = tail(&lease)
        {
            // SAFETY: the slot is the producer's, and the caller vouches for the value.
            unsafe { ring.write(slot, value) };
            match ring.queued().try_push(slot) {
                Try::Done(()) => {
                    pushed(&lease);
                    return Ok(());
                }
                Try::Collided(ticket) => {
                    // SAFETY: the caller's promise.
                    return unsafe { self.push_collided(lease, ticket, value) };
                }
                Try::Declined => {}
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.push_general(value, 1) }.map(drop)
    }

    /// # Safety
    /// As for [`Self::push`], whose try drew `ticket`.
    #[cold]
    #[inline(never)]
    unsafe fn push_collided(
        &self,
        lease: Lease<'_, T>,
        ticket: PushTicket<Mortal>,
        value: *const T,
    ) -> Result<(), Refused> {
        let (ring, slot) = tail(&lease).expect("a ticket was drawn");
        if ring.queued().resume_push(ticket, slot) {
            pushed(&lease);
            self.pause_after_collision(ring, &lease);
            return Ok(());
        }
        drop(lease);
        // SAFETY: the caller's promise.
        unsafe { self.push_general(value, 1) }.map(drop)
    }

    /// Moves the oldest value to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write.
    #[inline(always)]
    pub unsafe fn pop(&self, to: *mut T) -> Found {
        if let Some(lease) = self.records.own(Side::Consumer)
            && let Some(ring) = head(&lease)
        {
            if let Some(lull) = lease.local().lull.get() {
                if ring.queued().is_still_empty(lull) {
                    return Found::Empty;
                }
            } else if let Peek::Ready(front) = ring.queued().peek() {
                match front.try_pop() {
                    // SAFETY: the slot was just popped, and the caller vouches for `to`.
                    Try::Done(slot) => unsafe {
                        ring.read(slot, to);
                        lease.shared().tally.popped(1);
                        if !lease.local().consumer.try_count(slot) {
                            Self::release(lease, slot);
                        }
                        return Found::Value;
                    },
                    Try::Collided(ticket) => {
                        // SAFETY: the caller's promise.
                        return unsafe { self.pop_collided(lease, ticket, to) };
                    }
                    Try::Declined => {}
                }
            }
            // SAFETY: the caller's promise.
            return unsafe { self.pop_dry(lease, to) };
        }
        // SAFETY: the caller's promise.
        unsafe { self.pop_general(to) }
    }

    /// # Safety
    /// The caller has popped and read `slot` of the lease's head.
    #[cold]
    #[inline(never)]
    unsafe fn release(lease: Lease<'_, T>, slot: Index) {
        let ring = head(&lease).expect("a slot was popped");
        // SAFETY: the caller's promise.
        unsafe { ring.release(slot, &lease.local().consumer, lease.caller()) }
    }

    /// # Safety
    /// As for [`Self::pop`], whose try drew `ticket`.
    #[cold]
    #[inline(never)]
    unsafe fn pop_collided(
        &self,
        lease: Lease<'_, T>,
        ticket: PopTicket<Mortal>,
        to: *mut T,
    ) -> Found {
        let ring = head(&lease).expect("a ticket was drawn");
        if let Some(slot) = ring.queued().resume_pop(ticket, self.records.peers()) {
            // SAFETY: the slot was just popped, and the caller vouches for `to`.
            unsafe { take(ring, slot, to, &lease) };
            self.pause_after_collision(ring, &lease);
            return Found::Value;
        }
        drop(lease);
        // SAFETY: the caller's promise.
        unsafe { self.pop_general(to) }
    }

    /// Pops at the start or the end of a lull.
    ///
    /// # Safety
    /// As for [`Self::pop`].
    #[cold]
    #[inline(never)]
    unsafe fn pop_dry(&self, lease: Lease<'_, T>, to: *mut T) -> Found {
        let (ring, local) = (head(&lease).expect("the fast path had a ring"), lease.local());
        let peek = ring.queued().peek();
        // A consumer that has just caught up may let its producer get ahead before it reads Tail,
        // which is the producer's cache line.
        let paused = matches!(peek, Peek::Dry(dry) if local.lull.get().is_none()
            && self.tuning.pauses
            && local.pacer.ran_dry(|values| dry.is_filled_ahead(values.into())));
        match if paused { ring.queued().peek() } else { peek } {
            Peek::Dry(dry) => {
                if let Some(lull) = dry.lull() {
                    local.lull.set(Some(lull));
                    return Found::Empty;
                }
            }
            // The general path never pauses, which keeps a call to one pause.
            Peek::Ready(_) if paused => {}
            Peek::Ready(front) => {
                local.lull.set(None);
                match front.try_pop() {
                    Try::Done(slot) => {
                        // SAFETY: the slot was just popped, and the caller vouches for `to`.
                        unsafe { take(ring, slot, to, &lease) };
                        return Found::Value;
                    }
                    Try::Collided(ticket) => {
                        // SAFETY: the caller's promise.
                        return unsafe { self.pop_collided(lease, ticket, to) };
                    }
                    Try::Declined => {}
                }
            }
        }
        drop(lease);
        // SAFETY: the caller's promise.
        unsafe { self.pop_general(to) }
    }

    /// Moves up to `max` of the oldest values to `to` onwards. Zero means that the queue was empty.
    ///
    /// # Safety
    /// `max` is not zero, and `to` is valid for that many writes.
    #[inline]
    pub unsafe fn pop_some(&self, to: *mut T, max: usize) -> usize {
        if let Some(lease) = self.records.own(Side::Consumer)
            && let Some(ring) = head(&lease)
        {
            let mut to = to;
            // SAFETY: each slot was just popped, and at most `max` are.
            let popped = ring.queued().try_pop_batch(max, |slot| unsafe {
                ring.read(slot, to);
                ring.release(slot, &lease.local().consumer, lease.caller());
                to = to.add(1);
            });
            if popped > 0 {
                lease.local().lull.set(None);
                lease.shared().tally.popped(popped);
                return popped;
            }
        }
        // SAFETY: the caller's promise.
        usize::from(unsafe { self.pop(to) } == Found::Value)
    }

    fn pause_after_collision(&self, ring: &ValueRing<T>, lease: &Lease<'_, T>) {
        if self.tuning.pauses {
            ring.queued().make_way(&lease.local().pacer, 1);
        }
    }
}
