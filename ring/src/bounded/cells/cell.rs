//! The word of a cell, and what each kind of call makes of it.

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

/// A value's place in the order of all values. It wraps.
///
/// ```text
/// | lap | the cell's number | zero: 25 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Position(pub u64);

impl Position {
    const SHIFT: u32 = 25;

    #[inline(always)]
    pub fn new(number: u64) -> Self {
        Self(number << Self::SHIFT)
    }

    #[inline(always)]
    pub fn number(self) -> u64 {
        self.0 >> Self::SHIFT
    }

    #[inline(always)]
    pub fn plus(self, count: u32) -> Self {
        Self(self.0.wrapping_add(Self::new(count.into()).0))
    }

    /// How far `later` lies ahead.
    #[inline(always)]
    pub fn until(self, later: Self) -> i64 {
        later.0.wrapping_sub(self.0) as i64 >> Self::SHIFT
    }
}

/// One reading of a cell. It is empty for a position, then full for it, and then empty for the next
/// lap. Flags are only set in between, so no word comes up twice.
///
/// ```text
/// | position: 39 | full | forced | closed | promised | slot: 19 | zero: 2 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell(pub u64);

impl Cell {
    const FULL: u64 = 1 << 24;
    const FORCED: u64 = 1 << 23;
    pub const CLOSED: u64 = 1 << 22;
    pub const PROMISED: u64 = 1 << 21;
    const SLOT_SHIFT: u32 = 2;
    const SLOTS: u32 = 1 << 19;

    #[inline(always)]
    pub fn empty(position: Position, slot: Index) -> Self {
        Self(position.0 | u64::from(slot.0) << Self::SLOT_SHIFT)
    }

    #[inline(always)]
    pub fn position(self) -> Position {
        Position::new(Position(self.0).number())
    }

    /// The slot that has its value, or else is spare.
    #[inline(always)]
    pub fn slot(self) -> Index {
        Index((self.0 >> Self::SLOT_SHIFT) as u32 % Self::SLOTS)
    }

    #[inline(always)]
    pub fn is_full(self) -> bool {
        self.0 & Self::FULL != 0
    }

    /// Whether its value took the place of another.
    pub fn is_forced(self) -> bool {
        self.0 & Self::FORCED != 0
    }

    /// Whether no push may fill it again.
    #[inline(always)]
    pub fn is_closed(self) -> bool {
        self.0 & Self::CLOSED != 0
    }

    /// Whether only a push with a promise may fill it.
    #[inline(always)]
    pub fn is_promised(self) -> bool {
        self.0 & Self::PROMISED != 0
    }

    /// Whether both differ only in flags that are set in between.
    pub fn has_content_of(self, other: Self) -> bool {
        (self.0 ^ other.0) & !(Self::CLOSED | Self::PROMISED) == 0
    }

    /// The position at which `end` will next use the cell.
    #[inline(always)]
    pub fn due(self, end: End, lap: u32) -> Position {
        if end == End::Tail && self.is_full() { self.position().plus(lap) } else { self.position() }
    }

    /// What `op` leaves in the cell, with `slot` in place of the one that it had.
    #[inline(always)]
    pub fn after(self, op: Op, slot: Index, lap: u32) -> Self {
        let next_lap = Self::empty(self.position().plus(lap), slot).0;
        Self(match op {
            Op::Pop => next_lap | self.0 & Self::CLOSED,
            Op::Force if self.is_full() => next_lap | Self::FULL | Self::FORCED,
            _ => Self::empty(self.position(), slot).0 | Self::FULL,
        })
    }
}
