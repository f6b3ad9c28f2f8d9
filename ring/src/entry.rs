//! A ring's entries, and where a ticket finds its own.

use core::marker::PhantomData;
use core::ptr::NonNull;

use wcq_sync::raw::atomic::Ordering::Release;
use wcq_sync::raw::{Site, about_to, prefetch_for_write, rarely};

use crate::ticket::{EntryCell, Span, Ticket};

/// What a ring carries: the number of a slot, or of a chunk of slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Index(pub u32);

/// What an entry holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// No index. No ticket of this cycle or an earlier one can fill it.
    Vacant = 0,
    /// An index that a helper put in. It counts only if its request ends on this ticket.
    Tentative = 1,
    /// An index. Nobody writes to the entry but the pop that has this cycle's ticket.
    Filled = 2,
}

/// A ticket's place in the ring, with the entry that was read there.
///
/// An entry is laid out like a ticket, with the index in the place of the position:
///
/// ```text
/// | cycle | index | state: 2 | zero |
/// ```
pub struct Entry<'a, S: Span> {
    cell: &'a S::Cell,
    word: u64,
    ticket: Ticket<S>,
    cycle_bits: u64,
}

impl<S: Span> Clone for Entry<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Span> Copy for Entry<'_, S> {}

impl<S: Span> Entry<'_, S> {
    const STATE_SHIFT: u32 = Ticket::<S>::SHIFT - 2;

    /// The ticket for which the entry was read.
    #[inline(always)]
    pub fn ticket(self) -> Ticket<S> {
        self.ticket
    }

    #[inline(always)]
    pub fn is(self, state: State) -> bool {
        (self.word >> Self::STATE_SHIFT) & 3 == state as u64
    }

    /// Whether the entry is in `state` for the reader's own cycle.
    #[inline(always)]
    pub fn is_own(self, state: State) -> bool {
        (self.word ^ self.ticket.0) & self.cycle_bits == (state as u64) << Self::STATE_SHIFT
    }

    /// Whether the entry was last written for an earlier cycle than the reader's.
    #[inline(always)]
    pub fn is_behind(self) -> bool {
        Ticket::<S>::from_word(self.word).precedes(Ticket::from_word(self.cycle()))
    }

    #[inline(always)]
    pub fn index(self) -> Index {
        Index(((self.word & !self.cycle_bits) >> Ticket::<S>::SHIFT) as u32)
    }

    /// The same reading, as the ticket that wrote it sees it.
    pub fn as_written(self) -> Self {
        let cycle = Ticket::<S>::new(self.word >> Ticket::<S>::SHIFT).0 & self.cycle_bits;
        let word = cycle | self.ticket.0 & !self.cycle_bits;
        Self { ticket: Ticket::from_word(word), ..self }
    }

    /// Puts `index` in for the reader's cycle, unless the entry has changed.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn fill(self, index: Index, state: State) -> bool {
        let content = Ticket::<S>::new(index.0.into()).0 | (state as u64) << Self::STATE_SHIFT;
        about_to(Site::Fill);
        self.cell.replace(self.word, self.cycle() | content)
    }

    /// Makes the entry vacant for the reader's cycle, unless it has changed.
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn void(self) -> bool {
        about_to(Site::Void);
        self.cell.replace(self.word, self.cycle())
    }

    /// Takes the index out of an entry that is filled for the reader, who holds the pop's ticket.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn take(self) -> Index {
        about_to(Site::Take);
        // Ordering: pairs with the load in `Entries::read` by a later lap's push or pop. A store is
        // enough, as nobody else writes to a filled entry. But this thread can read it back before
        // others see it, so it has a part in each handshake that reads a vacant entry:
        // - A push against a lapping pop. It draws or fences before it checks for one.
        // - Voiding, which is a compare-and-swap and so waits for this store.
        // - The tests for empty. To this thread's, the entry is behind whether vacant or filled.
        //   Another's that sees it vacant must then see the draw that came before, hence `Release`.
        self.cell.write(self.cycle(), Release);
        self.index()
    }

    #[inline(always)]
    fn cycle(self) -> u64 {
        self.ticket.0 & self.cycle_bits
    }
}

