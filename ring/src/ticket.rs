//! Tickets, and the Head and Tail counters that deal them.

use core::fmt::Debug;
use core::marker::PhantomData;

use wcq_sync::raw::RecordId;
use wcq_sync::raw::atomic::Ordering::{self, SeqCst};
use wcq_sync::raw::atomic::{AtomicU32, AtomicU64};

/// How long a ring lives, which decides the widths of its words.
pub trait Span: Copy + Debug + Eq + 'static {
    /// The width of a ticket.
    const TICKET_BITS: u32;
    /// Whether the ring can be finalized, and stops at a ticket limit.
    const ENDS: bool;
    /// An entry in memory: the top bits of a 64-bit word, at least `TICKET_BITS + 2` of them.
    type Cell: EntryCell;
}

/// A segment's ring. It is replaced long before its tickets could wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mortal {}

impl Span for Mortal {
    const TICKET_BITS: u32 = 30;
    const ENDS: bool = true;
    type Cell = AtomicU32;
}

/// The bounded queue's ring. Its tickets wrap, and compare rightly when under 2^48 apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endless {}

impl Span for Endless {
    const TICKET_BITS: u32 = 49;
    const ENDS: bool = false;
    type Cell = AtomicU64;
}

/// An atomic that stores the top bits of a 64-bit word.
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
        #[allow(clippy::unnecessary_cast, clippy::identity_op, reason = "one body, two widths")]
        impl EntryCell for $atomic {
            #[inline(always)]
            fn holding(word: u64) -> Self {
                Self::new((word >> (64 - <$int>::BITS)) as $int)
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn read(&self) -> u64 {
                (self.load(SeqCst) as u64) << (64 - <$int>::BITS)
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn write(&self, word: u64, order: Ordering) {
                self.store((word >> (64 - <$int>::BITS)) as $int, order);
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn replace(&self, old: u64, new: u64) -> bool {
                let [old, new] = [old, new].map(|word| (word >> (64 - <$int>::BITS)) as $int);
                self.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
            }
        }
    };
}

entry_cell!(AtomicU32, u32);
entry_cell!(AtomicU64, u64);

/// The right to one entry on one lap. It sits in the top bits of a word, so that it wraps with it.
///
/// ```text
/// | cycle | position | zero: 64 - TICKET_BITS |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket<S>(pub u64, PhantomData<S>);

impl<S: Span> Ticket<S> {
    pub const SHIFT: u32 = 64 - S::TICKET_BITS;
    const ONE: u64 = 1 << Self::SHIFT;

    #[inline(always)]
    pub fn new(number: u64) -> Self {
        Self(number << Self::SHIFT, PhantomData)
    }

    #[inline(always)]
    pub fn from_word(word: u64) -> Self {
        Self(word & !(Self::ONE - 1), PhantomData)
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
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }

    /// How many tickets lie from `self` up to `end`; zero if `end` is not later.
    #[inline(always)]
    pub fn until(self, end: Self) -> u64 {
        end.0.wrapping_sub(self.0).cast_signed().max(0).cast_unsigned() >> Self::SHIFT
    }
}

/// One reading of Head or Tail.
///
/// ```text
/// | next ticket | claimant + 1, or 0 | finalized: 1, in a ring that ends |
/// ```
///
/// The claimant is the record whose request drew a ticket and has not yet been told so.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Count<S>(u64, PhantomData<S>);

impl<S: Span> Count<S> {
    const FINALIZED: u64 = S::ENDS as u64;
    const CLAIMANT_SHIFT: u32 = S::ENDS as u32;
    const CLAIMANT: u64 = (Ticket::<S>::ONE - 1) & !Self::FINALIZED;
    /// How many records the claimant field can tell apart.
    pub const MAX_RECORDS: u64 = Self::CLAIMANT >> Self::CLAIMANT_SHIFT;

    #[inline(always)]
    pub fn ticket(self) -> Ticket<S> {
        Ticket::from_word(self.0)
    }

    #[inline(always)]
    pub fn is_finalized(self) -> bool {
        self.0 & Self::FINALIZED != 0
    }

    pub fn claimant(self) -> Option<RecordId> {
        let field = (self.0 & Self::CLAIMANT) >> Self::CLAIMANT_SHIFT;
        field.checked_sub(1).map(|id| RecordId(id as u32))
    }

    pub fn with_claimant(self, claimant: Option<RecordId>) -> Self {
        let field = claimant.map_or(0, |id| u64::from(id.0) + 1);
        Self(self.0 & !Self::CLAIMANT | field << Self::CLAIMANT_SHIFT, PhantomData)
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
        Count(self.0.fetch_add(Ticket::<S>::ONE, SeqCst), PhantomData)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn replace(&self, old: Count<S>, new: Count<S>) -> bool {
        self.0.compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }

    pub fn finalize(&self) {
        // The result is unused, which makes this one instruction on x86-64.
        self.0.fetch_or(Count::<S>::FINALIZED, SeqCst);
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

    /// Raises the mark to `ticket`, which has been drawn.
    pub fn raise(&self, ticket: Ticket<S>) {
        // Bound: a failure is another thread's raise to an earlier ticket, drawn before this call.
        // Each thread holds only one of those, or one batch.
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
