//! A ring's entries, and where a ticket finds its own.

use core::marker::PhantomData;
use core::ptr::NonNull;

use wcq_sync::raw::atomic::Ordering::{Relaxed, Release};
use wcq_sync::raw::{Site, Slot, about_to, prefetch_for_write};

use crate::ticket::{Mortal, Span, Ticket};
use crate::word::Word;

/// What an entry carries: the number of a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Index(pub u32);

/// What an entry holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// No index. No ticket of this cycle or an earlier one can fill it, or is using its slot.
    Vacant = 0,
    /// An index that a helper put in. It counts only if its request ends on this ticket.
    Tentative = 1,
    /// An index. Nobody writes to the entry but the pop that has this cycle's ticket.
    Filled = 2,
    /// As `Vacant`, but this cycle's push may still be using the slot. Only a ring that ends has it.
    Void = 3,
}

/// A ticket's place in the ring, with the entry that was read there.
///
/// An entry is laid out like a ticket, with the index in the place of the position:
///
/// ```text
/// | cycle | index | state: 2 | zero |
/// ```
#[derive(Clone, Copy)]
pub struct Entry<'a, S: Span> {
    entries: Entries<'a, S>,
    position: Index,
    word: u64,
    ticket: Ticket<S>,
}

impl<'a, S: Span> Entry<'a, S> {
    const STATE_SHIFT: u32 = Ticket::<S>::SHIFT - 2;

    /// The ticket for which the entry was read.
    #[inline(always)]
    pub(crate) fn ticket(self) -> Ticket<S> {
        self.ticket
    }

    /// Where the entry lies, which is the number of the slot beside it.
    #[inline(always)]
    pub(crate) fn position(self) -> Index {
        self.position
    }

    #[inline(always)]
    pub(crate) fn is(self, state: State) -> bool {
        (self.word >> Self::STATE_SHIFT) & 3 == state as u64
    }

    /// Whether the entry is in `state` for the reader's own cycle.
    #[inline(always)]
    pub(crate) fn is_own(self, state: State) -> bool {
        (self.word ^ self.ticket.0) & self.entries.cycle_bits() == Self::bits(state)
    }

    /// Whether the entry was last written for an earlier cycle than the reader's.
    #[inline(always)]
    pub(crate) fn is_behind(self) -> bool {
        Ticket::<S>::from_word(self.word).precedes(Ticket::from_word(self.cycle()))
    }

    /// Whether earlier cycles have finished with the entry, and the reader's has not begun.
    ///
    /// In a ring that ends, that takes the very cycle before: any other may not have had its slot yet.
    #[inline(always)]
    pub(crate) fn is_clean(self) -> bool {
        if S::ENDS {
            self.word + Ticket::<S>::new(self.entries.lap()).0 == self.cycle()
        } else {
            self.is(State::Vacant) && self.is_behind()
        }
    }

    #[inline(always)]
    pub(crate) fn index(self) -> Index {
        Index(((self.word >> Ticket::<S>::SHIFT) as u32) & self.entries.last)
    }

    /// The same reading, as the ticket that wrote it sees it.
    pub(crate) fn as_written(self) -> Self {
        let cycle_bits = self.entries.cycle_bits();
        let cycle = Ticket::<S>::new(self.word >> Ticket::<S>::SHIFT).0 & cycle_bits;
        Self { ticket: Ticket::from_word(cycle | self.ticket.0 & !cycle_bits), ..self }
    }

    /// Puts `index` in for the reader's cycle, unless the entry has changed.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn fill(self, index: Index, state: State) -> bool {
        let content = Ticket::<S>::new(index.0.into()).0 | Self::bits(state);
        about_to(Site::Fill);
        self.cell().replace(self.word, self.cycle() | content).is_ok()
    }

    /// Makes the entry useless for the reader's cycle, unless it has changed.
    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn void(self) -> bool {
        let state = if S::ENDS { State::Void } else { State::Vacant };
        about_to(Site::Void);
        self.cell().replace(self.word, self.cycle() | Self::bits(state)).is_ok()
    }

    /// Leaves the entry to the next lap, and returns any index. The caller has the pop's ticket of
    /// an entry that is filled, or the push's of one that never will be.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn take(self) -> Index {
        about_to(Site::Take);
        // Ordering: pairs with the load in `Entries::read` by a later lap's push or pop, and so hands
        // that push the slot. A store is enough, as nobody else writes to a filled entry, and a void
        // that it overwrites changes nothing. But this thread can read it back before others see
        // it, so it has a part in each handshake that reads a vacant entry:
        // - A push against a lapping pop. It draws or fences before it checks for one.
        // - Voiding, which is a compare-and-swap and so waits for this store.
        // - The tests for empty. To this thread's, the entry is behind whether vacant or filled.
        //   Another's that sees it vacant must then see the draw that came before, hence `Release`.
        self.cell().write(self.cycle(), Release);
        self.index()
    }

    #[inline(always)]
    fn cell(self) -> &'a S::Word {
        self.entries.cell(self.position)
    }

    #[inline(always)]
    fn cycle(self) -> u64 {
        self.ticket.0 & self.entries.cycle_bits()
    }

    #[inline(always)]
    fn bits(state: State) -> u64 {
        (state as u64) << Self::STATE_SHIFT
    }
}