/// A ring's array of entries, whose length is a power of two.
///
/// A loop works on a copy, which stays in registers across its atomic accesses.
pub struct Entries<S: Span> {
    cells: NonNull<S::Cell>,
    /// All bits but those of a ticket's position, which are those of an entry's index.
    cycle_bits: u64,
    /// A lap, as the difference of two tickets' words.
    lap: u64,
    /// The bytes of all cells but one.
    last_offset: usize,
    remap: bool,
    span: PhantomData<S>,
}

impl<S: Span> Clone for Entries<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Span> Copy for Entries<S> {}

impl<S: Span> Entries<S> {
    /// How far apart remapping puts consecutive tickets. It is odd, so a lap visits every entry.
    const STRIDE: usize = 128 / size_of::<S::Cell>() + 1;

    /// Takes over `len` cells, and makes them vacant for the lap before the one of `first`.
    ///
    /// # Safety
    /// `cells` is valid for `len` cells for as long as the result is used, and for it alone.
    pub unsafe fn new(cells: NonNull<S::Cell>, len: u32, first: Ticket<S>, remap: bool) -> Self {
        assert!(len.is_power_of_two());
        let cycle_bits = !Ticket::<S>::new((len - 1).into()).0;
        let vacant = first.minus(len.into()).0 & cycle_bits;
        // Bound: the ring's length.
        for position in 0..len as usize {
            // SAFETY: the caller's promise.
            unsafe { cells.add(position).write(S::Cell::holding(vacant)) };
        }
        let (lap, last_offset) =
            (Ticket::<S>::new(len.into()).0, (len as usize - 1) * size_of::<S::Cell>());
        Self { cells, cycle_bits, lap, last_offset, remap, span: PhantomData }
    }

    pub fn is_remapped(&self) -> bool {
        self.remap
    }

    /// The tickets in one lap.
    pub fn lap(&self) -> u64 {
        Ticket::<S>::from_word(self.lap).number()
    }

    /// Prefetches the entries of the `count` tickets after `ticket`, and one more cache line.
    pub fn prefetch_after(&self, ticket: Ticket<S>, count: u32) {
        let in_a_line = (64 / size_of::<S::Cell>() as u32).max(1);
        if !self.remap {
            // Bound: `count`, which is a chunk.
            for line in 1..count / in_a_line + 2 {
                let offset = self.offset(ticket.plus((line * in_a_line).into()), 1);
                prefetch_for_write(self.cells.as_ptr().wrapping_byte_add(offset).cast(), 1);
            }
        }
    }

    /// Where a ticket's cell lies, in bytes.
    #[inline(always)]
    fn offset(&self, ticket: Ticket<S>, stride: usize) -> usize {
        // A checker's cells may be too large for the usual shift.
        let (shift, size) = (Ticket::<S>::SHIFT, size_of::<S::Cell>());
        let offset = match shift.checked_sub(size.ilog2()) {
            Some(shift) => (ticket.0 >> shift) as usize,
            None => ((ticket.0 >> shift) as usize).wrapping_mul(size),
        };
        offset.wrapping_mul(stride) & self.last_offset
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn read(&self, ticket: Ticket<S>) -> Entry<'_, S> {
        // A branch, since a multiplication by one would still delay the load.
        if self.remap {
            rarely();
            return self.read_at(self.offset(ticket, Self::STRIDE), ticket);
        }
        self.read_straight(ticket)
    }

    /// The same, for entries that are not remapped.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn read_straight(&self, ticket: Ticket<S>) -> Entry<'_, S> {
        debug_assert!(!self.remap);
        self.read_at(self.offset(ticket, 1), ticket)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    fn read_at(&self, offset: usize, ticket: Ticket<S>) -> Entry<'_, S> {
        // SAFETY: an offset is masked to that of a cell.
        let cell = unsafe { self.cells.byte_add(offset).as_ref() };
        Entry { cell, word: cell.read(), ticket, cycle_bits: self.cycle_bits }
    }

    /// Whether the entry is as the pop of the lap before the reader's left it.
    #[inline(always)]
    pub fn is_just_vacated(&self, entry: Entry<'_, S>) -> bool {
        entry.word.wrapping_add(self.lap) == entry.cycle()
    }
}
