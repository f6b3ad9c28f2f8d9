//! Tickets, and the Head and Tail counters that deal them.

use core::fmt::Debug;
use core::marker::PhantomData;

use wcq_sync::raw::atomic::Ordering::{self, SeqCst};
use wcq_sync::raw::atomic::{AtomicU32, AtomicU64};
use wcq_sync::raw::{RecordId, Site, about_to};

/// How long a ring lives, which decides the layout of its words.
pub trait Span: Copy + Debug + Eq + 'static {
    /// The width of a ticket.
    const TICKET_BITS: u32;
    /// Where a ticket's lowest bit lies in a counter and in an entry; at least 2.
    const TICKET_SHIFT: u32;
    /// The bits of a counter that name its claimant.
    const CLAIMANT: u64;
    /// The bit of a counter that finalizes it; zero if there is none.
    const FINALIZED: u64;
    /// The bit that refuses pushes as the ticket limit does. It lies just above the ticket.
    const SPENT: u64 = Self::FINALIZED >> 1;
    /// Whether the ring can be finalized, and stops at a ticket limit.
    const ENDS: bool = Self::FINALIZED != 0;
    /// How many entries the ring has for each index. One that cannot end needs spare ones, by which
    /// its pushes go round stalled pops.
    const ENTRIES_PER_INDEX: u32 = if Self::ENDS { 1 } else { 2 };
    /// An entry in memory, wide enough for a shifted ticket.
    type Cell: EntryCell;
}

/// A segment's ring. It is replaced long before its tickets could wrap.
///
/// ```text
/// counter: | claimant: 32 | finalized: 1 | spent: 1 | ticket: 28 | zero: 2 |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mortal {}

impl Span for Mortal {
    const TICKET_BITS: u32 = 28;
    const TICKET_SHIFT: u32 = 2;
    const CLAIMANT: u64 = u64::MAX << 32;
    const FINALIZED: u64 = 1 << 31;
    type Cell = AtomicU32;
}

/// The bounded queue's ring. Its tickets wrap, and compare rightly when under 2^48 apart.
///
/// ```text
/// counter: | ticket: 49 | claimant: 15 |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endless {}

impl Span for Endless {
    const TICKET_BITS: u32 = 49;
    const TICKET_SHIFT: u32 = 15;
    const CLAIMANT: u64 = (1 << 15) - 1;
    const FINALIZED: u64 = 0;
    type Cell = AtomicU64;
}

/// An atomic that stores the low bits of a 64-bit word.
pub trait EntryCell: Sync {
    /// A cell that holds `word`.
    fn holding(word: u64) -> Self;
    /// A `SeqCst` load.
    fn read(&self) -> u64;
    /// A store.
    fn write(&self, word: u64, order: Ordering);
    /// A `SeqCst` compare-and-swap.
    fn replace(&self, old: u64, new: u64) -> bool;
}

