//! The ring of cells, and how to find its ends.
//!
//! Cells are filled strictly in order, and emptied in order. So Tail is the first position that has
//! not been filled, Head the first that has not been emptied, and no counter has to say so. Each
//! end has only a *hint*, which is a position that it has reached.

use core::alloc::Layout;
use core::ptr::NonNull;

use wcq_hazard::raw::MAX_RECORDS;
use wcq_sync::raw::atomic::AtomicU64;
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::{Slot, rarely, reached};

use super::cell::{Cell, Content, End, NUMBER_SHIFT, Op, Position, Split};
use super::hands::{Hand, MAX_OWN_HANDS};
use crate::entry::Index;

/// How far apart the hints and the hands lie.
const LINE: usize = 64;
const HANDS: usize = 2 * LINE;

/// A view of a queue's one block.
///
/// ```text
/// | Tail's hint | Head's hint | own hands | cells | a slot for each cell and each of those hands |
/// ```
pub struct Board {
    pub block: NonNull<u8>,
    cells: NonNull<AtomicU64>,
    first_slot: NonNull<u8>,
    pub split: Split,
    /// The position of the last cell in lap zero.
    last: Position,
    pub capacity: u32,
    /// How many slots lie in the block. Those beyond the capacity came with hands that can be owned.
    pub slots: u32,
    /// The number of the last hand in the block. If none can be owned there is one, with no slot and no use.
    pub last_hand: u32,
}

impl Board {
    /// The bytes from one slot to the next.
    #[inline(always)]
    pub fn stride(value_bytes: usize) -> usize {
        (Slot::OVERHEAD + value_bytes).next_multiple_of(Slot::OVERHEAD.clamp(1, 8))
    }

    /// How many hands fit in half as much memory as the cells and their slots take, and `more` bytes.
    /// It is zero or a power of two.
    pub fn affordable_hands(capacity: u32, value_bytes: usize, more: usize) -> u32 {
        let budget = (size_of::<u64>() + value_bytes).saturating_mul(capacity as usize) / 2 + more;
        let hands = (budget / (LINE + value_bytes)).min(MAX_OWN_HANDS);
        hands.checked_ilog2().map_or(0, |bits| 1 << bits)
    }

    /// The layout of the block, unless it is too large.
    pub fn layout(capacity: u32, own_hands: u32, value_bytes: usize) -> Option<Layout> {
        let slots = Self::stride(value_bytes).checked_mul((capacity + own_hands) as usize)?;
        let cells = size_of::<AtomicU64>().checked_mul(capacity as usize)?;
        let bytes =
            slots.checked_add(cells)?.checked_add(HANDS + own_hands.max(1) as usize * LINE)?;
        Layout::from_size_align(bytes, align_of::<Hand>()).ok()
    }

    /// An empty ring, whose first position is in lap `lap`.
    ///
    /// # Safety
    /// `block` fits [`Self::layout`], outlives the result and is used by it alone.
    pub unsafe fn new(
        block: NonNull<u8>,
        capacity: u32,
        own_hands: u32,
        value_bytes: usize,
        lap: u64,
    ) -> Self {
        let (slots, last_hand) = (capacity + own_hands, own_hands.saturating_sub(1));
        let split = Split::for_slots(slots + MAX_RECORDS);
        let (first, last) = (lap << split.bits(), Position(0).plus(capacity - 1));
        // SAFETY: each part is written within the block, before any use.
        unsafe {
            let cells = block.add(HANDS + (last_hand as usize + 1) * LINE).cast::<AtomicU64>();
            let first_slot = cells.add(capacity as usize).cast();
            let board = Self { block, cells, first_slot, split, last, capacity, slots, last_hand };
            (0..2).for_each(|end| block.add(end * LINE).cast().write(AtomicU64::new(first)));
            for number in 0..=last_hand {
                board.hand_at(number).write(Hand::new(capacity + number));
            }
            for number in 0..capacity {
                let word = first | Content::empty(Index(number)).0;
                cells.add(number as usize).write(AtomicU64::new(word));
            }
            (0..slots).for_each(|slot| board.slot(Index(slot), value_bytes).prepare());
            board
        }
    }

    /// How many hands can be owned.
    pub fn own_hands(&self) -> u32 {
        self.slots - self.capacity
    }

    /// # Safety
    /// The slot lies in the block, which was made for values of this size.
    #[inline(always)]
    pub unsafe fn slot(&self, slot: Index, value_bytes: usize) -> Slot {
        // SAFETY: the caller's promise.
        Slot(unsafe { self.first_slot.add(slot.0 as usize * Self::stride(value_bytes)) })
    }

