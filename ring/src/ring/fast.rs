//! The fast path: one fetch-and-add for a ticket, and one write to its entry.
//!
//! These functions are inlined into callers and call nothing. Whatever is rare, they hand back.

use wcq_sync::raw::Peers;

use super::meet::Probe;
use super::{Popped, Ring};
use crate::entry::{Entry, Index, State};
use crate::request::Request;
use crate::ticket::{Count, Span, Ticket};

/// What one try on the fast path came to.
#[must_use]
pub enum Try<Done, Drawn> {
    /// The call took effect.
    Done(Done),
    /// It drew a ticket, and another thread got in its way. The caller resumes with the ticket.
    Collided(Drawn),
    /// It drew nothing. The caller goes on to [`Ring::push`] or [`Ring::pop`].
    Declined,
}

/// A ticket for [`Ring::resume_push`].
#[must_use]
pub struct PushTicket<S> {
    drawn: Count<S>,
    has_met: bool,
}

impl<S> PushTicket<S> {
    /// Whether another call changed Tail during the try.
    pub fn has_met(&self) -> bool {
        self.has_met
    }
}

/// A ticket for [`Ring::resume_pop`]. Dropping it can lose an index.
#[must_use]
pub struct PopTicket<S>(Ticket<S>);

/// What a look at the front of a ring showed.
#[derive(Clone, Copy)]
pub enum Peek<'a, S: Span> {
    /// The next ticket's entry is filled.
    Ready(Front<'a, S>),
    /// It is not, though a later one may be.
    Dry(Dry<'a, S>),
}

/// A filled entry at the front of a ring.
#[derive(Clone, Copy)]
pub struct Front<'a, S: Span>(&'a Ring<S>, Entry<'a, S>);

/// An unfilled entry at the front of a ring.
#[derive(Clone, Copy)]
pub struct Dry<'a, S: Span> {
    pub(super) ring: &'a Ring<S>,
    pub(super) entry: Entry<'a, S>,
}

impl<S: Span> Front<'_, S> {
    /// Makes one try at a pop.
    #[inline(always)]
    pub fn try_pop(self) -> Try<Index, PopTicket<S>> {
        let Self(ring, entry) = self;
        if ring.line.is_open() {
            return Try::Declined;
        }
        let ticket = ring.head.draw().open_ticket();
        if ticket != entry.ticket() {
            return Try::Collided(PopTicket(ticket));
        }
        // Only the holder of this ticket can have changed the entry since it was read.
        Try::Done(entry.take())
    }
}

impl<S: Span> Dry<'_, S> {
    /// Whether a push that was not complete at the look has drawn a ticket.
    pub fn sees_a_push(&self) -> bool {
        let tail = self.ring.tail.load();
        self.entry.ticket().precedes(tail.ticket()) && !self.ring.refuses(tail)
    }

    /// Whether the entry `distance` tickets on has been filled since.
    pub fn is_filled_ahead(&self, distance: u64) -> bool {
        self.ring.entries.read(self.entry.ticket().plus(distance)).is_own(State::Filled)
    }
}

impl<S: Span> Ring<S> {
    /// Makes one try at a push.
    #[inline(always)]
    pub fn try_push(&self, index: Index) -> Try<(), PushTicket<S>> {
        let seen = self.tail.load();
        if self.refuses(seen) || self.line.is_open() {
            return Try::Declined;
        }
        let drawn = self.tail.draw();
        // The entry's address comes from the look, so its load need not wait for the draw's result.
        let entry = self.entries.read(seen.open_ticket());
        if drawn == seen
            && self.entries.is_just_vacated(entry)
            && self.is_past_lapped(entry.ticket())
            && entry.fill(index, State::Filled)
        {
            return Try::Done(());
        }
        Try::Collided(PushTicket { drawn, has_met: drawn != seen })
    }

    /// Draws a ticket for a push that has no index yet, if a try would have.
    pub(crate) fn draw_ahead(&self) -> Option<PushTicket<S>> {
        let declines = self.refuses(self.tail.load()) || self.line.is_open();
        (!declines).then(|| PushTicket { drawn: self.tail.draw(), has_met: false })
    }

    /// Gives up a ticket for which no index could be had.
    pub(crate) fn abandon(&self, ticket: PushTicket<S>) {
        self.give_up(ticket.drawn.ticket());
    }

    /// Finishes a try that collided. On `false` the caller goes on to [`Ring::push`].
    pub fn resume_push(&self, ticket: PushTicket<S>, index: Index) -> bool {
        self.push_at(ticket.drawn, index)
    }

    /// Finishes a try that collided. On `None` the caller goes on to [`Ring::pop`].
    pub fn resume_pop<'a, R: AsRef<Request> + 'a>(
        &self,
        ticket: PopTicket<S>,
        peers: impl FnOnce() -> &'a Peers<R>,
    ) -> Option<Index> {
        let entry = self.entries.read(ticket.0);
        if entry.is_own(State::Filled) {
            return Some(entry.take());
        }
        match self.probe(ticket.0, peers()) {
            Probe::Found(entry) => Some(entry.take()),
            Probe::Missed | Probe::Last => None,
            Probe::Empty => {
                // Only a pop that has seen an index does this, or pollers would keep each other
                // drawing: one that has just read Head would take the moved Tail for a push.
                self.catch_up();
                None
            }
        }
    }

    /// Looks at the entry of the next pop. It writes nothing, and reads no line of Tail's.
    #[inline(always)]
    pub fn peek(&self) -> Peek<'_, S> {
        let entry = self.entries.read(self.head.load().open_ticket());
        if entry.is_own(State::Filled) {
            Peek::Ready(Front(self, entry))
        } else {
            Peek::Dry(Dry { ring: self, entry })
        }
    }

    #[inline]
    pub(super) fn peek_empty(&self) -> Option<Popped> {
        match self.peek() {
            Peek::Ready(_) => None,
            Peek::Dry(dry) => dry.outcome(),
        }
    }
}
