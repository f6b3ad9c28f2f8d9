//! The fast path: one fetch-and-add for a ticket, and one write to its entry.
//!
//! These functions are inlined into callers and call nothing. Whatever is rare, they hand back.

use core::num::NonZeroU64;

use wcq_sync::raw::Peers;

use super::meet::Probe;
use super::{Popped, Ring};
use crate::entry::{Entry, Index, State};
use crate::request::Request;
use crate::ticket::{Count, Mortal, Span, Ticket};

/// What one try on the fast path came to.
#[must_use]
pub enum Try<Done, Drawn> {
    /// The call took effect.
    Done(Done),
    /// Another thread drew between this one's look and its draw. The ticket is still good.
    Collided(Drawn),
    /// Nothing came of it. The caller goes on to [`Ring::push`] or [`Ring::pop`].
    Declined,
}

/// A ticket for [`Ring::resume_push`].
pub struct PushTicket<S>(Count<S>);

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
pub struct Dry<'a, S: Span>(&'a Ring<S>, Entry<'a, S>);

impl<S: Span> Front<'_, S> {
    /// Makes one try at a pop.
    #[inline(always)]
    pub fn try_pop(self) -> Try<Index, PopTicket<S>> {
        let Self(ring, entry) = self;
        if ring.helping.is_wanted() {
            return Try::Declined;
        }
        let ticket = ring.head.draw().ticket();
        if ticket != entry.ticket() {
            return Try::Collided(PopTicket(ticket));
        }
        // Only the holder of this ticket can have changed the entry since it was read.
        Try::Done(entry.take())
    }
}

impl<S: Span> Dry<'_, S> {
    /// `Empty` or `Last`, if Tail shows that nothing lay beyond the entry.
    #[inline(always)]
    pub fn outcome(self) -> Option<Popped> {
        let (tail, entry) = (self.0.tail.load(), self.1);
        if !entry.ticket().precedes(tail.ticket()) {
            return Some(if tail.is_finalized() { Popped::Last } else { Popped::Empty });
        }
        // One push holds the only ticket out, and had not filled it. Drawing that ticket would
        // only make the push start again.
        let lone_push = tail.ticket() == entry.ticket().plus(1) && entry.is_behind();
        (lone_push && !tail.is_finalized()).then_some(Popped::Empty)
    }

    /// Whether the entry `distance` tickets on has been filled since.
    pub fn is_filled_ahead(&self, distance: u64) -> bool {
        self.0.entries.read(self.1.ticket().plus(distance)).is_own(State::Filled)
    }
}

/// The ticket after one that Head has reached. Until Tail gets there, the ring is empty.
#[derive(Clone, Copy)]
pub struct Lull(NonZeroU64);

impl Dry<'_, Mortal> {
    /// A lull, if the outcome is `Empty`.
    #[inline]
    pub fn lull(self) -> Option<Lull> {
        let empty = self.outcome() == Some(Popped::Empty);
        NonZeroU64::new(self.1.ticket().plus(1).0).filter(|_| empty).map(Lull)
    }
}

impl Ring<Mortal> {
    /// Whether a pop would say `Empty`, told from Tail alone. `lull` came from this ring.
    #[inline(always)]
    pub fn is_still_empty(&self, lull: Lull) -> bool {
        self.tail.load().is_open_before(Ticket::from_word(lull.0.get()))
    }
}

impl<S: Span> Ring<S> {
    /// Makes one try at a push.
    #[inline(always)]
    pub fn try_push(&self, index: Index) -> Try<(), PushTicket<S>> {
        let seen = self.tail.load();
        // A ticket below the horizon is below the limit too, and leaves nothing to raise.
        if !seen.is_open_before(self.horizon.load()) || self.helping.is_wanted() {
            return Try::Declined;
        }
        let drawn = self.tail.draw();
        if drawn != seen {
            return Try::Collided(PushTicket(drawn));
        }
        if self.insert(seen.ticket(), index) { Try::Done(()) } else { Try::Declined }
    }

    /// Finishes a try that collided. On `false` the caller goes on to [`Ring::push`].
    pub fn resume_push(&self, ticket: PushTicket<S>, index: Index) -> bool {
        self.push_at(ticket.0, index)
    }

    /// Finishes a try that collided. On `None` the caller goes on to [`Ring::pop`].
    pub fn resume_pop<R: AsRef<Request>>(
        &self,
        ticket: PopTicket<S>,
        peers: &Peers<R>,
    ) -> Option<Index> {
        match self.probe(ticket.0, peers) {
            Probe::Found(entry) => Some(entry.take()),
            Probe::Missed | Probe::Empty | Probe::Last => None,
        }
    }

    /// Looks at the entry of the next pop. It writes nothing, and reads no line of Tail's.
    #[inline(always)]
    pub fn peek(&self) -> Peek<'_, S> {
        let entry = self.entries.read(self.head.load().ticket());
        if entry.is_own(State::Filled) {
            Peek::Ready(Front(self, entry))
        } else {
            Peek::Dry(Dry(self, entry))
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
