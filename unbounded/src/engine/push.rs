//! Pushing.

use core::mem::MaybeUninit;

use wcq_hazard::raw::{Header, Held, Outermost, RecordId};
use wcq_ring::raw::{PushTicket, Ring, Try};
use wcq_sync::raw::{bytes_of, reached};
use wcq_turnlist::raw::{End, Links, Refused, Successor};

use super::call::Call;
use super::segment::Segment;
use super::{Engine, Pauses};

impl Engine {
    /// Appends the value at `value`.
    ///
    /// # Safety
    /// The value is valid and of the engine's type. It counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn push<T>(&self, value: *const T, pauses: Pauses) -> Result<(), Refused> {
        let value = bytes_of(value);
        if let Some(thread) = &mut Outermost::begin() {
            if let Some((me, Segment { ring, .. })) = self.stand_at(End::Tail, thread) {
                // SAFETY: the caller's promise.
                let Try::Missed(ticket) = (unsafe { ring.try_put(value) }) else {
                    self.count(End::Tail, me, 1);
                    return Ok(());
                };
                // SAFETY: the caller's promise.
                if unsafe { self.push_aside(me, ring, ticket, value, pauses) } {
                    return Ok(());
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.push_slowly(value) }
    }

    /// Makes a push that has collided or is in a crowd, if it can do so without the list.
    ///
    /// # Safety
    /// As for [`Self::push`]. Any ticket is from `ring`.
    #[cold]
    #[inline(never)]
    unsafe fn push_aside(
        &self,
        me: Held<'_>,
        ring: &Ring,
        ticket: Option<PushTicket>,
        value: *const [u8],
        pauses: Pauses,
    ) -> bool {
        let pushing = &me.local().pushing;
        // Refused pushes must look first, or they would drive Tail on without bound.
        let in_a_crowd = || ring.draw_for_put(pushing.replace(0) == ring.address());
        let ticket = ticket.or_else(|| ring.is_remapped().then(in_a_crowd)?);
        let Some(ticket @ PushTicket { has_met, .. }) = ticket else { return false };
        // SAFETY: the caller's promise.
        let is_pushed = unsafe { ring.resume_put(ticket, value) };
        if is_pushed {
            pushing.set(ring.address());
            self.count(End::Tail, me, 1);
            if has_met {
                self.make_way(End::Tail, ring, me, pauses);
            }
        }
        is_pushed
    }

    /// # Safety
    /// As for [`Self::push`].
    #[cold]
    #[inline(never)]
    unsafe fn push_slowly(&self, value: *const [u8]) -> Result<(), Refused> {
        let thread = Outermost::begin();
        if matches!(self.list.first(), Successor::None) {
            self.list.members.check_copy();
            let plan = self.tuning.first_plan();
            // SAFETY: the block is new and has one holder, and the caller vouches for the value.
            unsafe {
                let segment = plan.build(
                    plan.allocate()?.into_reachable(1),
                    Links::new(RecordId::default(), false),
                );
                segment.as_ref().ring.begin_with(value);
                if self.list.start(segment) {
                    // This counts the push too.
                    self.list.keep(segment);
                    return Ok(());
                }
                reached("queue: lost the race for the first segment");
                drop(Header::abandon(segment.cast(), 1));
            }
        }
        if matches!(self.list.first(), Successor::Closed) {
            return Err(Refused::Closed);
        }
        let call = Call::new(self, self.try_enter(thread)?, value);
        self.list.push(&call)?;
        self.count(End::Tail, call.hold.held(), 1);
        self.restock(call.has_outgrown.get());
        Ok(())
    }

    /// Appends the first of `values`, and perhaps more. Returns how many.
    ///
    /// # Safety
    /// As for [`Self::push`], for each of them. There is at least one.
    #[inline]
    pub unsafe fn push_some<T>(&self, values: &[MaybeUninit<T>]) -> Result<usize, Refused> {
        if let Some((hold, tail)) = self.enter_at(End::Tail) {
            // SAFETY: the segment is protected, and the caller vouches for the values.
            if let pushed @ 1.. = unsafe { tail.as_ref().ring.try_put_batch(values) } {
                self.count(End::Tail, hold.held(), pushed);
                return Ok(pushed);
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.push(values[0].as_ptr(), Pauses::Allowed) }.map(|()| 1)
    }
}