    #[inline(always)]
    fn hand_at(&self, number: u32) -> NonNull<Hand> {
        // SAFETY: the mask keeps it to a hand.
        unsafe { self.block.add(HANDS + (number & self.last_hand) as usize * LINE).cast() }
    }

    /// The hand that a record of this number may own.
    #[inline(always)]
    pub fn own_hand(&self, number: u32) -> &Hand {
        // SAFETY: `new` wrote it.
        unsafe { self.hand_at(number).as_ref() }
    }

    #[inline(always)]
    fn hint_word(&self, end: End) -> &AtomicU64 {
        // SAFETY: as `new` laid it out.
        unsafe { self.block.add(end as usize * LINE).cast().as_ref() }
    }

    #[inline(always)]
    pub fn read(&self, at: Position) -> Cell<'_> {
        let number = self.split.low(at.0) >> NUMBER_SHIFT;
        // SAFETY: no position lies beyond the last cell.
        Cell::read(unsafe { self.cells.add(number as usize).as_ref() }, at, self.split)
    }

    /// A new reading of the cell that comes before this one, in whichever lap.
    pub fn before(&self, cell: Cell<'_>) -> Cell<'_> {
        let number = self.split.number(cell.at.0).checked_sub(1).unwrap_or(self.capacity - 1);
        self.read(Position(0).plus(number))
    }

    /// Makes a call take effect, unless the cell has changed since it was read.
    #[inline(always)]
    pub fn exchange(&self, cell: Cell<'_>, op: Op, slot: Index) -> bool {
        if !cell.replace(op, slot) {
            return false;
        }
        self.pass(op.end(), cell.at, cell.split);
        if op == Op::Force && cell.content().is_full() {
            self.pass(End::Head, cell.due(End::Head), cell.split);
        }
        true
    }

    #[inline(always)]
    pub fn hint(&self, end: End) -> Position {
        Position(self.hint_word(end).load(SeqCst))
    }

    /// A store that comes late moves the hint back, which costs the next call a search.
    #[inline(always)]
    fn set_hint(&self, end: End, position: Position) {
        // Ordering: pairs with the load in `hint`. Whoever sees the hint also sees that the position
        // before it was passed. It is part of no handshake, as an old hint decides nothing.
        self.hint_word(end).store(position.0, Release);
    }

    /// Moves the hint of an end that has passed `position`.
    #[inline(always)]
    fn pass(&self, end: End, position: Position, split: Split) {
        if split.low(position.0) == self.last.0 {
            rarely();
            return self.set_hint(end, Position(split.next_high(position.0)));
        }
        self.set_hint(end, position.plus(1));
    }

    /// Reads the cell of a position at which `end` stood at some instant of the call.
    #[inline]
    pub fn find(&self, end: End) -> Cell<'_> {
        let cell = self.read(self.hint(end));
        if cell.is_due(end) { cell } else { self.read(self.search(end)) }
    }

    /// A binary search. The cells that the end has passed in this lap come first, and are due a lap later
    /// than the rest. The result is a position that the end had not passed when its cell was read, and
    /// the one before was seen passed, so the end stood there at some instant.
    #[cold]
    fn search(&self, end: End) -> Position {
        reached("cells: searched for an end");
        let due = |number: u32| self.read(Position(0).plus(number)).due(end);
        let first = due(0);
        let (mut low, mut high, mut found) = (1, self.capacity, first);
        // Bound: each round halves the range.
        while low < high {
            let middle = (low + high) / 2;
            match due(middle) {
                position if self.split.next_high(position.0) == first.0 => {
                    (high, found) = (middle, position)
                }
                _ => low = middle + 1,
            }
        }
        self.set_hint(end, found);
        found
    }

    /// How many positions `later` lies ahead.
    pub fn distance(&self, Position(earlier): Position, Position(later): Position) -> i64 {
        let split = self.split;
        let laps = split.high(later).wrapping_sub(split.high(earlier)) as i64 >> split.bits();
        let cells = i64::from(split.number(later)) - i64::from(split.number(earlier));
        laps * i64::from(self.capacity) + cells
    }

    /// How many values lie between readings at the two ends.
    pub fn between(&self, head: Cell<'_>, tail: Cell<'_>) -> usize {
        self.distance(head.at, tail.at).clamp(0, self.capacity.into()) as usize
    }
}
