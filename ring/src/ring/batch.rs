//! Many tickets for one update of a counter.
//!
//! A batch draws by compare-and-swap, so it takes no ticket that it has not looked at. It makes one
//! try; a caller whose batch fails moves one value by the ordinary path, which bounds its steps.
//! These methods are generic so that they copy values without a call for each.

use wcq_sync::raw::atomic::{AtomicU32, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to, bytes_of, reached};

use super::Ring;
use crate::entry::State;

/// The most tickets that one call holds at once.
pub const MAX_BATCH: usize = 64;

/// How many batches of pushes are in flight.
///
/// A stalled one leaves its tickets as holes, and a pop may have to pass them all. So each batch
/// draws half as many as the one before it may, and together they hold under `2 * MAX_BATCH`.
#[derive(Default)]
pub(super) struct Batches(AtomicU32);

impl Batches {
    /// Runs a batch, and tells it how many tickets it may draw.
    #[inline(always)]
    fn admit(&self, batch: impl FnOnce(usize) -> usize) -> usize {
        let pushed = batch(MAX_BATCH.checked_shr(self.0.fetch_add(1, SeqCst)).unwrap_or(0));
        self.0.fetch_sub(1, SeqCst);
        pushed
    }
}

impl Ring {
    /// Tries to append `values`. Returns how many of them it did, which count as moved.
    ///
    /// # Safety
    /// The values are valid, and of the size that the ring was made for.
    #[inline]
    pub unsafe fn try_put_batch<T>(&self, values: *const [T]) -> usize {
        self.back().batches.admit(|most| {
            if self.line.is_open() {
                return 0;
            }
            let (tail, entries) = (self.tail().load(), self.entries());
            let is_clean = |offset: &u32| entries.read(tail.ticket().plus(*offset)).is_clean();
            // Bound: `MAX_BATCH`, for both passes. Only a ring that is nearly full needs the first.
            let tickets = match values.len().min(most) as u32 {
                all @ 1.. if is_clean(&(all - 1)) => all,
                all => (0..all).take_while(is_clean).count() as u32,
            };
            if tickets == 0 || self.refuses(tail.plus(tickets - 1)) {
                return 0;
            }
            about_to(Site::DrawBatch);
            if !self.tail().replace(tail, tail.plus(tickets)) {
                return 0;
            }
            reached("ring: a batch drew its tickets");
            entries.prefetch(tail.ticket(), tickets as usize - 1);
            // A value that misses its entry takes the next ticket.
            (0..tickets).fold(0, |pushed, offset| {
                let value = bytes_of(values.cast::<T>().wrapping_add(pushed));
                // SAFETY: the caller's promise.
                let entry = unsafe { self.write(entries, tail.plus(offset), value) };
                pushed + usize::from(entry.is_some_and(|entry| self.fill_or_leave(entry)))
            })
        })
    }

    /// Tries to fill the start of `room` with the oldest values. Returns how many it moved.
    ///
    /// # Safety
    /// `room` is valid for writes, of values of the size that the ring was made for.
    #[inline]
    pub unsafe fn try_get_batch<T>(&self, room: *mut [T]) -> usize {
        if self.line.is_open() {
            return 0;
        }
        let (head, entries) = (self.head().load(), self.entries());
        let entry = |offset: usize| entries.read(head.ticket().plus(offset as u32));
        // Bound: `MAX_BATCH`, for both passes.
        let ready = (0..room.len().min(MAX_BATCH))
            .take_while(|at| entry(*at).is_own(State::Filled))
            .count();
        if ready == 0 {
            return 0;
        }
        about_to(Site::DrawBatch);
        if !self.head().replace(head, head.plus(ready as u32)) {
            return 0;
        }
        reached("ring: a batch drew its tickets");
        for offset in 0..ready {
            let to = bytes_of(room.cast::<T>().wrapping_add(offset));
            // SAFETY: the caller's promise.
            unsafe { entry(offset).move_to(to) };
        }
        ready
    }
}
