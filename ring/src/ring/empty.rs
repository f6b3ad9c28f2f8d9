//! How a ring is known to be empty.
//!
//! **A ring is empty at an instant when no ticket from Head on is filled.** A filled entry stays so
//! until Head has passed it, and no ticket from Tail on is filled. So it is enough to know that no
//! ticket from Head up to some `front` was filled at one instant, and to find afterwards that Tail
//! has not passed `front`. `verdict` is that test, and its callers differ only in the `front`
//! that they vouch for:
//!
//! | Caller | `front` | Why nothing before it was filled |
//! |---|---|---|
//! | A look, a lull | A reading of Head | Head has passed all of that |
//! | A look at a lone push | The next ticket | Its entry was seen unfilled |
//! | A pop that missed | The ticket after its own | Head has passed all of that |
//! | `seal` | A reading of Tail | Each entry was voided, or Head had passed it |
//! | `confirm_empty` | A reading of Tail | Each entry was seen unfilled while Head stood still |
//!
//! A pop says `Last` only if those tickets can never be filled, or are other pops' to take.

use core::num::NonZeroU64;

use wcq_sync::raw::Peers;

use super::{Dry, Popped, Ring};
use crate::entry::State;
use crate::request::Request;
use crate::ticket::{Count, Mortal, Span, Ticket};

/// `Empty` or `Last`, if this reading of Tail has not passed `front`.
#[inline(always)]
fn verdict<S: Span>(tail: Count<S>, front: Ticket<S>) -> Option<Popped> {
    let outcome = if tail.is_finalized() { Popped::Last } else { Popped::Empty };
    (!front.precedes(tail.ticket())).then_some(outcome)
}

impl<S: Span> Ring<S> {
    /// `Empty` or `Last`, if Tail has not passed `front`.
    #[inline(always)]
    pub(super) fn ends_by(&self, front: Ticket<S>) -> Option<Popped> {
        verdict(self.tail.load(), front)
    }

    /// `Empty` or `Last` if the ring was empty at some instant of this call. It writes nothing.
    ///
    /// `None` if the ring holds an index, and perhaps also while pops are running. Unlike a pop's,
    /// this `Last` does not answer for pushes in flight.
    pub fn confirm_empty(&self) -> Option<Popped> {
        let head = self.head.load().ticket();
        if self.entries.read(head).is_own(State::Filled) {
            return None;
        }
        let tail = self.tail.load();
        // Bound: the holes at Head, and one lap, which shows every entry whichever lap filled it.
        for offset in 0..head.until(tail.ticket()).min(self.entries.lap()) {
            let entry = self.entries.read(head.plus(offset));
            if entry.is(State::Filled) && !entry.is_behind() || self.head.load().ticket() != head {
                return None;
            }
        }
        verdict(tail, tail.ticket())
    }
}

impl<S: Span> Dry<'_, S> {
    /// `Empty` or `Last`, if Tail shows that nothing lay beyond the entry.
    #[inline(always)]
    pub fn outcome(self) -> Option<Popped> {
        self.outcome_by(self.ring.tail.load())
    }

    #[inline(always)]
    fn outcome_by(self, tail: Count<S>) -> Option<Popped> {
        let entry = self.entry;
        // If one push holds the only ticket out, drawing that would only make the push start again.
        let lone_push = || {
            let outcome = verdict(tail, entry.ticket().plus(1));
            outcome.filter(|outcome| *outcome == Popped::Empty && entry.is_behind())
        };
        verdict(tail, entry.ticket()).or_else(lone_push)
    }
}

/// A ticket that Head has reached, remembered between calls.
#[derive(Clone, Copy)]
pub struct Lull(NonZeroU64);

impl Dry<'_, Mortal> {
    /// A lull, if the outcome is `Empty` and the ring still takes pushes.
    #[inline]
    pub fn lull(self) -> Option<Lull> {
        let tail = self.ring.tail.load();
        let empty = self.outcome_by(tail) == Some(Popped::Empty) && !tail.is_spent();
        NonZeroU64::new(self.entry.ticket().0).filter(|_| empty).map(Lull)
    }
}

impl Lull {
    /// How many tickets were drawn between `earlier`, on the same ring, and this.
    pub fn since(self, earlier: Self) -> u64 {
        Ticket::<Mortal>::from_word(earlier.0.get()).until(Ticket::from_word(self.0.get()))
    }
}

impl Ring<Mortal> {
    /// Whether a pop would say `Empty`, told from Tail alone. `lull` came from this ring.
    #[inline(always)]
    pub fn is_still_empty(&self, lull: Lull) -> bool {
        let tail = self.tail.load();
        verdict(tail, Ticket::from_word(lull.0.get())) == Some(Popped::Empty) && !tail.is_spent()
    }

    /// If the ring seems empty, spends it. Returns whether it is then empty for good.
    ///
    /// Pushes in flight lose their tickets, and pops keep theirs. No lull outlasts this.
    pub fn seal<R: AsRef<Request>>(&self, peers: &Peers<R>) -> bool {
        if self.confirm_empty().is_none() {
            return false;
        }
        self.tail.spend();
        let (head, tail) = (self.head.load().ticket(), self.tail.load().ticket());
        // Bound: the holes at Head.
        (0..head.until(tail)).all(|offset| self.find_or_void(head.plus(offset), peers).is_none())
    }
}
