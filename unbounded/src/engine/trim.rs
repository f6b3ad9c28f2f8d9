//! Giving up a large ring once the queue has drained.
//!
//! The pop that takes the last value does it, or else the next that finds none. A consumer in a
//! stream leaves it to the second kind, which comes only if a pause has brought nothing.

use wcq_ring::raw::Ring;
use wcq_turnlist::raw::{End, Links};

use super::Engine;
use super::call::Call;
use super::reserve::Provision;
use super::segment::Plan;

impl Engine {
    #[inline(always)]
    pub(super) fn is_large(&self, ring: &Ring) -> bool {
        ring.lap() > self.tuning.min_slots.into()
    }

    /// Whether an empty queue stays on this ring for good.
    #[inline(always)]
    pub(super) fn rests_on(&self, ring: &Ring) -> bool {
        !self.is_large(ring) && !self.is_prepared() || self.provision.is(Provision::Enough)
    }

    /// Whether it stays on it for now.
    #[inline]
    pub(super) fn keeps(&self, ring: &Ring) -> bool {
        self.rests_on(ring) || self.census.is_crowd() && !self.is_prepared()
    }

    #[cold]
    #[inline(never)]
    pub(super) fn trim_after_pop(&self) {
        if !self.provision.is(Provision::Enough) && !self.census.is_crowd() {
            self.trim(&Call::idle(self, self.enter()));
        }
    }

    /// Replaces the ring if it is large and empty. A prepared queue keeps it, and has enough again.
    pub(super) fn trim(&self, call: &Call<'_, *mut [u8]>) {
        self.replace_head(call, |ring| {
            // A nested call may have come from the allocator.
            if self.keeps(ring) || call.hold.is_nested() || !ring.is_idle() {
                return None;
            }
            // A backlog that came in between would drain into the trash.
            if self.provision.change(Provision::Outgrown, Provision::Enough) && !ring.is_idle() {
                self.provision.change(Provision::Enough, Provision::Outgrown);
            }
            (!self.is_prepared()).then(|| self.tuning.plan_for(0))
        });
    }

    /// Tries to replace the ring at Head, if it is empty and `plan` gives a smaller one for it.
    pub(super) fn replace_head(
        &self,
        call: &Call<'_, *mut [u8]>,
        plan: impl FnOnce(&Ring) -> Option<Plan>,
    ) {
        let Some(head) = self.list.protect(End::Head, &call.hold) else { return };
        // SAFETY: protected.
        let ring = unsafe { &head.as_ref().ring };
        let Some(plan) = plan(ring) else { return };
        let make = || {
            self.sweep();
            let node = plan.allocate().ok()?.into_reachable(0);
            // SAFETY: the block is new.
            Some(unsafe { plan.build(node, Links::new(call.hold.held().id(), false)) })
        };
        if ring.lap() > plan.shape.entries && ring.is_idle() {
            self.list.replace_empty(head, make, call);
        }
    }
}
