//! A ring's entries, and where a ticket finds its own.

use core::marker::PhantomData;
use core::ptr::NonNull;

use wcq_sync::raw::atomic::AtomicU32;
use wcq_sync::raw::atomic::Ordering::{Relaxed, Release, SeqCst};
use wcq_sync::raw::{Site, Slot, about_to, prefetch_for_write};

use crate::ticket::Ticket;

/// What an entry carries: the number of a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Index(pub u32);

/// What an entry holds, once its cycle has begun.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// An index that a helper put in. It counts only if its request ends on this ticket.
    Tentative = 1,
    /// No index, and this cycle will have none. Its push may still be using the slot.
    Void = 2,
    /// An index. Nobody writes to the entry but the pop that has this cycle's ticket.
    Filled = 3,
}

/// A ticket's place in the ring, with the entry that was read there.
///
/// An entry is laid out like a ticket, with the index in the place of the position. When a cycle has
/// finished with it and its slot, it is *clean*: it holds its own ticket of the next lap.
///
/// ```text
/// | cycle | index | state: 2 |
/// ```
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    entries: Entries<'a>,
    /// Where it lies, as a ticket of cycle zero.
    position: Ticket,
    word: u32,
    ticket: Ticket,
}

impl<'a> Entry<'a> {
    /// The ticket for which the entry was read.
    #[inline(always)]
    pub(crate) fn ticket(self) -> Ticket {
        self.ticket
    }

    /// The number of the slot beside the entry.
    #[inline(always)]
    pub(crate) fn position(self) -> Index {
        Index(self.position.number())
    }

    #[inline(always)]
    pub(crate) fn is(self, state: State) -> bool {
        self.word & 3 == state as u32
    }

    /// Whether the entry is in `state` for the reader's own cycle.
    #[inline(always)]
    pub(crate) fn is_own(self, state: State) -> bool {
        (self.word ^ self.ticket.0) & !self.entries.last.0 == state as u32
    }

    /// Whether the reader's cycle has not begun at the entry.
    #[inline(always)]
    pub(crate) fn is_behind(self) -> bool {
        self.word < self.cycle() || self.is_clean()
    }

    /// Whether the reader's cycle has not begun there, and all earlier ones have finished.
    #[inline(always)]
    pub(crate) fn is_clean(self) -> bool {
        self.word == self.ticket.0
    }

    /// Whether it is filled for the reader's cycle with its own slot, in a ring that is not remapped.
    #[inline(always)]
    pub(crate) fn is_filled_by_its_push(self) -> bool {
        self.word == self.ticket.0 | State::Filled as u32
    }

    #[inline(always)]
    pub(crate) fn index(self) -> Index {
        Index(Ticket(self.word & self.entries.last.0).number())
    }

    /// Puts `index` in for the reader's cycle, unless the entry has changed.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn fill(self, index: Index, state: State) -> bool {
        about_to(Site::Fill);
        self.replace(self.cycle() | Ticket::new(index.0).0 | state as u32)
    }

    /// Fills the first entry with its own slot, in a ring that nobody else has yet.
    #[inline]
    pub(crate) fn fill_alone(self) {
        // Ordering: whatever shares the ring comes after this, and is `SeqCst`.
        self.cell().store(self.ticket.0 | State::Filled as u32, Relaxed);
    }

    /// Makes the entry useless for the reader's cycle, unless it has changed.
    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn void(self) -> bool {
        about_to(Site::Void);
        self.replace(self.cycle() | State::Void as u32)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    fn replace(self, word: u32) -> bool {
        self.cell().compare_exchange(self.word, word, SeqCst, SeqCst).is_ok()
    }

    /// Leaves the entry clean for the next lap. The caller has the pop's ticket of an entry that is
    /// filled, or the push's of one that never will be.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn take(self) {
        about_to(Site::Take);
        // Ordering: pairs with the load in `Entries::read` by a later lap's push or pop, and so hands
        // that push the slot. A store is enough, as nobody else writes to a filled entry, and a void
        // that it overwrites changes nothing. But this thread can read it back before others see
        // it, so it has a part in each handshake that reads a clean entry:
        // - A push against a lapping pop. It draws or fences before it checks for one.
        // - Voiding, which is a compare-and-swap and so waits for this store.
        // - The tests for empty. To this thread's, the entry is behind whether clean or filled.
        //   Another's that sees it clean must then see the draw that came before, hence `Release`.
        self.cell().store(self.ticket.plus(self.entries.lap()).0, Release);
    }

    /// The slot that lies beside the entry. Its push's ticket is the right to write there.
    #[inline(always)]
    pub(crate) fn own_slot(self) -> Slot {
        self.entries.slot(self.position)
    }

    /// The slot that a filled entry names. It is another's if helpers filled the entry.
    #[inline(always)]
    pub(crate) fn named_slot(self) -> Slot {
        self.entries.slot(Ticket(self.word))
    }

    #[inline(always)]
    fn cell(self) -> &'a AtomicU32 {
        // SAFETY: there is an entry at each position.
        unsafe { self.entries.address(self.position).as_ref() }
    }

    #[inline(always)]
    fn cycle(self) -> u32 {
        self.ticket.0 & !self.entries.last.0
    }
}