impl Entry<'_, Mortal> {
    /// Fills the entry with its own slot, in a ring that nobody else has yet.
    #[inline]
    pub(crate) fn fill_alone(self) {
        // Ordering: whatever shares the ring comes after this, and is `SeqCst`.
        self.cell().write(self.ticket.0 | Self::bits(State::Filled), Relaxed);
    }

    /// Whether it is filled for the reader's cycle with its own slot, in a ring that is not remapped.
    #[inline(always)]
    pub(crate) fn is_filled_by_its_push(self) -> bool {
        self.word == self.ticket.0 | Self::bits(State::Filled)
    }

    /// The slot that lies beside the entry. Its push's ticket is the right to write there.
    #[inline(always)]
    pub(crate) fn own_slot(self) -> Slot {
        self.entries.slot(self.position)
    }

    /// The slot that a filled entry names. It is another's if helpers filled the entry.
    #[inline(always)]
    pub(crate) fn named_slot(self) -> Slot {
        self.entries.slot(self.index())
    }
}

/// A view of a ring's entries, whose number is a power of two. It stays in registers.
#[derive(Clone, Copy)]
pub struct Entries<'a, S: Span> {
    start: NonNull<u8>,
    /// The bytes from one entry to the next.
    stride: usize,
    /// The number of entries, less one.
    last: u32,
    /// How many entries apart consecutive tickets lie. It is odd, so a lap visits every entry.
    spread: u32,
    ring: PhantomData<&'a S>,
}

impl<'a, S: Span> Entries<'a, S> {
    /// # Safety
    /// Throughout `'a` there are `last + 1` entries from `start`, `stride` bytes apart.
    #[inline(always)]
    pub unsafe fn new(start: NonNull<u8>, stride: usize, last: u32, spread: u32) -> Self {
        Self { start, stride, last, spread, ring: PhantomData }
    }

    /// The tickets in one lap.
    #[inline(always)]
    pub fn lap(self) -> u64 {
        u64::from(self.last) + 1
    }

    /// All bits but those of a ticket's position, which are those of an entry's index.
    #[inline(always)]
    fn cycle_bits(self) -> u64 {
        !Ticket::<S>::new(self.last.into()).0
    }

    /// The word of an entry that is clean for the lap of `ticket`.
    #[inline]
    pub fn clean_for(self, ticket: Ticket<S>) -> u64 {
        ticket.minus(self.lap()).0 & self.cycle_bits()
    }

    #[inline(always)]
    fn address(self, Index(position): Index) -> NonNull<u8> {
        // SAFETY: the mask keeps it to an entry.
        unsafe { self.start.add((position & self.last) as usize * self.stride) }
    }

    #[inline(always)]
    fn cell(self, position: Index) -> &'a S::Word {
        // SAFETY: there is an entry at each position.
        unsafe { self.address(position).cast().as_ref() }
    }

    #[inline(always)]
    fn position(self, ticket: Ticket<S>) -> Index {
        Index((ticket.number() as u32).wrapping_mul(self.spread) & self.last)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn read(self, ticket: Ticket<S>) -> Entry<'a, S> {
        let position = self.position(ticket);
        Entry { entries: self, position, word: self.cell(position).read(), ticket }
    }

    /// Gets the entry of `first` ready for writing, and so many more, or as many as make 4 KiB.
    #[inline]
    pub fn prefetch(self, first: Ticket<S>, more: usize) {
        let start = self.address(self.position(first));
        prefetch_for_write(start.as_ptr(), 1 + more.saturating_mul(self.stride).min(4095));
    }
}

impl Entries<'_, Mortal> {
    #[inline(always)]
    fn slot(self, index: Index) -> Slot {
        // SAFETY: a slot follows each entry.
        Slot(unsafe { self.address(index).add(size_of::<<Mortal as Span>::Word>()) })
    }
}
