//! An endless ring, which carries the numbers of slots that lie elsewhere.
//!
//! It has two entries for each index, so that its pushes can go round stalled pops. No more indices
//! than half its entries may be in it or on their way in, or it loses or repeats them.

use wcq_hazard::raw::Hold;
use wcq_sync::raw::reached;

use super::{PopTicket, PushTicket, Pushed, Ring, Try};
use crate::entry::{Entries, Entry, Index, State};
use crate::ticket::{Endless, Ticket};

impl Ring<Endless> {
    #[inline(always)]
    fn straight(&self) -> Entries<'_, Endless> {
        // SAFETY: its entries have no slots beside them.
        unsafe { self.straight_entries(0) }
    }

    /// The fast path of a pop.
    #[inline(always)]
    pub fn try_pop(&self) -> Try<Entry<'_, Endless>, PopTicket<Endless>> {
        if !self.line.is_straight() {
            return Try::Declined;
        }
        let entry = self.straight().read(self.head().load().ticket());
        if !entry.is_own(State::Filled) {
            return Try::Declined;
        }
        let ticket = self.head().draw().ticket();
        // Only the holder of this ticket can have changed the entry since it was read.
        if ticket == entry.ticket() { Try::Done(entry) } else { Try::Collided(PopTicket(ticket)) }
    }

    /// The fast path of a push: one fetch-and-add, and one compare-and-swap.
    #[inline(always)]
    pub fn try_push(&self, index: Index) -> Try<(), PushTicket<Endless>> {
        if !self.line.is_straight() {
            return Try::Declined;
        }
        let (seen, drawn) = (self.tail().load(), self.tail().draw());
        // The entry's address comes from the look, so its load need not wait for the draw's result.
        let entry = self.straight().read(seen.ticket());
        if drawn == seen && self.insert(entry, index) {
            return Try::Done(());
        }
        Try::Collided(PushTicket { drawn, has_met: drawn != seen })
    }

    /// Finishes a try that collided. On `false` the caller goes on to [`Self::push`].
    pub fn resume_push(&self, ticket: PushTicket<Endless>, index: Index) -> bool {
        self.push_at(ticket.drawn.ticket(), index)
    }

    /// Appends `index`.
    pub fn push(&self, index: Index, me: &Hold<'_>) {
        let mut goodwill = None;
        // Bound: `patience` tickets; the caller then asks for help.
        let mut tickets = (0..self.line.patience)
            .take_while(|_| self.clear_the_line(&mut goodwill, me.members()));
        if !tickets.any(|_| self.push_at(self.tail().draw().ticket(), index)) {
            assert_eq!(self.push_slow(index, me), Pushed::Inserted, "an endless ring never closes");
        }
    }

    /// Pushes with a ticket just drawn, if it can.
    fn push_at(&self, ticket: Ticket<Endless>, index: Index) -> bool {
        let is_inserted = self.insert(self.entries().read(ticket), index);
        if !is_inserted {
            reached("ring: a push missed its entry");
            self.give_up(ticket);
        }
        is_inserted
    }

    /// Pops while no other call is in flight, and so with no record.
    pub fn pop_at_rest(&self) -> Option<Index> {
        // Bound: the holes at Head.
        while self.plain_lack().is_none() {
            if let Some(entry) = self.find_or_void(self.head().draw().ticket()) {
                return Some(entry.take());
            }
        }
        None
    }

    /// Fills a new ring with the indices below `count`.
    pub fn fill_with(&mut self, count: u32) {
        (0..count)
            .for_each(|index| assert!(self.push_at(self.tail().draw().ticket(), Index(index))));
    }
}
