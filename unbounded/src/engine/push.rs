//! Pushing.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Header, Outermost, RecordId};
use wcq_ring::raw::{Mortal, PushTicket, Try};
use wcq_sync::raw::{OutOfMemory, reached};
use wcq_turnlist::raw::{End, Links, Refused, Successor};

use super::call::Call;
use super::segment::{Plan, Segment};
use super::{Engine, Pauses};
use crate::aside::{bytes_of, lend_aside};

/// The segment that the fast path protects, and any ticket that it has drawn there.
type Tried = Option<(NonNull<Segment>, Option<PushTicket<Mortal>>)>;

impl Engine {
    /// Appends the value at `value`.
    ///
    /// # Safety
    /// The value is valid and of the engine's type. It counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn push<T>(&self, value: *const T, pauses: Pauses) -> Result<(), Refused> {
        let (thread, mut tried) = (Outermost::begin(), None);
        if let Some(me) = thread.as_ref().and_then(Outermost::kept) {
            if let Some(tail) = self.stand_at(End::Tail, me) {
                // SAFETY: the segment is protected, and the caller vouches for the value.
                match unsafe { tail.as_ref().ring.try_put(bytes_of(value)) } {
                    Try::Done(()) => {
                        self.count(End::Tail, me, 1);
                        return Ok(());
                    }
                    Try::Collided(ticket) => tried = Some((tail, Some(ticket))),
                    Try::Declined => tried = Some((tail, None)),
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe {
            lend_aside(value, move |value| self.push_slowly(thread, tried, bytes_of(value), pauses))
        }
    }

    /// # Safety
    /// As for [`Self::push`].
    #[cold]
    #[inline(never)]
    unsafe fn push_slowly(
        &self,
        thread: Option<Outermost>,
        tried: Tried,
        value: *const [u8],
        pauses: Pauses,
    ) -> Result<(), Refused> {
        if let Some(((tail, ticket), me)) = tried.zip(thread.as_ref().and_then(Outermost::kept)) {
            // SAFETY: the segment is still protected, and the caller vouches for the value.
            unsafe {
                let ring = &tail.as_ref().ring;
                if let Some(ticket @ PushTicket { has_met, .. }) = ticket {
                    if ring.resume_put(ticket, value) {
                        self.count(End::Tail, me, 1);
                        if has_met {
                            self.make_way(End::Tail, ring, me, pauses);
                        }
                        return Ok(());
                    }
                } else if ring.is_remapped() && self.push_in_a_crowd(ring, me, value) {
                    return Ok(());
                }
            }
        }
        // SAFETY: the caller's promise.
        if matches!(self.list.first(), Successor::None) && unsafe { self.start_with(value) }? {
            return Ok(());
        }
        if matches!(self.list.first(), Successor::Closed) {
            return Err(Refused::Closed);
        }
        let call = Call { engine: self, hold: self.try_enter(thread)?, value };
        self.list.push(&call)?;
        self.count(End::Tail, call.hold.held(), 1);
        self.restock(value.len());
        Ok(())
    }

    /// Tries to give the queue its first segment, with `value` in it. That needs no record.
    ///
    /// # Safety
    /// As for [`Self::push`].
    unsafe fn start_with(&self, value: *const [u8]) -> Result<bool, OutOfMemory> {
        let plan = Plan::first(value.len(), &self.tuning);
        // SAFETY: the block is new, and the caller vouches for the value.
        let is_started =
            unsafe { self.start(plan.allocate()?.into_reachable(0), plan, Some(value)) };
        if is_started {
            self.pushes.add_shared(1);
        }
        Ok(is_started)
    }

    /// Makes `node` the first segment, or else gives it up. Returns whether it is.
    ///
    /// # Safety
    /// `node` has the plan's size, is the caller's and has no holder. Any value is as for [`Self::push`].
    #[inline]
    pub(super) unsafe fn start(
        &self,
        node: NonNull<Header>,
        plan: Plan,
        value: Option<*const [u8]>,
    ) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            let segment = plan.build(node, Links::new(RecordId::default(), false), &self.tuning);
            if let Some(value) = value {
                (*segment.as_ptr()).ring.begin_with(value);
            }
            let is_started = self.list.start(segment);
            if !is_started {
                reached("queue: lost the race for the first segment");
                drop(Header::abandon(node, 0));
            }
            is_started
        }
    }

    /// Appends the first of the `count` values at `first`, and perhaps more. Returns how many.
    ///
    /// # Safety
    /// As for [`Self::push`], for each of them. There is at least one.
    #[inline]
    pub unsafe fn push_some<T>(&self, first: *const T, count: usize) -> Result<usize, Refused> {
        if let Some((hold, tail)) = self.enter_at(End::Tail) {
            // SAFETY: the segment is protected, and the caller vouches for the values.
            if let pushed @ 1.. =
                unsafe { tail.as_ref().ring.try_put_batch(ptr::slice_from_raw_parts(first, count)) }
            {
                self.count(End::Tail, hold.held(), pushed);
                return Ok(pushed);
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.push(first, Pauses::Allowed) }.map(|()| 1)
    }
}
