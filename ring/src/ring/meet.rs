//! What a push and a pop do at the entry where their tickets meet.

use wcq_sync::raw::{Peers, reached};

use super::{Popped, Ring};
use crate::entry::{Entry, Index, State};
use crate::request::Request;
use crate::ticket::{Count, Span, Ticket};

/// How far `lapped` may fall behind in an endless ring. At 2^48 it would seem to lie ahead.
const MOST_LAG: u64 = 1 << 41;

/// What became of one ticket of a pop.
pub(super) enum Probe<'a, S: Span> {
    Found(Entry<'a, S>),
    /// No push will ever fill this ticket, but later ones may be filled.
    Missed,
    Empty,
    Last,
}

impl<S: Span> Ring<S> {
    /// Pushes with the ticket just drawn from Tail, if it can.
    pub(super) fn push_at(&self, drawn: Count<S>, index: Index) -> bool {
        if self.refuses(drawn) {
            reached("ring: closed between a look and a draw");
            return false;
        }
        let is_inserted = self.insert(self.entries.read(drawn.ticket()), index);
        if !is_inserted {
            reached("ring: a push missed its entry");
            self.give_up(drawn.ticket());
        }
        is_inserted
    }

    /// Fills the entry of a ticket that the caller has just drawn, if it can.
    #[inline(always)]
    pub(super) fn insert(&self, entry: Entry<'_, S>, index: Index) -> bool {
        self.is_open(entry) && entry.fill(index, State::Filled)
    }

    /// Whether the pop of this ticket is sure to see an index that replaces this reading.
    ///
    /// A lapping pop raises `lapped` and then reads the entry; this reads the two the other way
    /// round. So the reading must be one that the pop would get too, and not this thread's own
    /// [`Entry::take`] on its way to memory: a draw or a fence must come before this.
    #[inline(always)]
    pub(super) fn is_open(&self, entry: Entry<'_, S>) -> bool {
        let is_free = self.entries.is_just_vacated(entry)
            || entry.is(State::Vacant) && entry.is_behind() && self.may_skip_a_lap(entry.ticket());
        is_free && self.is_past_lapped(entry.ticket())
    }

    /// Whether a push may fill an entry that the lap before has not used.
    ///
    /// In a ring that ends, Head must have passed that lap's ticket. Otherwise its push may still be
    /// on its way, and taking its entry would leave the ring short of full.
    #[cold]
    fn may_skip_a_lap(&self, ticket: Ticket<S>) -> bool {
        !S::ENDS || ticket.minus(self.entries.lap()).precedes(self.head.load().ticket())
    }

    #[inline(always)]
    pub(super) fn is_past_lapped(&self, ticket: Ticket<S>) -> bool {
        let lapped = self.lapped.load();
        if !S::ENDS && lapped.plus(MOST_LAG).precedes(ticket) {
            self.bring_lapped_near(ticket);
        }
        lapped.precedes(ticket)
    }

    #[cold]
    fn bring_lapped_near(&self, ticket: Ticket<S>) {
        self.lapped.raise(ticket.minus(MOST_LAG / 2));
    }

    /// Ends a push's hold on a ticket that it could not fill.
    ///
    /// A ticket beyond Head is left as a *hole*, for pops to step over. A ring that ends is then
    /// spent, so that holes cannot pile up in it.
    pub(super) fn give_up(&self, ticket: Ticket<S>) {
        let head = self.head.load().ticket();
        if ticket.plus(1).precedes(head) {
            self.catch_up();
        } else if S::ENDS && head.precedes(ticket) {
            reached("ring: spent by a hole");
            self.tail.spend();
        }
    }

    /// Makes one try at moving Tail up to Head, which spares pushes the void tickets between.
    /// Returns whether there were any.
    pub(super) fn catch_up(&self) -> bool {
        let tail = self.tail.load();
        let lag = tail.ticket().until(self.head.load().ticket());
        if lag > 0 && !self.refuses(tail) && self.tail.replace(tail, tail.plus(lag)) {
            reached("ring: Tail caught up");
        }
        lag > 0
    }

    /// What a pop that holds `ticket` comes to.
    pub(super) fn probe<R: AsRef<Request>>(
        &self,
        ticket: Ticket<S>,
        peers: &Peers<R>,
    ) -> Probe<'_, S> {
        if let Some(entry) = self.find_or_void(ticket, peers) {
            return Probe::Found(entry);
        }
        match self.ends_by(ticket.plus(1)) {
            Some(Popped::Last) => Probe::Last,
            Some(_) => Probe::Empty,
            None => Probe::Missed,
        }
    }

    /// Finds the index for a ticket that Head has reached, or makes sure that it never has one.
    ///
    /// Many threads may do this for one ticket, and they agree until its index is taken.
    pub(super) fn find_or_void<R: AsRef<Request>>(
        &self,
        ticket: Ticket<S>,
        peers: &Peers<R>,
    ) -> Option<Entry<'_, S>> {
        let mut barred = false;
        // Bound: a further round follows a change of the entry for an earlier or equal cycle. Only
        // tickets up to Head do that, at most three times each, and threads hold few of those.
        loop {
            let entry = self.entries.read(ticket);
            if entry.is_own(State::Filled) {
                return Some(entry);
            } else if entry.is_own(State::Tentative) {
                self.settle(entry, peers);
            } else if !entry.is_behind() {
                return None;
            } else if entry.is(State::Vacant) {
                if entry.void() {
                    return None;
                }
            } else if barred {
                return None;
            } else {
                reached("ring: a pop lapped another");
                self.lapped.raise(ticket);
                barred = true;
            }
        }
    }
}
