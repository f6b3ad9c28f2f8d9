//! The wCQ ring.
//!
//! A push draws a ticket from Tail and a pop from Head, and equal tickets meet at one entry. `meet`
//! is what each does there, `empty` is how a pop knows that there is nothing for it, and `pop` is
//! the pop. `slow` is the same protocol run by many threads for one, and `line` decides whose
//! request they work for.
//!
//! `values` and `batch` have the pushes and the fast paths, which move values in and out of slots.

mod batch;
mod empty;
mod line;
mod meet;
mod pop;
mod slow;
mod values;

use core::num::NonZeroUsize;
use core::ptr::{self, NonNull};

use wcq_sync::raw::Slot;
use wcq_sync::raw::atomic::AtomicU32;

use self::batch::Batches;
pub use self::batch::MAX_BATCH;
pub use self::empty::{Dry, Lack};
use self::line::Line;
pub use self::pop::PopTicket;
pub use self::values::{Got, Taken};
use crate::entry::Entries;
use crate::ticket::{Count, Counter, HighWater, Ticket};

/// A ring's settings. Tests change them to force the slow paths.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// How many tickets or cells a call tries alone before it asks for help.
    pub patience: u16,
    /// How many rounds for each member a call spends on others' requests before it gives up. With
    /// `None` it ignores them, and they can starve. Cells do not use this.
    pub goodwill: Option<u8>,
    /// How many tickets a ring accepts pushes for; at most the default.
    pub ticket_limit: u32,
    /// Whether consecutive tickets are spread over cache lines: the paper's `Cache_Remap`.
    pub cache_remap: bool,
}

impl Tuning {
    /// What the queues ship with.
    pub const DEFAULT: Self =
        Self { patience: 16, goodwill: Some(8), ticket_limit: 1 << 19, cache_remap: false };
}

/// What a push's one try on the fast path came to.
#[must_use]
pub enum Try {
    /// It took effect.
    Done,
    /// It did not. If it drew a ticket, another thread got in its way, and the caller resumes with that.
    Missed(Option<PushTicket>),
}

/// A ticket with which a push must be resumed.
#[must_use]
pub struct PushTicket {
    drawn: Count,
    /// Whether another call changed Tail during the try, or is taken to have in a crowd.
    pub has_met: bool,
}

/// The outcome of a push.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pushed {
    /// It has taken effect.
    Inserted,
    /// The ring is finalized or spent, or has reached its ticket limit.
    Closed,
}

/// Where the parts of a ring lie in its storage.
///
/// ```text
/// | Tail | Head | entry, slot | entry, slot | ...
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// How many entries there are; a power of two.
    pub entries: u32,
    /// The bytes of a slot.
    pub value_bytes: usize,
    /// How far apart Tail, Head and the entries lie, or zero to pack them.
    pub apart: u8,
}

/// What only pushes write.
struct Back {
    tail: Counter,
    batches: Batches,
}

/// A wait-free FIFO for any number of threads. All calls on it must come from one set of members.
pub struct Ring {
    /// The first entry.
    start: NonNull<u8>,
    stride: usize,
    line: Line,
    /// The latest ticket whose pop passed an entry still in use for an earlier lap. No push fills a
    /// ticket up to this one. It takes the place of the paper's `IsSafe` bits.
    lapped: HighWater,
    /// The first ticket that no push may use.
    limit: Ticket,
    last: Ticket,
    /// Where Head lies from `start`. Tail lies twice as far before it.
    to_head: i16,
    /// How many entries apart consecutive tickets lie, or zero if the ring is not remapped.
    spread: u8,
}

// SAFETY: the storage belongs to this ring alone, and its protocol hands each slot from thread to thread.
unsafe impl Send for Ring {}
// SAFETY: as above.
unsafe impl Sync for Ring {}

impl Ring {
    /// The bytes from one entry to the next.
    #[inline(always)]
    pub const fn stride(value_bytes: usize) -> usize {
        (size_of::<AtomicU32>() + Slot::OVERHEAD + value_bytes)
            .next_multiple_of(align_of::<AtomicU32>())
    }

