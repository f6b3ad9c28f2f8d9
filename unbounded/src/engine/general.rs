//! The general paths, which go through the list and always settle the call.

use core::cell::Cell;

use wcq_hazard::raw::release;
use wcq_ring::raw::Tuning as RingTuning;
use wcq_sync::raw::{OutOfMemory, Side};
use wcq_turnlist::raw::{Links, Popped, Refused, Rings};

use super::call::{Call, Lease, Values};
use super::fast::take;
use super::pool::Upkeep;
use super::segment::Segment;
use super::{Engine, Found, Tuning};

/// The most bytes of values that a first segment has room for, unless two values are more.
const FIRST_BYTES: usize = 2048;

/// The ticket limit of a first segment, after which a busy queue moves on to a larger one.
const FIRST_TICKETS: u32 = 1024;

impl<T> Engine<T> {
    /// Appends the first of the `count` values at `first`, and perhaps more. Returns how many.
    ///
    /// # Safety
    /// The values are valid, at least one, and those pushed count as moved.
    #[cold]
    #[inline(never)]
    pub unsafe fn push_general(&self, first: *const T, count: usize) -> Result<usize, Refused> {
        let lease = self.records.own(Side::Producer).map_or_else(|| self.records.try_enter(), Ok);
        let lease = lease.map_err(Refused::OutOfMemory)?;
        let call = self.begin(&lease, Values { first, count, pushed: Cell::new(0) });
        if !self.list.is_started() {
            self.start(&call).map_err(Refused::OutOfMemory)?;
        }
        self.list.push(&call)?;
        let into_ring = call.op.pushed.get();
        lease.shared().tally.pushed(into_ring.max(1));
        if into_ring > 0 && call.upkeep() == Upkeep::Allowed {
            // SAFETY: the ring that took the value is still protected.
            self.stock_ahead(unsafe { lease.local().tail.get().as_ref() });
        }
        Ok(into_ring.max(1))
    }

    /// # Safety
    /// `to` is valid for a write.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn pop_general(&self, to: *mut T) -> Found {
        if !self.list.is_started() {
            return Found::Empty;
        }
        // SAFETY: the caller's promise.
        unsafe { self.pop_as(&self.records.enter(Side::Consumer), to) }
    }

    /// Pops without allocating, when no other call can be in flight.
    ///
    /// # Safety
    /// `to` is valid for a write.
    pub unsafe fn pop_exclusive(&mut self, to: *mut T) -> Found {
        if !self.list.is_started() {
            return Found::Empty;
        }
        // SAFETY: the caller's promise.
        unsafe { self.pop_as(&self.records.enter_exclusive(), to) }
    }

    /// # Safety
    /// `to` is valid for a write, and the list is started.
    unsafe fn pop_as(&self, lease: &Lease<'_, T>, to: *mut T) -> Found {
        let (call, local) = (self.begin(lease, ()), lease.local());
        match self.list.pop(&call) {
            Popped::Value(head, slot) => {
                local.head.set(Some(head));
                // SAFETY: `head` is protected, its slot is ours, and the list has closed our turn.
                unsafe { take(&head.as_ref().ring, slot, to, lease) };
            }
            // SAFETY: the turn gave us the last entry, and the segment waits for our release.
            Popped::LastEntry(segment) => unsafe {
                let ring = &segment.as_ref().ring;
                ring.with_last_entry(|value| to.copy_from_nonoverlapping(value, 1));
                release(segment).into_iter().for_each(|garbage| call.free(garbage));
                lease.shared().tally.popped(1);
            },
            Popped::Empty(head) => {
                local.head.set(Some(head));
                return Found::Empty;
            }
            Popped::Closed => return Found::Closed,
        }
        Found::Value
    }

    #[cold]
    pub(super) fn start<Op>(&self, call: &Call<'_, T, Op>) -> Result<(), OutOfMemory> {
        let make = || {
            let slots = (FIRST_BYTES / size_of::<T>().max(1)).min(self.tuning.first_slots as usize);
            let block =
                self.pool.take(Segment::<T>::order_for(slots, &self.tuning), call.upkeep())?;
            let ticket_limit = self.tuning.ring.ticket_limit.min(FIRST_TICKETS);
            Ok(block.build(
                Links::first(),
                &Tuning { ring: RingTuning { ticket_limit, ..self.tuning.ring }, ..self.tuning },
            ))
        };
        // SAFETY: a new segment has an empty ring.
        unsafe { self.list.start(call, make) }
    }

    /// Has the next segment's memory ready once this one is filling up or is in steady use.
    fn stock_ahead(&self, tail: &Segment<T>) {
        let (slots, ring) = (tail.ring.order().slots(), tail.ring.queued());
        let is_filling = tail.ring.high_water() > slots / 4 * 3;
        let is_steady = || ring.tickets_drawn() > u64::from((2 * slots).max(FIRST_TICKETS / 2));
        if is_filling || is_steady() {
            self.pool.stock(tail.order_needed(&self.tuning));
        }
    }
}
