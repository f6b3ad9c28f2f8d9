//! The ring of cells, and how to find its ends.
//!
//! Cells are filled strictly in order, and emptied in order. So Tail is the first position that has
//! not been filled, Head the first that has not been emptied, and no counter has to say so. Each
//! end has only a *hint*, which is a position that it has reached.

use core::alloc::Layout;
use core::ptr::NonNull;

use wcq_sync::raw::atomic::AtomicU64;
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::{Site, Slot, about_to, reached};

use super::cell::{Cell, End, Op, Position};
use super::hands::{Hand, OWN_HANDS};
use crate::entry::Index;

/// How far apart the hints and the hands lie.
const LINE: usize = 64;
const CELLS: usize = (2 + OWN_HANDS as usize) * LINE;

/// The size of a value that is worth an allocation and a swap to save room for.
const LARGE_VALUE: usize = 256;

/// A view of a queue's one block. It stays in registers.
///
/// ```text
/// | Tail's hint | Head's hint | own hands | cells | a slot for each cell and each of those hands |
/// ```
#[derive(Clone, Copy)]
pub struct Board {
    pub block: NonNull<u8>,
    pub capacity: u32,
    /// The capacity, rounded up to a power of two. Positions beyond the last cell are skipped.
    pub lap: u32,
}

impl Board {
    /// The bytes from one slot to the next.
    #[inline(always)]
    pub fn stride(value_bytes: usize) -> usize {
        (Slot::OVERHEAD + value_bytes).next_multiple_of(Slot::OVERHEAD.clamp(1, 8))
    }

    /// How many hands have a slot and can be owned. None do if those slots would dwarf the queue.
    #[inline]
    pub fn own_hands(capacity: u32, value_bytes: usize) -> u32 {
        if value_bytes >= LARGE_VALUE && 2 * capacity <= OWN_HANDS { 0 } else { OWN_HANDS }
    }

    /// That of the block, unless it is too large.
    #[inline]
    pub fn layout(capacity: u32, value_bytes: usize) -> Option<Layout> {
        let count = capacity + Self::own_hands(capacity, value_bytes);
        let slots = Self::stride(value_bytes).checked_mul(count as usize)?;
        Layout::from_size_align(slots.checked_add(Self::slots(capacity))?, align_of::<Hand>()).ok()
    }

    #[inline(always)]
    fn slots(capacity: u32) -> usize {
        CELLS + capacity as usize * size_of::<AtomicU64>()
    }

    /// An empty ring, whose first position is in lap `start`.
    ///
    /// # Safety
    /// `block` fits [`Self::layout`], outlives all copies of the result and is used by them alone.
    pub unsafe fn new(block: NonNull<u8>, capacity: u32, value_bytes: usize, start: u64) -> Self {
        let board = Self { block, capacity, lap: capacity.next_power_of_two() };
        let first = Position::new(start.wrapping_mul(board.lap.into()));
        // SAFETY: each part is written within the block, before any use.
        unsafe {
            (0..2).for_each(|end| block.add(end * LINE).cast().write(AtomicU64::new(first.0)));
            for number in 0..OWN_HANDS {
                block.add((2 + number as usize) * LINE).cast().write(Hand::new(capacity + number));
            }
            for number in 0..capacity {
                let cell = Cell::empty(first.plus(number), Index(number));
                block.add(CELLS).cast().add(number as usize).write(AtomicU64::new(cell.0));
            }
            (0..capacity + Self::own_hands(capacity, value_bytes))
                .for_each(|slot| board.slot(Index(slot), value_bytes).prepare());
        }
        board
    }

    /// # Safety
    /// The slot lies in the block, which was made for values of this size.
    #[inline(always)]
    pub unsafe fn slot(self, slot: Index, value_bytes: usize) -> Slot {
        let offset = Self::slots(self.capacity) + slot.0 as usize * Self::stride(value_bytes);
        // SAFETY: the caller's promise.
        Slot(unsafe { self.block.add(offset) })
    }