    /// How far apart Tail, Head and the first entry lie.
    #[inline]
    const fn gap(shape: Shape) -> usize {
        if shape.apart == 0 { size_of::<Back>() } else { shape.apart as usize }
    }

    /// The storage that a ring needs, or `usize::MAX` if that is more. It must be aligned to 8 bytes.
    #[inline]
    pub const fn bytes(shape: Shape) -> usize {
        Self::stride(shape.value_bytes)
            .saturating_mul(shape.entries as usize)
            .saturating_add(2 * Self::gap(shape))
    }

    /// An empty ring.
    ///
    /// # Safety
    /// `storage` fits [`Self::bytes`], outlives the ring and is used by it alone.
    #[inline]
    pub unsafe fn new(storage: NonNull<u8>, shape: Shape, tuning: &Tuning) -> Self {
        assert!(
            shape.entries.is_power_of_two() && tuning.ticket_limit <= Tuning::DEFAULT.ticket_limit
        );
        let (first, stride) = (Ticket::new(shape.entries), Self::stride(shape.value_bytes));
        let (gap, last) = (Self::gap(shape), first.minus(1));
        let spread = if tuning.cache_remap { (128 / stride) as u8 | 1 } else { 0 };
        // SAFETY: the caller's promise. Each part is written within the storage, before any use.
        unsafe {
            let start = storage.add(2 * gap);
            start
                .sub(2 * gap)
                .cast()
                .write(Back { tail: Counter::new(first), batches: Batches::default() });
            start.sub(gap).cast().write(Counter::new(first));
            Entries::new(start, stride, last, u32::from(spread) | 1).clean();
            Self {
                start,
                stride,
                line: Line::new(tuning),
                lapped: HighWater::new(last),
                limit: first.plus(tuning.ticket_limit),
                last,
                to_head: -(gap as i16),
                spread,
            }
        }
    }

    #[inline(always)]
    fn entries(&self) -> Entries<'_> {
        // SAFETY: as `new` laid them out.
        unsafe { Entries::new(self.start, self.stride, self.last, u32::from(self.spread) | 1) }
    }

    /// The same in fewer instructions, for a ring that is not remapped.
    ///
    /// # Safety
    /// The ring was made for values of this size.
    #[inline(always)]
    unsafe fn straight_entries(&self, value_bytes: usize) -> Entries<'_> {
        // SAFETY: the caller's promise.
        unsafe { Entries::new(self.start, Self::stride(value_bytes), self.last, 1) }
    }

    #[inline(always)]
    fn head(&self) -> &Counter {
        // SAFETY: as `new` laid it out.
        unsafe { self.start.offset(self.to_head.into()).cast().as_ref() }
    }

    #[inline(always)]
    fn back(&self) -> &Back {
        // SAFETY: as `new` laid it out.
        unsafe { self.start.offset(2 * isize::from(self.to_head)).cast().as_ref() }
    }

    #[inline(always)]
    fn tail(&self) -> &Counter {
        &self.back().tail
    }

    /// What tells the ring from every other on which a call is at work.
    #[inline(always)]
    pub fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// A pointer to `address`, which lies in the same allocation as the ring's storage.
    #[inline]
    pub fn beside_storage(&self, address: NonZeroUsize) -> NonNull<u8> {
        self.start.with_addr(address)
    }

    /// Whether consecutive tickets are spread over cache lines. The fast paths then decline.
    #[inline(always)]
    pub fn is_remapped(&self) -> bool {
        self.spread != 0
    }

    /// How many entries the ring has.
    #[inline(always)]
    pub fn lap(&self) -> u32 {
        self.last.number() + 1
    }

    /// Whether a push must not use the ticket that `tail` shows.
    #[inline(always)]
    fn refuses(&self, tail: Count) -> bool {
        !tail.is_open_before(self.limit)
    }
}
