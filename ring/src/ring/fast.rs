//! The fast path: one fetch-and-add for a ticket, and one write to its entry.
//!
//! These functions are inlined into callers and call nothing. Whatever is rare, they hand back.

use wcq_sync::raw::{Pacer, Peers};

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
        if self.0.line.is_open() { Try::Declined } else { self.draw() }
    }

    /// The caller has seen the line empty.
    #[inline(always)]
    fn draw(self) -> Try<Index, PopTicket<S>> {
        let Self(ring, entry) = self;
        let ticket = ring.head.draw().open_ticket();
        if ticket != entry.ticket() {
            return Try::Collided(PopTicket(ticket));
        }
        // Only the holder of this ticket can have changed the entry since it was read.
        Try::Done(entry.take())
    }
}

impl<'a, S: Span> Dry<'a, S> {
    /// The shortage that begins at the front.
    pub fn shortage(self) -> Shortage<'a, S> {
        Shortage { ring: self.ring, ticket: self.entry.ticket() }
    }
}

/// A ticket that was seen unfilled, by which a consumer decides whether to pause.
pub struct Shortage<'a, S: Span> {
    ring: &'a Ring<S>,
    ticket: Ticket<S>,
}

impl<S: Span> Shortage<'_, S> {
    /// Whether a push that was not complete at the look has drawn the ticket.
    pub fn sees_a_push(&self) -> bool {
        let tail = self.ring.tail.load();
        self.ticket.precedes(tail.ticket()) && !self.ring.refuses(tail)
    }

    /// Perhaps pauses, if a producer is at work. Returns whether it did.
    pub fn let_a_producer_get_ahead(&self, pacer: &Pacer) -> bool {
        let has_arrived = |values: u32| {
            self.ring.entries.read(self.ticket.plus(values.into())).is_own(State::Filled)
        };
        (pacer.is_in_a_stream() || self.sees_a_push()) && pacer.ran_dry(has_arrived)
    }
}

impl<S: Span> Ring<S> {
    /// Makes one try at a push.
    #[inline(always)]
    pub fn try_push(&self, index: Index) -> Try<(), PushTicket<S>> {
        if !self.line.is_straight() {
            return Try::Declined;
        }
        let seen = self.tail.load();
        if self.refuses(seen) {
            return Try::Declined;
        }
        let drawn = self.tail.draw();
        // The entry's address comes from the look, so its load need not wait for the draw's result.
        let entry = self.entries.read_straight(seen.open_ticket());
        if drawn == seen
            && self.entries.is_just_vacated(entry)
            && self.is_past_lapped(entry.ticket())
            && entry.fill(index, State::Filled)
        {
            return Try::Done(());
        }
        Try::Collided(PushTicket { drawn, has_met: drawn != seen })
    }

    /// Makes one try at a pop.
    #[inline(always)]
    pub fn try_pop(&self) -> Try<Index, PopTicket<S>> {
        if !self.line.is_straight() {
            return Try::Declined;
        }
        let entry = self.entries.read_straight(self.head.load().open_ticket());
        if entry.is_own(State::Filled) { Front(self, entry).draw() } else { Try::Declined }
    }

    /// Draws a ticket for a push, unless a request waits.
    ///
    /// It does not look at Tail first. The caller's latest push here must have succeeded, or refused
    /// pushes could drive Tail on without bound.
    pub fn draw_push_blindly(&self) -> Option<PushTicket<S>> {
        (!self.line.is_open()).then(|| PushTicket { drawn: self.tail.draw(), has_met: false })
    }

    /// The same for a pop. The caller's latest pop here must have found an index.
    pub fn draw_pop_blindly(&self) -> Option<PopTicket<S>> {
        (!self.line.is_open()).then(|| PopTicket(self.head.draw().open_ticket()))
    }

    /// Draws a ticket for a push, unless the ring refuses it or a request waits.
    pub fn draw_ahead(&self) -> Option<PushTicket<S>> {
        let seen = Some(self.tail.load()).filter(|seen| !self.refuses(*seen))?;
        self.draw_push_blindly()
            .map(|ticket| PushTicket { has_met: ticket.drawn != seen, ..ticket })
    }

    /// Whether a ticket that the caller has just drawn is good so far.
    pub(crate) fn has_room_for(&self, ticket: &PushTicket<S>) -> bool {
        !self.refuses(ticket.drawn) && self.is_open(self.entries.read(ticket.drawn.ticket()))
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

    /// Where the ring runs dry, if the first of its next so many pops would find an index and the
    /// last would not.
    #[inline]
    pub fn shortage(&self, pops: usize) -> Option<Shortage<'_, S>> {
        let first = self.head.load().ticket();
        let (last, is_filled) =
            (first.plus(pops as u64 - 1), |ticket| self.entries.read(ticket).is_own(State::Filled));
        (!is_filled(last) && is_filled(first)).then_some(Shortage { ring: self, ticket: last })
    }

    #[inline]
    pub(super) fn peek_empty(&self) -> Option<Popped> {
        match self.peek() {
            Peek::Ready(_) => None,
            Peek::Dry(dry) => dry.outcome(),
        }
    }
}