    /// The hand that a record of this number may own.
    #[inline(always)]
    pub fn own_hand(&self, number: u32) -> &Hand {
        // SAFETY: as `new` laid it out.
        unsafe { self.block.add((2 + number % OWN_HANDS) as usize * LINE).cast().as_ref() }
    }

    #[inline(always)]
    fn hint_word(&self, end: End) -> &AtomicU64 {
        // SAFETY: as `new` laid it out.
        unsafe { self.block.add(end as usize * LINE).cast().as_ref() }
    }

    #[inline(always)]
    fn number_of(self, position: Position) -> u32 {
        position.number() as u32 & (self.lap - 1)
    }

    #[inline(always)]
    fn word(&self, position: Position) -> &AtomicU64 {
        // SAFETY: no position lies beyond the last cell.
        unsafe { self.block.add(CELLS).cast().add(self.number_of(position) as usize).as_ref() }
    }

    #[inline(always)]
    pub fn read(self, position: Position) -> Cell {
        Cell(self.word(position).load(SeqCst))
    }

    /// Sets a flag in the cell of `position`, whichever lap that has reached.
    pub fn flag(self, position: Position, flag: u64) {
        // The result is unused, which makes this one instruction on x86-64.
        self.word(position).fetch_or(flag, SeqCst);
    }

    /// Makes a call take effect, unless the cell of `position` has changed since it showed `aim`.
    #[inline(always)]
    pub fn exchange(self, position: Position, aim: Cell, op: Op, slot: Index) -> bool {
        let new = aim.after(op, slot, self.lap);
        about_to(Site::Fill);
        self.word(position).compare_exchange(aim.0, new.0, SeqCst, SeqCst).is_ok()
    }

    #[inline(always)]
    pub fn hint(self, end: End) -> Position {
        Position(self.hint_word(end).load(SeqCst))
    }

    /// A store that comes late moves the hint back, which costs the next call a search.
    #[inline(always)]
    fn set_hint(self, end: End, position: Position) {
        // Ordering: pairs with the load in `hint`. Whoever sees the hint also sees that the position
        // before it was passed. It is part of no handshake, as an old hint decides nothing.
        self.hint_word(end).store(position.0, Release);
    }

    /// Moves the hint of an end that has passed `position`.
    #[inline(always)]
    pub fn pass(self, end: End, position: Position) {
        let number = self.number_of(position);
        let step = if number + 1 == self.capacity { self.lap - number } else { 1 };
        self.set_hint(end, position.plus(step));
    }

    /// A position at which `end` stood at some instant of the call, and a later reading of its cell.
    #[inline]
    pub fn find(self, end: End) -> (Position, Cell) {
        let hint = self.hint(end);
        let cell = self.read(hint);
        if cell.due(end, self.lap) == hint { (hint, cell) } else { self.search(end) }
    }

    /// The cells that the end has passed in this lap come first, and are due later than the rest.
    #[cold]
    fn search(self, end: End) -> (Position, Cell) {
        reached("cells: searched for an end");
        let due = |number: u32| self.read(Position::new(number.into())).due(end, self.lap);
        let first = due(0);
        let (mut low, mut high, mut found) = (1, self.capacity, first);
        // Bound: each round halves the range.
        while low < high {
            let middle = (low + high) / 2;
            match due(middle) {
                position if position.plus(self.lap) == first.plus(middle) => {
                    (high, found) = (middle, position)
                }
                _ => low = middle + 1,
            }
        }
        self.set_hint(end, found);
        (found, self.read(found))
    }

    /// How many values lie between two positions.
    pub fn between(self, head: Position, tail: Position) -> usize {
        let is_wrapped = self.number_of(tail) < self.number_of(head);
        let laps = (head.until(tail) >> self.lap.ilog2()) + i64::from(is_wrapped);
        let skipped = laps * i64::from(self.lap - self.capacity);
        (head.until(tail) - skipped).clamp(0, self.capacity.into()) as usize
    }
}
