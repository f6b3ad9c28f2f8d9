//! Popping, and looking for values.

use core::mem::MaybeUninit;

use wcq_hazard::raw::{Header, Held, Outermost};
use wcq_ring::raw::{Dry, Got, Lack, MAX_BATCH, PopTicket, Ring};
use wcq_sync::raw::{bytes_of, rarely, reached};
use wcq_turnlist::raw::{End, Node, Popped, Successor};

use super::call::Call;
use super::segment::Segment;
use super::{Engine, Pauses};

/// The outcome of a pop into a place.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    /// The place now holds the oldest value.
    Value,
    Empty,
    Closed,
}

impl Engine {
    /// Moves the oldest value to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write of the engine's type.
    #[inline(always)]
    pub unsafe fn pop<T>(&self, to: *mut T, pauses: Pauses) -> Found {
        let to = bytes_of(to);
        if let Some(mut thread) = Outermost::begin() {
            if let Some((me, Segment { ring, .. })) = self.stand_at(End::Head, &mut thread) {
                let is_in_a_stream = || me.local().pacer.is_in_a_stream();
                // SAFETY: the caller's promise.
                let ticket = match unsafe { ring.try_get(to) } {
                    Got::Value(taken) => {
                        let may_trim = self.is_large(ring) && !taken.has_follower();
                        let found = self.popped(me, 1);
                        if may_trim && !is_in_a_stream() {
                            drop(thread);
                            self.trim_after_pop();
                        }
                        return found;
                    }
                    Got::Idle
                        if self.rests_on(ring) && !(is_in_a_stream() && self.flows_to(me)) =>
                    {
                        me.local().flowing.set(0);
                        return Found::Empty;
                    }
                    Got::Collided(ticket) => Some(ticket),
                    Got::Idle | Got::Declined => None,
                };
                rarely();
                // SAFETY: the caller's promise.
                if let Some(found) = unsafe { self.pop_aside(me, ring, ticket, to, pauses) } {
                    return found;
                }
            }
        }
        rarely();
        // SAFETY: the caller's promise.
        unsafe { self.pop_slowly(to) }
    }

    #[inline(always)]
    pub(super) fn popped(&self, me: Held<'_>, values: usize) -> Found {
        self.count(End::Head, me, values);
        me.local().flowing.set(self.address());
        Found::Value
    }

    /// Whether the latest pop with this record got a value here.
    #[inline(always)]
    pub(super) fn flows_to(&self, me: Held<'_>) -> bool {
        me.local().flowing.get() == self.address()
    }

    /// Settles a pop that has collided or found its ring dry, if it can do so without the list.
    ///
    /// # Safety
    /// As for [`Self::pop`]. Any ticket is from `ring`.
    #[inline(never)]
    unsafe fn pop_aside(
        &self,
        me: Held<'_>,
        ring: &Ring,
        ticket: Option<PopTicket>,
        to: *mut [u8],
        pauses: Pauses,
    ) -> Option<Found> {
        let has_met = ticket.is_some();
        let entry = match ticket {
            Some(ticket) => ring.resume_pop(ticket),
            None if ring.is_remapped() || self.is_large(ring) && self.census.is_crowd() => {
                self.pop_in_a_crowd(ring, me)
            }
            None => None,
        };
        let Some(entry) = entry else {
            return (!has_met && self.stays_empty(ring, me, pauses)).then_some(Found::Empty);
        };
        // SAFETY: the caller's promise.
        unsafe { entry.move_to(to) };
        let found = self.popped(me, 1);
        self.make_way(End::Head, ring, me, pauses);
        Some(found)
    }

    /// Whether a look shows that `ring` is empty and need not be replaced. A consumer that has just
    /// caught up with a producer may first let that get ahead.
    #[inline(always)]
    fn stays_empty(&self, ring: &Ring, me: Held<'_>, pauses: Pauses) -> bool {
        let Some(dry) = ring.dry() else { return false };
        if dry.sees_a_push() {
            self.leave_if_packed(ring);
        }
        let has_paused = me.local().flowing.replace(0) == self.address()
            && self.let_a_producer_get_ahead(ring, me, pauses);
        !has_paused && dry.lack() == Some(Lack::Empty) && self.keeps(ring)
    }