/// A view of a ring's entries, whose number is a power of two. It stays in registers.
#[derive(Clone, Copy)]
pub struct Entries<'a> {
    start: NonNull<u8>,
    /// The bytes from one entry to the next; a multiple of four.
    stride: usize,
    /// The last position, which has all the bits of any.
    last: Ticket,
    /// How many entries apart consecutive tickets lie. It is odd, so a lap visits every entry.
    spread: u32,
    ring: PhantomData<&'a AtomicU32>,
}

impl<'a> Entries<'a> {
    /// # Safety
    /// Throughout `'a` there is room for an entry at each position up to `last`, from `start` on.
    #[inline(always)]
    pub unsafe fn new(start: NonNull<u8>, stride: usize, last: Ticket, spread: u32) -> Self {
        Self { start, stride, last, spread, ring: PhantomData }
    }

    /// Writes each entry as clean for its ticket in the first lap, which is that of cycle one.
    ///
    /// # Safety
    /// Nobody else has the entries yet, and this comes before any other use.
    #[inline]
    pub unsafe fn clean(self) {
        // Bound: the ring's length.
        for ticket in (self.lap()..2 * self.lap()).map(Ticket::new) {
            let position = self.position(ticket);
            // SAFETY: the caller's promise.
            unsafe {
                self.address(position).write(AtomicU32::new(ticket.0));
                self.slot(position).prepare();
            }
        }
    }

    /// The tickets in one lap.
    #[inline(always)]
    pub fn lap(self) -> u32 {
        self.last.plus(1).number()
    }

    /// A ticket is four times its number, so with a constant stride this takes no shift.
    #[inline(always)]
    fn address(self, position: Ticket) -> NonNull<AtomicU32> {
        let offset = (position.0 & self.last.0) as usize * (self.stride >> Ticket::SHIFT);
        // SAFETY: the mask keeps it to an entry.
        unsafe { self.start.add(offset).cast() }
    }

    #[inline(always)]
    fn slot(self, position: Ticket) -> Slot {
        // SAFETY: a slot follows each entry.
        Slot(unsafe { self.address(position).add(1).cast() })
    }

    #[inline(always)]
    fn position(self, ticket: Ticket) -> Ticket {
        Ticket(ticket.0.wrapping_mul(self.spread) & self.last.0)
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn read(self, ticket: Ticket) -> Entry<'a> {
        let unread = Entry { entries: self, position: self.position(ticket), word: 0, ticket };
        Entry { word: unread.cell().load(SeqCst), ..unread }
    }

    /// Gets the entry of `first` ready for writing, and so many more, or as many as make 4 KiB.
    #[inline]
    pub fn prefetch(self, first: Ticket, more: usize) {
        let start = self.address(self.position(first)).cast();
        prefetch_for_write(start.as_ptr(), 1 + more.saturating_mul(self.stride).min(4095));
    }
}
