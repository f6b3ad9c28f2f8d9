//! Many tickets for one update of a counter.
//!
//! A batch draws by compare-and-swap, so it takes no ticket that it has not looked at. It makes one
//! try; a caller whose batch fails moves one index by the ordinary path, which bounds its steps.

use wcq_sync::raw::atomic::{AtomicU32, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to, reached};

use super::Ring;
use crate::entry::{Index, State};
use crate::ticket::Span;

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

impl<S: Span> Ring<S> {
    /// Tries to append `count` consecutive indices from `first`. Returns how many of them it did.
    #[inline]
    pub fn try_push_batch(&self, first: Index, count: usize) -> usize {
        self.beside.0.admit(|most| self.push_run(first, count.min(most) as u64))
    }

    #[inline(always)]
    fn push_run(&self, first: Index, tickets: u64) -> usize {
        if tickets == 0 || self.line.is_open() {
            return 0;
        }
        let tail = self.tail.load();
        if self.refuses(tail.plus(tickets - 1)) {
            return 0;
        }
        about_to(Site::DrawBatch);
        if !self.tail.replace(tail, tail.plus(tickets)) {
            return 0;
        }
        reached("ring: a batch drew its tickets");
        let mut pushed = 0;
        let (mut missed, entries) = (None, self.entries);
        // Bound: `MAX_BATCH`. An index that misses its entry takes the next ticket.
        for ticket in (0..tickets).map(|offset| tail.ticket().plus(offset)) {
            if self.insert(entries.read(ticket), Index(first.0 + pushed)) {
                pushed += 1;
            } else {
                missed = Some(ticket);
            }
        }
        missed.inspect(|latest| self.give_up(*latest));
        pushed as usize
    }

    /// Tries to fill the start of `room` with the oldest indices. Returns those that it removed.
    #[inline]
    pub fn try_pop_batch<'a>(&self, room: &'a mut [Index]) -> &'a [Index] {
        if self.line.is_open() {
            return &[];
        }
        let (head, entries) = (self.head.load(), self.entries);
        let tickets = (0..MAX_BATCH as u64).map(|offset| head.ticket().plus(offset));
        // Bound: `MAX_BATCH`, for both passes.
        let filled = tickets
            .clone()
            .map(|ticket| entries.read(ticket))
            .take_while(|entry| entry.is_own(State::Filled));
        let ready = room.iter_mut().zip(filled).map(|(room, entry)| *room = entry.index()).count();
        if ready == 0 {
            return &[];
        }
        about_to(Site::DrawBatch);
        if !self.head.replace(head, head.plus(ready as u64)) {
            return &[];
        }
        reached("ring: a batch drew its tickets");
        tickets.take(ready).for_each(|ticket| _ = entries.read(ticket).take());
        &room[..ready]
    }
}
