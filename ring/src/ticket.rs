//! Tickets, and the Head and Tail counters that deal them.

use core::fmt::Debug;
use core::marker::PhantomData;

use wcq_sync::raw::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use wcq_sync::raw::{Site, about_to};

use crate::word::Word;

/// How long a ring lives, which decides the layout of its words.
pub trait Span: Copy + Debug + Eq + 'static {
    /// Where a ticket's lowest bit lies in a counter and in an entry; at least 2.
    const TICKET_SHIFT: u32;
    /// The bit of a counter that finalizes it; zero if there is none.
    const FINALIZED: u64;
    /// The bit that refuses pushes as the ticket limit does. It lies just above the ticket.
    const SPENT: u64 = Self::FINALIZED >> 1;
    /// Whether the ring can be finalized, and stops at a ticket limit.
    const ENDS: bool = Self::FINALIZED != 0;
    /// A counter or an entry in memory.
    type Word: Word;
}

/// A segment's ring, which has a slot beside each entry. It is replaced long before its tickets wrap.
///
/// ```text
/// counter: | finalized: 1 | spent: 1 | ticket: 28 | zero: 1 | claimed: 1 |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mortal {}

impl Span for Mortal {
    const TICKET_SHIFT: u32 = 2;
    const FINALIZED: u64 = 1 << 31;
    type Word = AtomicU32;
}

/// The bounded queue's ring of indices. Its tickets wrap, and compare rightly when under 2^59 apart.
///
/// ```text
/// counter: | ticket: 60 | zero: 3 | claimed: 1 |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endless {}

impl Span for Endless {
    const TICKET_SHIFT: u32 = 4;
    const FINALIZED: u64 = 0;
    type Word = AtomicU64;
}

/// The right to one entry on one lap.
///
/// ```text
/// | cycle | position | zero: TICKET_SHIFT |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket<S>(pub u64, PhantomData<S>);

impl<S: Span> Ticket<S> {
    pub const SHIFT: u32 = S::TICKET_SHIFT;
    const ONE: u64 = 1 << Self::SHIFT;

    #[inline(always)]
    pub fn new(number: u64) -> Self {
        Self(number << Self::SHIFT, PhantomData)
    }

    #[inline(always)]
    pub fn from_word(word: u64) -> Self {
        Self(word, PhantomData)
    }

    #[inline(always)]
    pub fn number(self) -> u64 {
        self.0 >> Self::SHIFT
    }

    #[inline(always)]
    pub fn plus(self, tickets: u64) -> Self {
        Self(self.0.wrapping_add(tickets << Self::SHIFT), PhantomData)
    }

    #[inline(always)]
    pub fn minus(self, tickets: u64) -> Self {
        self.plus(tickets.wrapping_neg())
    }

    #[inline(always)]
    pub fn precedes(self, other: Self) -> bool {
        if S::ENDS { self.0 < other.0 } else { (self.0.wrapping_sub(other.0) as i64) < 0 }
    }

    /// How many tickets lie from `self` up to `end`; zero if `end` is not later.
    #[inline(always)]
    pub fn until(self, end: Self) -> u64 {
        (end.0.wrapping_sub(self.0) as i64).max(0) as u64 >> Self::SHIFT
    }
}

/// One reading of Head or Tail, laid out as its [`Span`] shows.
///
/// It is *claimed* from when a ticket is drawn for a request until that request has been told so.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Count<S>(u64, PhantomData<S>);

impl<S: Span> Count<S> {
    const CLAIMED: u64 = 1;

    #[inline(always)]
    pub fn ticket(self) -> Ticket<S> {
        Ticket::from_word(self.0 & !(Self::CLAIMED | S::FINALIZED | S::SPENT))
    }

    #[inline(always)]
    pub fn is_finalized(self) -> bool {
        self.0 & S::FINALIZED != 0
    }

    /// Whether the counter is neither finalized nor spent and its ticket precedes `end`.
    #[inline(always)]
    pub fn is_open_before(self, end: Ticket<S>) -> bool {
        Ticket::from_word(self.0).precedes(end)
    }

    pub fn is_claimed(self) -> bool {
        self.0 & Self::CLAIMED != 0
    }

    pub fn with_claim(self, is_claimed: bool) -> Self {
        Self(self.0 & !Self::CLAIMED | u64::from(is_claimed), PhantomData)
    }

    #[inline(always)]
    pub fn plus(self, tickets: u64) -> Self {
        Self(self.0.wrapping_add(tickets << Ticket::<S>::SHIFT), PhantomData)
    }
}

/// Head or Tail. Its ticket only ever advances.
pub struct Counter<S: Span>(S::Word);

impl<S: Span> Counter<S> {
    #[inline]
    pub fn new(first: Ticket<S>) -> Self {
        Self(Word::holding(first.0))
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Count<S> {
        Count(self.0.read(), PhantomData)
    }

    /// Sets a counter that nobody else has yet.
    #[inline]
    pub fn set_alone(&self, ticket: Ticket<S>) {
        // Ordering: whatever shares the ring comes after this, and is `SeqCst`.
        self.0.write(ticket.0, Relaxed);
    }

    /// Draws the next ticket.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn draw(&self) -> Count<S> {
        about_to(Site::Draw);
        Count(self.0.add(Ticket::<S>::ONE), PhantomData)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn replace(&self, old: Count<S>, new: Count<S>) -> bool {
        self.0.replace(old.0, new.0).is_ok()
    }

    /// Moves past the ticket of `old`, unless the counter has changed. Returns what it now shows.
    pub fn pass(&self, old: Count<S>) -> Count<S> {
        let new = old.plus(1).0;
        Count(self.0.replace(old.0, new).err().unwrap_or(new), PhantomData)
    }

    pub fn finalize(&self) {
        self.0.set(S::FINALIZED);
    }

    pub fn spend(&self) {
        self.0.set(S::SPENT);
    }
}

/// The latest of the tickets that it has been shown.
pub struct HighWater<S: Span>(S::Word);

impl<S: Span> HighWater<S> {
    #[inline]
    pub fn new(first: Ticket<S>) -> Self {
        Self(Word::holding(first.0))
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Ticket<S> {
        Ticket::from_word(self.0.read())
    }

    /// Raises the mark to `ticket`, which Head has reached.
    pub fn raise(&self, ticket: Ticket<S>) {
        // Bound: a failure is another thread's raise to an earlier ticket. Head had passed that
        // before this call, and each thread is at work on only one such.
        loop {
            let mark = self.load();
            if !mark.precedes(ticket) || self.0.replace(mark.0, ticket.0).is_ok() {
                return;
            }
        }
    }
}
