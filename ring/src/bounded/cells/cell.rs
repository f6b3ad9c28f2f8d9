//! The word of a cell, and what each kind of call makes of it.

use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to};

use crate::entry::Index;

/// Where values enter, or where they leave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Tail,
    Head,
}

/// What a call does to the cell at its end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    /// Takes the oldest value.
    Pop,
    /// Appends a value.
    Push,
    /// A push that takes the place of the oldest value if the queue is full.
    Force,
    /// A push into room that was promised.
    Keep,
}

impl Op {
    pub(super) const ALL: [Self; 4] = [Self::Pop, Self::Push, Self::Force, Self::Keep];

    #[inline(always)]
    pub(super) fn end(self) -> End {
        if self == Self::Pop { End::Head } else { End::Tail }
    }
}

/// Where the number of a cell, a slot or a hand begins in a word.
pub const NUMBER_SHIFT: u32 = 6;

/// Splits a queue's words in two. The low part has room for the number of any slot, which takes 19 to 31
/// bits. The high part counts laps, and wraps.
#[derive(Clone, Copy)]
pub struct Split {
    high_bits: u64,
}

impl Split {
    pub fn for_slots(slots: u32) -> Self {
        Self { high_bits: !0 << (slots.next_power_of_two().ilog2() + NUMBER_SHIFT) }
    }

    #[inline(always)]
    pub fn high(self, word: u64) -> u64 {
        word & self.high_bits
    }

    #[inline(always)]
    pub fn low(self, word: u64) -> u64 {
        word & !self.high_bits
    }

    /// The high part of `word`, one lap on.
    #[inline(always)]
    pub fn next_high(self, word: u64) -> u64 {
        self.high(word).wrapping_sub(self.high_bits)
    }

    #[inline(always)]
    pub fn number(self, word: u64) -> u32 {
        (self.low(word) >> NUMBER_SHIFT) as u32
    }

    /// How many bits the low part has.
    pub fn bits(self) -> u32 {
        self.high_bits.trailing_zeros()
    }
}

/// A value's place in the order of all values.
///
/// ```text
/// | lap | the cell's number | zero: 6 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Position(pub u64);

impl Position {
    /// So many cells further in the same lap.
    #[inline(always)]
    pub fn plus(self, cells: u32) -> Self {
        Self(self.0 + (u64::from(cells) << NUMBER_SHIFT))
    }
}

/// What a cell holds: the low part of its word.
///
/// ```text
/// | slot | full | forced | closed | promised | zero: 2 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Content(pub u64);

impl Content {
    const FULL: u64 = 1 << 5;
    const FORCED: u64 = 1 << 4;
    /// No push may fill it again.
    pub const CLOSED: u64 = 1 << 3;
    /// Only a push with a promise may fill it.
    pub const PROMISED: u64 = 1 << 2;

    #[inline(always)]
    pub fn empty(slot: Index) -> Self {
        Self(u64::from(slot.0) << NUMBER_SHIFT)
    }

    /// The slot that has its value, or else is spare.
    #[inline(always)]
    pub fn slot(self) -> Index {
        Index((self.0 >> NUMBER_SHIFT) as u32)
    }

    #[inline(always)]
    pub fn is_full(self) -> bool {
        self.0 & Self::FULL != 0
    }

    /// Whether its value took the place of another.
    pub fn is_forced(self) -> bool {
        self.0 & Self::FORCED != 0
    }

    #[inline(always)]
    pub fn is_closed(self) -> bool {
        self.0 & Self::CLOSED != 0
    }

    #[inline(always)]
    pub fn is_promised(self) -> bool {
        self.0 & Self::PROMISED != 0
    }

    /// Whether `op` gets a value by replacing it.
    #[inline(always)]
    pub fn yields_to(self, op: Op) -> bool {
        op == Op::Pop || op == Op::Force && self.is_full()
    }
}

/// One reading of a cell. It is empty in a lap, then full in it, and then empty in the next, or by a
/// forced push full. Flags are only set in between, so no word comes up twice in a cell.
///
/// ```text
/// | lap | content |
/// ```
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    atomic: &'a AtomicU64,
    word: u64,
    /// The position for which it was read.
    pub at: Position,
    pub split: Split,
}

impl<'a> Cell<'a> {
    #[inline(always)]
    pub fn read(atomic: &'a AtomicU64, at: Position, split: Split) -> Self {
        Self { atomic, word: atomic.load(SeqCst), at, split }
    }

    #[inline(always)]
    pub fn content(self) -> Content {
        Content(self.split.low(self.word))
    }

    /// The position at which `end` will next use the cell.
    #[inline(always)]
    pub fn due(self, end: End) -> Position {
        let Self { word, at, split, .. } = self;
        let is_used = end == End::Tail && Content(word).is_full();
        Position(if is_used { split.next_high(word) } else { split.high(word) } | split.low(at.0))
    }

    /// Whether `end` has yet to use the cell for the position of this reading.
    #[inline(always)]
    pub fn is_due(self, end: End) -> bool {
        self.due(end) == self.at
    }

    /// Whether it is due for `op`, and has the value or the room that this needs.
    #[inline(always)]
    pub fn is_ready_for(self, op: Op) -> bool {
        let (flags, wanted) = match op {
            Op::Pop => (Content::FULL, Content::FULL),
            _ => (Content::FULL | Content::CLOSED | Content::PROMISED, 0),
        };
        (self.word ^ self.at.0) & (self.split.high_bits | flags) == wanted
    }

    /// Makes `op`, for which the cell is due, give it `slot`. It fails if the cell has changed.
    #[inline(always)]
    pub fn replace(self, op: Op, slot: Index) -> bool {
        let Self { atomic, word, at: Position(at), split } = self;
        let lap_and_flags = match op {
            Op::Pop => split.next_high(at) | word & Content::CLOSED,
            _ if Content(word).yields_to(op) => split.high(at) | Content::FULL | Content::FORCED,
            _ => split.high(at) | Content::FULL,
        };
        about_to(Site::Fill);
        atomic
            .compare_exchange(word, lap_and_flags | Content::empty(slot).0, SeqCst, SeqCst)
            .is_ok()
    }

    /// Sets a flag, whichever lap the cell has reached.
    pub fn set(self, flag: u64) {
        // The result is unused, which makes this one instruction on x86-64.
        self.atomic.fetch_or(flag, SeqCst);
    }
}