macro_rules! entry_cell {
    ($atomic:ty, $int:ty) => {
        #[allow(clippy::unnecessary_cast, reason = "one body, two widths")]
        impl EntryCell for $atomic {
            #[inline(always)]
            fn holding(word: u64) -> Self {
                Self::new(word as $int)
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn read(&self) -> u64 {
                self.load(SeqCst) as u64
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn write(&self, word: u64, order: Ordering) {
                self.store(word as $int, order);
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn replace(&self, old: u64, new: u64) -> bool {
                self.compare_exchange(old as $int, new as $int, SeqCst, SeqCst).is_ok()
            }
        }
    };
}

entry_cell!(AtomicU32, u32);
entry_cell!(AtomicU64, u64);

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
/// The claimant is the record whose request drew a ticket and has not yet been told so. The field
/// holds its number plus one, or zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Count<S>(u64, PhantomData<S>);

impl<S: Span> Count<S> {
    const CLAIMANT_SHIFT: u32 = S::CLAIMANT.trailing_zeros();
    /// How many records the claimant field can tell apart.
    pub const MAX_RECORDS: u64 = S::CLAIMANT >> Self::CLAIMANT_SHIFT;

    #[inline(always)]
    pub fn ticket(self) -> Ticket<S> {
        Ticket::from_word(self.0 & !(S::CLAIMANT | S::FINALIZED | S::SPENT))
    }

    #[inline(always)]
    pub fn is_finalized(self) -> bool {
        self.0 & S::FINALIZED != 0
    }

    #[inline(always)]
    pub fn is_spent(self) -> bool {
        self.0 & S::SPENT != 0
    }

    /// Whether the counter is neither finalized nor spent and its ticket precedes `end`.
    #[inline(always)]
    pub fn is_open_before(self, end: Ticket<S>) -> bool {
        Ticket(self.0 & !S::CLAIMANT, PhantomData).precedes(end)
    }

    /// The ticket of a counter that is neither finalized nor spent, for an instruction less.
    #[inline(always)]
    pub fn open_ticket(self) -> Ticket<S> {
        Ticket::from_word(self.0 & !S::CLAIMANT)
    }

    pub fn claimant(self) -> Option<RecordId> {
        let field = (self.0 & S::CLAIMANT) >> Self::CLAIMANT_SHIFT;
        field.checked_sub(1).map(|id| RecordId(id as u32))
    }

    pub fn with_claimant(self, claimant: Option<RecordId>) -> Self {
        let field = claimant.map_or(0, |id| u64::from(id.0) + 1);
        Self(self.0 & !S::CLAIMANT | field << Self::CLAIMANT_SHIFT, PhantomData)
    }

    #[inline(always)]
    pub fn plus(self, tickets: u64) -> Self {
        Self(self.0.wrapping_add(tickets << Ticket::<S>::SHIFT), PhantomData)
    }
}

/// Head or Tail. Its ticket only ever advances.
pub struct Counter<S>(AtomicU64, PhantomData<S>);

impl<S: Span> Counter<S> {
    pub fn new(first: Ticket<S>) -> Self {
        Self(AtomicU64::new(first.0), PhantomData)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Count<S> {
        Count(self.0.load(SeqCst), PhantomData)
    }

    /// Draws the next ticket.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn draw(&self) -> Count<S> {
        about_to(Site::Draw);
        Count(self.0.fetch_add(Ticket::<S>::ONE, SeqCst), PhantomData)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn replace(&self, old: Count<S>, new: Count<S>) -> bool {
        self.0.compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }

    /// Moves past the ticket of `old`, unless the counter has changed. Returns what it now shows.
    pub fn pass(&self, old: Count<S>) -> Count<S> {
        let new = old.plus(1).0;
        Count(self.0.compare_exchange(old.0, new, SeqCst, SeqCst).err().unwrap_or(new), PhantomData)
    }

    pub fn finalize(&self) {
        // The result is unused, which makes this one instruction on x86-64.
        self.0.fetch_or(S::FINALIZED, SeqCst);
    }

    pub fn spend(&self) {
        // As above.
        self.0.fetch_or(S::SPENT, SeqCst);
    }
}

/// The latest of the tickets that it has been shown.
pub struct HighWater<S>(AtomicU64, PhantomData<S>);

impl<S: Span> HighWater<S> {
    pub fn new(first: Ticket<S>) -> Self {
        Self(AtomicU64::new(first.0), PhantomData)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Ticket<S> {
        Ticket(self.0.load(SeqCst), PhantomData)
    }

    /// Raises the mark to `ticket`, which Head has reached.
    pub fn raise(&self, ticket: Ticket<S>) {
        // Bound: a failure is another thread's raise to an earlier ticket. Head had passed that
        // before this call, and each thread is at work on only one such.
        loop {
            let mark = self.load();
            if !mark.precedes(ticket)
                || self.0.compare_exchange(mark.0, ticket.0, SeqCst, SeqCst).is_ok()
            {
                return;
            }
        }
    }
}
