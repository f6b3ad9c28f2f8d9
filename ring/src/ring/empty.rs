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
//! | A look | A reading of Head | Head has passed all of that |
//! | A look at a lone push | The next ticket | Its entry was seen unfilled |
//! | A pop that missed | The ticket after its own | Head has passed all of that |
//! | `confirm_empty` | A reading of Tail | Each entry was seen unfilled while Head stood still |
//!
//! A pop says `Last` only if those tickets can never be filled, or are other pops' to take.

use wcq_sync::raw::Pacer;

use super::Ring;
use crate::entry::{Entry, State};
use crate::ticket::{Count, Ticket};

/// Why a pop got nothing from a ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    /// The ring was empty and not finalized.
    Empty,
    /// The ring is finalized and used up. Only its last entry is left, which the list hands out.
    Last,
}

/// A lack, if this reading of Tail has not passed `front`.
#[inline(always)]
pub(super) fn verdict(tail: Count, front: Ticket) -> Option<Lack> {
    let lack = if tail.is_finalized() { Lack::Last } else { Lack::Empty };
    (!front.precedes(tail.ticket())).then_some(lack)
}

/// An entry that was seen unfilled, and a later reading of Tail.
#[derive(Clone, Copy)]
pub struct Dry<'a> {
    ring: &'a Ring,
    entry: Entry<'a>,
    tail: Count,
}

impl Ring {
    /// Looks at the entry of the next pop, and says if it is not filled. It writes nothing.
    #[inline(always)]
    pub fn dry(&self) -> Option<Dry<'_>> {
        self.dry_at(self.head().load().ticket())
    }

    #[inline(always)]
    fn dry_at(&self, ticket: Ticket) -> Option<Dry<'_>> {
        let entry = self.entries().read(ticket);
        (!entry.is_own(State::Filled)).then(|| Dry { ring: self, entry, tail: self.tail().load() })
    }

    /// Roughly how many values the ring holds, or `enough` if it plainly holds that many.
    #[inline]
    pub fn backlog_up_to(&self, enough: u16) -> usize {
        let head = self.head().load().ticket();
        // A filled entry spares a look at Tail, which is the producers' cache line.
        self.dry_at(head.plus(enough.into()))
            .map_or(enough.into(), |dry| head.until(dry.tail.ticket()) as usize)
    }

    /// What one look shows that the ring lacks, if anything.
    #[inline(always)]
    pub fn plain_lack(&self) -> Option<Lack> {
        self.dry()?.lack()
    }

    /// Perhaps pauses, for a consumer that has caught up with a producer at work. Returns whether it did.
    #[inline(never)]
    pub fn let_a_producer_get_ahead(&self, pacer: &Pacer) -> bool {
        let (head, tail) = (self.head().load().ticket(), self.tail().load());
        let has_arrived = |values: u32| self.dry_at(head.plus(values)).is_none();
        (pacer.is_in_a_stream() || head.precedes(tail.ticket()))
            && !self.refuses(tail)
            && pacer.ran_dry(has_arrived)
    }

    /// Whether one look shows the ring empty and not finalized, with no push at work.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.dry().is_some_and(|dry| dry.lack() == Some(Lack::Empty) && !dry.sees_a_push())
    }

    /// A lack, if the ring was empty at some instant of this call. It writes nothing.
    ///
    /// `None` if the ring holds a value, and perhaps also while pops are running. Unlike a pop's,
    /// this `Last` does not answer for pushes in flight.
    pub fn confirm_empty(&self) -> Option<Lack> {
        let Dry { entry, tail, .. } = self.dry()?;
        let (head, entries) = (entry.ticket(), self.entries());
        // Bound: the holes at Head, and one lap, which shows every entry whichever lap filled it.
        for offset in 0..head.until(tail.ticket()).min(entries.lap()) {
            let entry = entries.read(head.plus(offset));
            if entry.is(State::Filled) && !entry.is_behind() || self.head().load().ticket() != head
            {
                return None;
            }
        }
        verdict(tail, tail.ticket())
    }
}

impl Dry<'_> {
    /// A lack, if Tail shows that nothing lay beyond the entry, which was the one at Head.
    #[inline(always)]
    pub fn lack(self) -> Option<Lack> {
        let Self { entry, tail, .. } = self;
        // If one push holds the only ticket out, drawing that would only make the push start again.
        let lone_push = || {
            verdict(tail, entry.ticket().plus(1))
                .filter(|lack| *lack == Lack::Empty && entry.is_behind())
        };
        verdict(tail, entry.ticket()).or_else(lone_push)
    }

    /// Whether a push that was not complete at the look has drawn the ticket.
    #[inline(always)]
    pub fn sees_a_push(self) -> bool {
        self.entry.ticket().precedes(self.tail.ticket()) && !self.ring.refuses(self.tail)
    }
}
