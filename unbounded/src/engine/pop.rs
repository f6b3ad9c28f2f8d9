//! Popping, and looking for values.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Header, Held, Outermost};
use wcq_ring::raw::{Dry, Lack, MAX_BATCH, Mortal, PopTicket, Ring, Try};
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::reached;
use wcq_turnlist::raw::{End, Links, Node, Popped, Successor};

use super::call::Call;
use super::segment::{Plan, Segment};
use super::{Engine, Pauses};
use crate::aside::{bytes_of, fetch_aside};

/// The outcome of a pop into a place.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    /// The place now holds the oldest value.
    Value,
    Empty,
    Closed,
}

/// The segment that the fast path protects, and any ticket that it has drawn there.
type Tried = Option<(NonNull<Segment>, Option<PopTicket<Mortal>>)>;

impl Engine {
    /// Moves the oldest value to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write of the engine's type.
    #[inline(always)]
    pub unsafe fn pop<T>(&self, to: *mut T, pauses: Pauses) -> Found {
        let (thread, mut tried) = (Outermost::begin(), None);
        if let Some(me) = thread.as_ref().and_then(Outermost::kept) {
            if let Some(head) = self.stand_at(End::Head, me) {
                // SAFETY: the segment is protected, and the caller vouches for `to`.
                match unsafe { head.as_ref().ring.try_get(bytes_of(to).cast_mut()) } {
                    Try::Done(()) => return self.popped(me, 1),
                    Try::Collided(ticket) => tried = Some((head, Some(ticket))),
                    Try::Declined => tried = Some((head, None)),
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe {
            fetch_aside(to, move |to| {
                self.pop_aside(thread, tried, bytes_of(to).cast_mut(), pauses)
            })
        }
    }

    #[inline(always)]
    fn popped(&self, me: Held<'_>, values: usize) -> Found {
        self.pops.add(me, values);
        me.local().flowing.set(ptr::from_ref(self).addr());
        Found::Value
    }

    /// Settles a pop that has collided or found its ring dry, if it can do so without the list.
    ///
    /// # Safety
    /// As for [`Self::pop`].
    #[inline(never)]
    unsafe fn pop_aside(
        &self,
        thread: Option<Outermost>,
        tried: Tried,
        to: *mut [u8],
        pauses: Pauses,
    ) -> Found {
        if let Some(((head, ticket), me)) = tried.zip(thread.as_ref().and_then(Outermost::kept)) {
            // SAFETY: the segment is still protected.
            let ring = unsafe { &head.as_ref().ring };
            match ticket {
                None if self.stays_empty(ring, me, pauses) => return Found::Empty,
                None => {}
                Some(ticket) => {
                    if let Some(entry) = ring.resume_pop(ticket) {
                        // SAFETY: the caller's promise.
                        unsafe { entry.move_to(to) };
                        let found = self.popped(me, 1);
                        self.make_way(me, pauses);
                        return found;
                    }
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.pop_slowly(thread, to) }
    }

    /// Whether a look shows that `ring` is empty and need not be replaced. A consumer that has just
    /// caught up with a producer may first let that get ahead.
    #[inline(always)]
    fn stays_empty(&self, ring: &Ring<Mortal>, me: Held<'_>, pauses: Pauses) -> bool {
        let Some(dry) = ring.dry() else { return false };
        let has_paused = me.local().flowing.replace(0) == ptr::from_ref(self).addr()
            && self.may_pause(pauses)
            && dry.let_a_producer_get_ahead(&me.local().pacer);
        !has_paused && dry.lack() == Some(Lack::Empty) && !self.is_too_large(ring)
    }

    /// Whether an empty queue should give this ring up.
    #[inline]
    fn is_too_large(&self, ring: &Ring<Mortal>) -> bool {
        ring.lap() > self.tuning.min_slots.into() && !self.is_prepared.load(SeqCst)
    }

    /// # Safety
    /// As for [`Self::pop`].
    #[inline(never)]
    unsafe fn pop_slowly(&self, thread: Option<Outermost>, to: *mut [u8]) -> Found {
        match self.list.first() {
            Successor::None => return Found::Empty,
            Successor::Closed => return Found::Closed,
            Successor::Node(_) => {}
        }
        let call = Call { engine: self, hold: self.enter(thread), value: to };
        match self.list.pop(&call) {
            Popped::Value => {}
            // SAFETY: the turn gave us the last entry, and the segment waits for our release.
            Popped::LastEntry(segment) => unsafe {
                segment.as_ref().last_entry().read(to);
                call.hold.dispose(Header::release(segment.cast()));
            },
            Popped::Empty(head) => {
                // A nested call may have come from the allocator.
                if !call.hold.is_nested() && !self.is_prepared.load(SeqCst) {
                    self.replace_if_idle(head, self.tuning.min_slots, &call);
                }
                return Found::Empty;
            }
            Popped::Closed => return Found::Closed,
        }
        self.popped(call.hold.held(), 1)
    }

    /// Tries to replace the ring at `head`, which is protected, if it is empty and has over so many slots.
    #[inline]
    pub(super) fn replace_if_idle(
        &self,
        head: NonNull<Segment>,
        slots: u16,
        call: &Call<'_, *mut [u8]>,
    ) {
        // SAFETY: protected.
        let ring = unsafe { &head.as_ref().ring };
        let is_idle = |dry: Dry<'_, Mortal>| dry.lack() == Some(Lack::Empty) && !dry.sees_a_push();
        if ring.lap() <= slots.into() || !ring.dry().is_some_and(is_idle) {
            return;
        }
        let make = || {
            self.sweep();
            let plan = Plan::holding(slots.into(), call.value.len(), &self.tuning);
            let (node, links) =
                (plan.allocate().ok()?.into_reachable(0), Links::new(call.hold.held().id(), false));
            // SAFETY: the block is new.
            Some(unsafe { plan.build(node, links, &self.tuning) })
        };
        self.list.replace_empty(head, make, call);
    }

    /// Moves up to `max` of the oldest values to `to` onwards. Returns how many; none only if the
    /// queue was empty.
    ///
    /// # Safety
    /// As for [`Self::pop`], with room for that many values, and at least one.
    #[inline]
    pub unsafe fn pop_some<T>(&self, to: *mut T, max: usize) -> usize {
        let mut pauses = Pauses::Allowed;
        let popped = self.on_ring(End::Head, |ring, me| {
            // A batch that followed close behind a producer would hold up each of its writes.
            let is_flowing = me.local().flowing.get() == ptr::from_ref(self).addr();
            if is_flowing
                && self.may_pause(pauses)
                && ring.pause_before_batch(max.min(MAX_BATCH), &me.local().pacer)
            {
                pauses = Pauses::Never;
            }
            // SAFETY: the caller's promise.
            let popped = unsafe { ring.try_get_batch(ptr::slice_from_raw_parts_mut(to, max)) };
            if popped > 0 {
                let _ = self.popped(me, popped);
            }
            popped
        });
        match popped {
            1.. => popped,
            // SAFETY: the caller's promise.
            _ => usize::from(unsafe { self.pop(to, pauses) } == Found::Value),
        }
    }

    /// Whether the queue was empty at some instant of the call. Other calls can make it false.
    pub fn is_empty(&self) -> bool {
        let Successor::Node(_) = self.list.first() else { return true };
        let thread = Outermost::begin();
        if let Some(head) =
            thread.as_ref().and_then(Outermost::kept).and_then(|me| self.stand_at(End::Head, me))
        {
            // SAFETY: the segment is protected.
            match unsafe { head.as_ref() }.ring.dry().map(Dry::lack) {
                None => return false,
                Some(Some(Lack::Empty)) => return true,
                Some(_) => {}
            }
        }
        self.confirm_empty(thread)
    }

    #[inline(never)]
    fn confirm_empty(&self, thread: Option<Outermost>) -> bool {
        let hold = self.enter(thread);
        // If Head moves during the call, a pop is at work.
        let Some(head) = self.list.protect(End::Head, &hold) else { return false };
        // SAFETY: protected.
        let segment = unsafe { head.as_ref() };
        match (segment.ring.confirm_empty(), segment.links().successor()) {
            (None, _) => false,
            (Some(Lack::Last), Successor::Node(next)) => {
                reached("queue: looked past a ring that is used up");
                // No pop works on the next ring while Head stays, so it was no fuller at the first look.
                let is_empty = |next: &Segment| {
                    !next.links().awaits_taker()
                        && !matches!(next.links().successor(), Successor::Node(_))
                        && next.ring.confirm_empty().is_some()
                        && self.list.is_head(head)
                };
                self.list.with_next(head, next, &hold, is_empty).unwrap_or(false)
            }
            (Some(_), _) => true,
        }
    }
}
