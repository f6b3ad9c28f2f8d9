//! The general paths, which go through the list and always settle the call.
//!
//! Each is for a visitor or a guest that keeps the engine from being given up.

use core::cell::Cell;

use wcq_hazard::raw::release;
use wcq_ring::raw as ring;
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_turnlist::raw::{End, Node, Popped, Refused, Rings, Successor};

use super::call::{Call, Hold, Values};
use super::crowd::report;
use super::fast::take;
use super::pool::Allocator;
use super::segment::Segment;
use super::{Engine, FIRST_TICKETS, Found};

impl<T> Engine<T> {
    /// Appends the first of the `count` values at `first`, and perhaps more. Returns how many.
    ///
    /// # Safety
    /// The values are valid, at least one, and those pushed count as moved.
    pub unsafe fn push(
        &self,
        hold: &Hold<'_, T>,
        first: *const T,
        count: usize,
    ) -> Result<usize, Refused> {
        let call = Call { hold, op: Values { first, count, pushed: Cell::new(0) } };
        hold.local().experience.note_general_push();
        self.list.push(&call)?;
        let into_ring = call.op.pushed.get();
        hold.shared().tally.pushed(into_ring.max(1));
        if into_ring > 0 {
            // SAFETY: the ring that took the value is still protected.
            let tail = unsafe { hold.local().tail.get().as_ref() };
            report(&tail.ring, End::Tail, hold);
            if call.allocator() == Allocator::Allowed {
                self.stock_ahead(tail, hold);
            }
        }
        Ok(into_ring.max(1))
    }

    /// # Safety
    /// `to` is valid for a write.
    pub unsafe fn pop(&self, hold: &Hold<'_, T>, to: *mut T) -> Found {
        let (call, local) = (Call::new(hold), hold.local());
        match self.list.pop(&call) {
            Popped::Value(head, slot) => {
                local.head.set(Some(head));
                local.flow();
                local.experience.note_pop(true);
                // SAFETY: `head` is protected, its slot is ours, and the list has closed our turn.
                unsafe { take(&head.as_ref().ring, slot, to, hold) };
            }
            // SAFETY: the turn gave us the last entry, and the segment waits for our release.
            Popped::LastEntry(segment) => unsafe {
                let ring = &segment.as_ref().ring;
                ring.with_last_entry(|value| to.copy_from_nonoverlapping(value, 1));
                release(segment).into_iter().for_each(|garbage| call.free(garbage));
                hold.shared().tally.popped(1);
                local.has_grown.set(true);
            },
            Popped::Empty(head) => {
                local.head.set(Some(head));
                local.experience.note_pop(false);
                return Found::Empty;
            }
            Popped::Closed => return Found::Closed,
        }
        Found::Value
    }

    pub fn is_empty(&self, hold: &Hold<'_, T>) -> bool {
        // If Head moves during the call, a last entry was being handed out.
        self.list.protect(End::Head, &Call::new(hold)).is_some_and(|head| {
            hold.local().head.set(Some(head));
            // SAFETY: protected.
            let head = unsafe { head.as_ref() };
            match head.ring.queued().confirm_empty() {
                None => false,
                Some(ring::Popped::Last) => matches!(head.links().successor(), Successor::Closed),
                Some(_) => true,
            }
        })
    }

    /// Makes all later pushes fail.
    #[cold]
    pub fn close(&self, hold: &Hold<'_, T>) {
        if !self.is_closed.load(SeqCst) {
            self.list.close(&Call::new(hold));
            self.is_closed.store(true, SeqCst);
        }
    }

    /// Has the next segment's memory ready once this one is filling up or is in steady use.
    fn stock_ahead(&self, tail: &Segment<T>, hold: &Hold<'_, T>) {
        let (slots, ring, local) = (tail.ring.order().slots(), tail.ring.queued(), hold.local());
        let is_frugal = local.is_frugal.get() || !hold.is_leased();
        let is_filling = tail.ring.high_water() > slots - slots / if is_frugal { 8 } else { 4 };
        let is_steady = || ring.tickets_drawn() > u64::from((2 * slots).max(FIRST_TICKETS / 2));
        if (is_filling || !is_frugal && is_steady())
            && self.pool.stock(tail.order_needed(&self.tuning))
        {
            local.has_grown.set(true);
        }
    }
}
