//! Tickets, and the Head and Tail counters that deal them.
//!
//! A ring is replaced long before its tickets wrap.

use wcq_sync::raw::atomic::AtomicU32;
use wcq_sync::raw::atomic::Ordering::{Relaxed, SeqCst};
use wcq_sync::raw::{Site, about_to};

/// The right to one entry on one lap.
///
/// ```text
/// | cycle | position | zero: 2 |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(pub u32);

impl Ticket {
    pub const SHIFT: u32 = 2;

    #[inline(always)]
    pub fn new(number: u32) -> Self {
        Self(number << Self::SHIFT)
    }

    #[inline(always)]
    pub fn number(self) -> u32 {
        self.0 >> Self::SHIFT
    }

    #[inline(always)]
    pub fn plus(self, tickets: u32) -> Self {
        Self(self.0 + Self::new(tickets).0)
    }

    #[inline(always)]
    pub fn minus(self, tickets: u32) -> Self {
        Self(self.0 - Self::new(tickets).0)
    }

    #[inline(always)]
    pub fn precedes(self, other: Self) -> bool {
        self.0 < other.0
    }

    /// How many tickets lie from `self` up to `end`; zero if `end` is not later.
    #[inline(always)]
    pub fn until(self, end: Self) -> u32 {
        Self(end.0.saturating_sub(self.0)).number()
    }
}

/// One reading of Head or Tail.
///
/// It is *claimed* from when a ticket is drawn for a request until that request has been told so.
///
/// ```text
/// | finalized: 1 | spent: 1 | ticket: 28 | zero: 1 | claimed: 1 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Count(u32);

impl Count {
    const FINALIZED: u32 = 1 << 31;
    /// It lies just above the ticket, and so refuses pushes as the ticket limit does.
    const SPENT: u32 = 1 << 30;
    const CLAIMED: u32 = 1;

    #[inline(always)]
    pub fn ticket(self) -> Ticket {
        Ticket(self.0 & !(Self::CLAIMED | Self::FINALIZED | Self::SPENT))
    }

    #[inline(always)]
    pub fn is_finalized(self) -> bool {
        self.0 & Self::FINALIZED != 0
    }

    /// Whether the counter is neither finalized nor spent and its ticket precedes `end`.
    #[inline(always)]
    pub fn is_open_before(self, end: Ticket) -> bool {
        Ticket(self.0).precedes(end)
    }

    pub fn is_claimed(self) -> bool {
        self.0 & Self::CLAIMED != 0
    }

    pub fn with_claim(self, is_claimed: bool) -> Self {
        Self(self.0 & !Self::CLAIMED | u32::from(is_claimed))
    }

    #[inline(always)]
    pub fn plus(self, tickets: u32) -> Self {
        Self(Ticket(self.0).plus(tickets).0)
    }
}

/// Head or Tail. Its ticket only ever advances.
pub struct Counter(AtomicU32);

impl Counter {
    #[inline]
    pub fn new(first: Ticket) -> Self {
        Self(AtomicU32::new(first.0))
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Count {
        Count(self.0.load(SeqCst))
    }

    /// Sets a counter that nobody else has yet.
    #[inline]
    pub fn set_alone(&self, ticket: Ticket) {
        // Ordering: whatever shares the ring comes after this, and is `SeqCst`.
        self.0.store(ticket.0, Relaxed);
    }

    /// Draws the next ticket.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn draw(&self) -> Count {
        about_to(Site::Draw);
        Count(self.0.fetch_add(Ticket::new(1).0, SeqCst))
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn replace(&self, old: Count, new: Count) -> bool {
        self.0.compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }

    /// Moves past the ticket of `old`, unless the counter has changed. Returns what it now shows.
    pub fn pass(&self, old: Count) -> Count {
        let new = old.plus(1).0;
        Count(self.0.compare_exchange(old.0, new, SeqCst, SeqCst).err().unwrap_or(new))
    }

    pub fn finalize(&self) {
        // Here and below the result is unused, which makes this one instruction on x86-64.
        self.0.fetch_or(Count::FINALIZED, SeqCst);
    }

    pub fn spend(&self) {
        self.0.fetch_or(Count::SPENT, SeqCst);
    }
}

/// The latest of the tickets that it has been shown.
pub struct HighWater(AtomicU32);

impl HighWater {
    #[inline]
    pub fn new(first: Ticket) -> Self {
        Self(AtomicU32::new(first.0))
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Ticket {
        Ticket(self.0.load(SeqCst))
    }

    /// Raises the mark to `ticket`, which Head has reached.
    pub fn raise(&self, ticket: Ticket) {
        // Bound: a failure is another thread's raise to an earlier ticket. Head had passed that
        // before this call, and each thread is at work on only one such.
        loop {
            let mark = self.load();
            let raise = || self.0.compare_exchange(mark.0, ticket.0, SeqCst, SeqCst);
            if !mark.precedes(ticket) || raise().is_ok() {
                return;
            }
        }
    }
}
