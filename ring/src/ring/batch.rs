//! Many tickets for one update of a counter.
//!
//! A batch draws by compare-and-swap, so it takes no ticket that it has not looked at. It makes one
//! try; a caller whose batch fails moves one index by the ordinary path, which bounds its steps.

use super::Ring;
use crate::entry::{Index, State};
use crate::ticket::Span;

/// The most tickets that one call holds at once.
pub const MAX_BATCH: usize = 64;

impl<S: Span> Ring<S> {
    /// Tries to append `count` consecutive indices from `first`. Returns how many of them it did.
    #[inline]
    pub fn try_push_batch(&self, first: Index, count: usize) -> usize {
        let tickets = count.min(MAX_BATCH) as u64;
        if tickets == 0 || self.helping.is_wanted() {
            return 0;
        }
        let tail = self.tail.load();
        if self.refuses(tail.plus(tickets - 1)) || !self.tail.replace(tail, tail.plus(tickets)) {
            return 0;
        }
        let mut pushed = 0;
        let mut last = None;
        // Bound: `MAX_BATCH`. An index that misses its entry takes the next ticket.
        for ticket in (0..tickets).map(|offset| tail.ticket().plus(offset)) {
            if self.insert(ticket, Index(first.0 + pushed)) {
                pushed += 1;
                last = Some(ticket);
            }
        }
        last.inspect(|ticket| self.inserted(*ticket));
        pushed as usize
    }

    /// Tries to remove up to `max` indices, giving each to `take`. Returns how many it did.
    #[inline]
    pub fn try_pop_batch(&self, max: usize, mut take: impl FnMut(Index)) -> usize {
        if self.helping.is_wanted() {
            return 0;
        }
        let head = self.head.load();
        let entry = |offset| self.entries.read(head.ticket().plus(offset));
        // Bound: `MAX_BATCH`, for both passes.
        let offsets = 0..max.min(MAX_BATCH) as u64;
        let ready = offsets.take_while(|offset| entry(*offset).is_own(State::Filled)).count();
        if ready == 0 || !self.head.replace(head, head.plus(ready as u64)) {
            return 0;
        }
        (0..ready as u64).for_each(|offset| take(entry(offset).take()));
        ready
    }
}
