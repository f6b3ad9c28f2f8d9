//! The fast path: one fetch-and-add for a ticket, and one write to its entry.

use wcq_sync::raw::{Peers, Traffic, reached};

use super::{Popped, Ring};
use crate::entry::{Entry, Index, State};
use crate::request::Request;
use crate::ticket::{Span, Ticket};

/// What became of one ticket of a push.
pub(super) enum Attempt {
    Inserted(Traffic),
    Missed,
    Closed,
}

/// What became of one ticket of a pop.
pub(super) enum Probe<'a, S: Span> {
    Found(Entry<'a, S>),
    /// No push will ever fill this ticket, but later ones may be filled.
    Missed,
    Empty,
    Last,
}

/// What a look at the front of a ring showed.
pub enum Peek<'a, S: Span> {
    /// The next ticket's entry is filled.
    Ready(Front<'a, S>),
    /// It is not, though a later one may be.
    Dry(Dry<'a, S>),
}

/// A filled entry at the front of a ring.
pub struct Front<'a, S: Span>(&'a Ring<S>, Entry<'a, S>);

/// An unfilled entry at the front of a ring.
#[derive(Clone, Copy)]
pub struct Dry<'a, S: Span>(&'a Ring<S>, Entry<'a, S>);

impl<S: Span> Front<'_, S> {
    /// Makes one try at a pop. On `None` the caller goes on to [`Ring::pop`].
    #[inline(always)]
    pub fn try_pop<R: AsRef<Request>>(self, peers: &Peers<R>) -> Option<(Index, Traffic)> {
        let Self(ring, entry) = self;
        if ring.helping.is_wanted() {
            return None;
        }
        let ticket = ring.head.draw().ticket();
        if ticket == entry.ticket() {
            // Only the holder of this ticket can have changed the entry since it was read.
            return Some((entry.take(), Traffic::Clear));
        }
        Some((ring.take_after_collision(ticket, peers)?, Traffic::Collided))
    }
}

impl<S: Span> Dry<'_, S> {
    /// `Empty` or `Last`, if Tail shows that nothing lay beyond the entry.
    #[inline(always)]
    pub fn outcome(self) -> Option<Popped> {
        let Self(ring, entry) = self;
        let tail = ring.tail.load();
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

impl<S: Span> Ring<S> {
    /// Makes one try at a push. On `None` the caller goes on to [`Ring::push`].
    #[inline(always)]
    pub fn try_push(&self, index: Index) -> Option<Traffic> {
        if self.helping.is_wanted() {
            return None;
        }
        match self.attempt_push(index) {
            Attempt::Inserted(traffic) => Some(traffic),
            Attempt::Missed | Attempt::Closed => None,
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

    #[inline(always)]
    pub(super) fn attempt_push(&self, index: Index) -> Attempt {
        // Looking first keeps refused pushes from driving Tail on without bound.
        let seen = self.tail.load();
        if self.refuses(seen) {
            return Attempt::Closed;
        }
        let drawn = self.tail.draw();
        let traffic = if drawn == seen { Traffic::Clear } else { Traffic::Collided };
        if traffic == Traffic::Collided && self.refuses(drawn) {
            reached("ring: closed between a look and a draw");
            return Attempt::Closed;
        }
        if !self.insert(drawn.ticket(), index) {
            return Attempt::Missed;
        }
        self.inserted(drawn.ticket());
        Attempt::Inserted(traffic)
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
    #[inline(always)]
    pub(super) fn inserted(&self, ticket: Ticket<S>) {
        let cycle = self.entries.cycle_of(ticket);
        if self.top_cycle.load().precedes(cycle) {
            self.begin_cycle(cycle);
        }
    }

    #[cold]
    fn begin_cycle(&self, cycle: Ticket<S>) {
        self.top_cycle.raise(cycle);
        if !S::ENDS {
            // Left alone for half the ticket space, `lapped` would seem to lie ahead.
            self.lapped.raise(cycle.minus(1 << 40));
        }
    }

    #[inline(never)]
    fn take_after_collision<R: AsRef<Request>>(
        &self,
        ticket: Ticket<S>,
        peers: &Peers<R>,
    ) -> Option<Index> {
        match self.probe(ticket, peers) {
            Probe::Found(entry) => Some(entry.take()),
            Probe::Missed | Probe::Empty | Probe::Last => None,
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
            if lag > 0 && self.tail.replace(tail, tail.plus(lag)) {
                reached("ring: Tail caught up");
            }
            return Probe::Empty;
        }
        if !tail.is_finalized() && self.top_cycle.load().precedes(self.entries.cycle_of(next)) {
            reached("ring: a pop stopped at the top cycle");
            return Probe::Empty;
        }
        Probe::Missed
    }
}
