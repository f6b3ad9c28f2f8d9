//! The fast paths: one try on the segment that the thread already protects.

use wcq_ring::raw::{Dry, Mortal, Peek, Popped};
use wcq_sync::raw::Traffic;
use wcq_turnlist::raw::Refused;

use super::call::Lease;
use super::{Engine, Found};

/// How many values a producer must add during a pause for the pause to have been worth it.
const WORTH_A_PAUSE: u64 = 3;

impl<T> Engine<T> {
    /// Appends the value at `value`.
    ///
    /// # Safety
    /// `value` is valid, and counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn push(&self, value: *const T) -> Result<(), Refused> {
        if let Some(lease) = self.records.own()
            && let local = lease.local()
            && let Some(slot) = local.producer.slot()
            // SAFETY: the run is in `tail`, which is protected while the run is not empty.
            && let Some(traffic) = unsafe { local.tail.get().as_ref().ring.try_push(value, slot, &local.producer) }
        {
            lease.shared().tally.pushed(1);
            self.pace(traffic, &lease);
            return Ok(());
        }
        // SAFETY: the caller's promise.
        unsafe { self.push_general(value, 1) }.map(drop)
    }

    /// Moves the oldest value to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write.
    #[inline(always)]
    pub unsafe fn pop(&self, to: *mut T) -> Found {
        if let Some(lease) = self.records.own()
            && let Some(head) = lease.local().head.get()
        {
            // SAFETY: `head` is protected while it is set.
            let ring = unsafe { &head.as_ref().ring };
            match ring.queued().peek() {
                Peek::Ready(front) => {
                    if let Some((slot, traffic)) = front.try_pop(self.records.peers()) {
                        // SAFETY: the slot was just popped, and the consumer counts for `head`.
                        unsafe { ring.take(slot, to, &lease.local().consumer, lease.caller()) };
                        lease.shared().tally.popped(1);
                        self.pace(traffic, &lease);
                        return Found::Value;
                    }
                }
                Peek::Dry(dry) => {
                    if !self.pause_when_dry(dry, &lease) && dry.outcome() == Some(Popped::Empty) {
                        return Found::Empty;
                    }
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.pop_general(to) }
    }

    /// Moves up to `max` of the oldest values to `to` onwards. Zero means that the queue was empty.
    ///
    /// # Safety
    /// `max` is not zero, and `to` is valid for that many writes.
    #[inline]
    pub unsafe fn pop_some(&self, to: *mut T, max: usize) -> usize {
        if let Some(lease) = self.records.own()
            && let Some(head) = lease.local().head.get()
        {
            // SAFETY: `head` is protected while it is set.
            let ring = unsafe { &head.as_ref().ring };
            let mut to = to;
            // SAFETY: each slot was just popped, and at most `max` are.
            let popped = ring.queued().try_pop_batch(max, |slot| unsafe {
                ring.take(slot, to, &lease.local().consumer, lease.caller());
                to = to.add(1);
            });
            if popped > 0 {
                lease.shared().tally.popped(popped);
                return popped;
            }
        }
        // SAFETY: the caller's promise.
        usize::from(unsafe { self.pop(to) } == Found::Value)
    }

    #[inline(always)]
    fn pace(&self, traffic: Traffic, lease: &Lease<'_, T>) {
        if traffic == Traffic::Collided && self.tuning.pauses {
            lease.local().pacer.collided(lease.shared().tally.calls());
        }
    }

    /// A consumer that has just caught up may let its producer get ahead before it reads Tail, which
    /// is the producer's cache line. Returns whether it paused.
    #[inline(always)]
    fn pause_when_dry(&self, dry: Dry<'_, Mortal>, lease: &Lease<'_, T>) -> bool {
        let (pacer, pops) = (&lease.local().pacer, lease.shared().tally.pops());
        pacer.just_ran_dry(pops)
            && self.tuning.pauses
            && pacer.ran_dry(pops, move || dry.is_filled_ahead(WORTH_A_PAUSE))
    }
}