    /// Perhaps pauses, for a consumer that has caught up. Returns whether it did.
    #[inline]
    fn let_a_producer_get_ahead(&self, ring: &Ring, me: Held<'_>, pauses: Pauses) -> bool {
        let pacer = &me.local().pacer;
        let has_paused = self.may_pause(pauses) && ring.let_a_producer_get_ahead(pacer);
        if has_paused && pacer.is_in_a_stream() {
            let _ = self.spread_counts();
        }
        has_paused
    }

    /// # Safety
    /// As for [`Self::pop`].
    #[inline(never)]
    unsafe fn pop_slowly(&self, to: *mut [u8]) -> Found {
        match self.list.first() {
            Successor::None => return Found::Empty,
            Successor::Closed => return Found::Closed,
            Successor::Node(_) => {}
        }
        let call = Call::new(self, self.enter(), to);
        let found = match self.list.pop(&call) {
            Popped::Value => self.popped(call.hold.held(), 1),
            // SAFETY: the turn gave us the last entry, and the segment waits for our release.
            Popped::LastEntry(segment) => unsafe {
                segment.as_ref().last_entry().read(to);
                call.hold.dispose(Header::release(segment.cast()));
                self.popped(call.hold.held(), 1)
            },
            Popped::Empty => Found::Empty,
            Popped::Closed => return Found::Closed,
        };
        if found == Found::Empty || !call.hold.held().local().pacer.is_in_a_stream() {
            self.trim(&call);
        }
        found
    }

    /// Moves some of the oldest values to the start of `room`. Returns how many; none only if the
    /// queue was empty.
    ///
    /// # Safety
    /// `room` is for the engine's type, and is not empty.
    #[inline]
    pub unsafe fn pop_some<T>(&self, room: &mut [MaybeUninit<T>]) -> usize {
        // A batch is drawn by compare-and-swap, which in a crowd fails at a cost to all.
        if let Some((hold, head)) =
            (!self.census.is_crowd()).then(|| self.enter_at(End::Head)).flatten()
        {
            let call = Call::idle(self, hold);
            // SAFETY: protected.
            let (ring, me) = (unsafe { &head.as_ref().ring }, call.hold.held());
            // SAFETY: the caller's promise.
            if let popped @ 1.. = unsafe { ring.try_get_batch(room) } {
                let _ = self.popped(me, popped);
                if !self.list.members.is_busy() {
                    self.census.report_batch(popped);
                }
                // A batch that followed close behind a producer would hold up each of its writes.
                // A nested call may have come from the allocator.
                if popped < room.len().min(MAX_BATCH) && !call.hold.is_nested() {
                    self.let_a_producer_get_ahead(ring, me, Pauses::Allowed);
                }
                if !me.local().pacer.is_in_a_stream() {
                    self.trim(&call);
                }
                return popped;
            }
        }
        // SAFETY: the caller's promise.
        usize::from(unsafe { self.pop(room[0].as_mut_ptr(), Pauses::Allowed) } == Found::Value)
    }

    /// Runs `look` on the segment at Head, if the thread's record can protect that at once.
    #[inline(always)]
    fn look_at_head<R>(&self, look: impl FnOnce(&Segment) -> Option<R>) -> Option<R> {
        look(self.stand_at(End::Head, &mut Outermost::begin()?)?.1)
    }

    /// Roughly how many values there are, or `enough` if there are that many. Unlike [`Self::len`],
    /// it seldom reads a line that producers write.
    #[cfg(feature = "injector")]
    pub fn backlog_up_to(&self, enough: u16) -> usize {
        let in_one_ring = |head: &Segment| {
            let is_last = || matches!(head.links().successor(), Successor::None);
            Some(head.ring.backlog_up_to(enough))
                .filter(|backlog| *backlog >= enough.into() || is_last())
        };
        self.look_at_head(in_one_ring).unwrap_or_else(|| self.len())
    }

    /// Whether the queue was empty at some instant of the call. Other calls can make it false.
    pub fn is_empty(&self) -> bool {
        let at_a_look = |head: &Segment| match head.ring.dry().map(Dry::lack) {
            None => Some(false),
            Some(lack) => (lack == Some(Lack::Empty)).then_some(true),
        };
        !matches!(self.list.first(), Successor::Node(_))
            || self.look_at_head(at_a_look).unwrap_or_else(|| self.confirm_empty())
    }

    #[inline(never)]
    fn confirm_empty(&self) -> bool {
        let hold = self.enter();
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
