//! What a push and a pop do at the entry where their tickets meet.

use wcq_sync::raw::{Peers, reached};

use super::Ring;
use crate::entry::{Entry, Index, State};
use crate::request::Request;
use crate::ticket::{Count, Span, Ticket};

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
        if !self.insert(drawn.ticket(), index) {
            reached("ring: a push missed its entry");
            return false;
        }
        self.inserted(drawn.ticket());
        true
    }

    /// Fills the entry of a ticket that the caller alone holds, if it can.
    #[inline(always)]
    pub(super) fn insert(&self, ticket: Ticket<S>, index: Index) -> bool {
        let entry = self.entries.read(ticket);
        self.is_open(entry) && entry.fill(index, State::Filled)
    }

    /// Whether the pop of this ticket is sure to see an index that replaces this reading.
    #[inline(always)]
    pub(super) fn is_open(&self, entry: Entry<'_, S>) -> bool {
        // `lapped` is read after the entry, and `probe` reads the entry after raising it.
        entry.is(State::Vacant) && entry.is_behind() && self.lapped.load().precedes(entry.ticket())
    }

    /// Ends a push. Until then, pops may give up before they come to its ticket.
    #[inline]
    pub(super) fn inserted(&self, ticket: Ticket<S>) {
        if !ticket.precedes(self.horizon.load()) {
            self.raise_horizon(ticket);
        }
    }

    #[cold]
    fn raise_horizon(&self, ticket: Ticket<S>) {
        let end = self.entries.lap_end(ticket);
        self.horizon.raise(if S::ENDS && self.limit.precedes(end) { self.limit } else { end });
        if !S::ENDS {
            // Left alone for half the ticket space, `lapped` would seem to lie ahead.
            self.lapped.raise(end.minus(1 << 40));
        }
    }

    /// Finds the index for a pop's ticket, or makes sure that there will never be one.
    ///
    /// Many threads may probe one ticket, and they agree until its index is taken.
    pub(super) fn probe<R: AsRef<Request>>(
        &self,
        ticket: Ticket<S>,
        peers: &Peers<R>,
    ) -> Probe<'_, S> {
        let mut barred = false;
        // Bound: a further round follows a change of the entry for an earlier or equal cycle. Only
        // tickets below Head do that, at most three times each, and threads hold few of those.
        loop {
            let entry = self.entries.read(ticket);
            if entry.is_own(State::Filled) {
                return Probe::Found(entry);
            } else if entry.is_own(State::Tentative) {
                self.settle(entry, peers);
            } else if !entry.is_behind() {
                break;
            } else if entry.is(State::Vacant) {
                if entry.void() {
                    break;
                }
            } else if barred {
                break;
            } else {
                reached("ring: a pop lapped another");
                self.lapped.raise(ticket);
                barred = true;
            }
        }
        self.after_miss(ticket)
    }

    /// Decides whether a pop whose ticket was void has anything left to look for.
    fn after_miss(&self, ticket: Ticket<S>) -> Probe<'_, S> {
        let next = ticket.plus(1);
        let tail = self.tail.load();
        if !next.precedes(tail.ticket()) {
            if tail.is_finalized() {
                return Probe::Last;
            }
            let lag = tail.ticket().until(next);
            if lag > 0 && self.may_catch_up(tail, next) && self.tail.replace(tail, tail.plus(lag)) {
                reached("ring: Tail caught up");
            }
            return Probe::Empty;
        }
        if !tail.is_finalized() && !next.precedes(self.horizon.load()) {
            reached("ring: a pop stopped at the horizon");
            return Probe::Empty;
        }
        Probe::Missed
    }

    /// Whether a pop that overshot may move Tail up to `next`, which spares pushes void tickets.
    ///
    /// A move can make another pop, which read Head before it, overshoot too. So the moves must end
    /// somewhere, or pops alone could run both counters on for ever.
    fn may_catch_up(&self, tail: Count<S>, next: Ticket<S>) -> bool {
        if S::ENDS { !self.refuses(tail) } else { !self.horizon.load().precedes(next) }
    }
}
