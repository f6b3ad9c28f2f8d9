//! Hands: the slots that calls trade for those in the cells.
//!
//! Taking a hand for each call would halve the speed, and a hand for each thread would take much
//! memory. So a few records each *own* one for good, and other calls take turns with *spare* ones.
//! A short queue of large values can afford only spare ones.

use core::alloc::Layout;
use core::iter::successors;
use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Held, Hold, Members, Outermost, Record};
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU32, AtomicU64};
use wcq_sync::raw::{OutOfMemory, Slot, allocate, deallocate, reached};

use super::board::Board;
use super::state::Cells;
use crate::entry::Index;

pub const MAX_OWN_HANDS: usize = 8;

/// When a queue takes memory for its threads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    /// A thread keeps a record from its first call, which sees to all the memory that its later ones need.
    Eager,
    /// Only when a call needs it, as a program may have very many such queues.
    Thrifty {
        /// How many calls a thread makes with borrowed records before it keeps one.
        borrowed_calls: u16,
    },
}

impl Manner {
    /// What even the shortest queue spends on own hands. With values of a word, that buys eight or four.
    pub(super) fn bytes_for_hands(self) -> usize {
        if self == Self::Eager { 640 } else { 384 }
    }

    fn borrowed_calls(self) -> u16 {
        if let Self::Thrifty { borrowed_calls } = self { borrowed_calls } else { 0 }
    }
}

/// The slot of a spare hand that a call has taken.
const TAKEN: u32 = u32::MAX;

#[repr(C)]
pub struct Hand {
    /// The record that owns it, or null. Its number would not do: another copy of this crate has the same.
    owner: AtomicPtr<Record>,
    slot: AtomicU32,
    /// What its call asks for, and how far that has got. See [`super::help`].
    pub wish: AtomicU64,
    pub status: AtomicU64,
}

impl Hand {
    pub fn new(slot: u32) -> Self {
        let (owner, slot) = (AtomicPtr::default(), AtomicU32::new(slot));
        Self { owner, slot, wish: AtomicU64::new(0), status: AtomicU64::new(0) }
    }

    /// The hand that the record owns, and its slot.
    #[inline(always)]
    pub fn of<'a>(board: &'a Board, me: Held<'_>) -> Option<(&'a Self, Index)> {
        let hand = board.own_hand(me.id().0);
        hand.is_owned_by(me.record()).then(|| (hand, Index(hand.slot.load(SeqCst))))
    }

    #[inline(always)]
    fn is_owned_by(&self, record: *const Record) -> bool {
        ptr::eq(self.owner.load(SeqCst), record)
    }

    /// Ends a call, which has finished with `slot`.
    #[inline(always)]
    pub fn put_down(&self, slot: Index) {
        // Ordering: pairs with the swap in `take_hand`, and so gives a spare hand's next call the
        // slot. It is part of no handshake: a call that does not see it yet takes another hand.
        self.slot.store(slot.0, Release);
    }
}

/// A spare hand. The slot that it begins with follows it in memory.
struct Spare {
    hand: Hand,
    next: AtomicPtr<Self>,
}

/// The spare hands, in a list that only grows, and the records that may need one.
#[derive(Default)]
pub struct Spares {
    members: Members,
    first: AtomicPtr<Spare>,
}

impl Cells {
    /// False if this may be the thread's first call on an eager queue.
    #[inline(always)]
    pub(super) fn needs_nothing_for(&self, thread: &Outermost) -> bool {
        self.manner != Manner::Eager
            || thread.kept().is_some_and(|me| self.spares.members.has(me.id()))
    }

    /// Gets any call a hand and its slot. The caller keeps the hold until it has put the hand down.
    #[inline]
    pub(super) fn take_hand(&self) -> (&Hand, Index, Hold<'_>) {
        let hold = self.enter();
        let (hand, slot) = Hand::of(&self.board, hold.held()).unwrap_or_else(|| {
            reached("cells: took a spare hand");
            // Bound: the members. A call passes a hand only while another has it, so fewer calls
            // are at or beyond each hand than the one before.
            let mut taken = self.endless_hands().map(|hand| (hand, hand.slot.swap(TAKEN, SeqCst)));
            let (hand, slot) = taken.find(|(_, slot)| *slot != TAKEN).expect("there is no end");
            (hand, Index(slot))
        });
        (hand, slot, hold)
    }

    /// Gets a record, and makes it an owner if it can.
    #[inline]
    fn enter(&self) -> Hold<'_> {
        let members = &self.spares.members;
        let hold = members.enter(Outermost::begin(), self.manner.borrowed_calls());
        let hand = self.board.own_hand(hold.held().id().0);
        if self.board.own_hands() > 0 && hold.is_kept() && hand.is_owned_by(ptr::null()) {
            let me = ptr::from_ref(hold.record()).cast_mut();
            let _ = hand.owner.compare_exchange(ptr::null_mut(), me, SeqCst, SeqCst);
        }
        // An owner needs no spare, and may have made calls without being a member.
        if hold.is_new && self.manner == Manner::Eager && !hand.is_owned_by(hold.record()) {
            self.provide();
        }
        hold
    }

    /// Sees to a spare hand for each member that owns none.
    #[cold]
    fn provide(&self) {
        let members = &self.spares.members;
        members.sweep(|_| ());
        let needy = members.after(Default::default());
        let needy =
            needy.filter(|(id, record)| !self.board.own_hand(id.0).is_owned_by(*record)).count();
        self.endless_hands().take(needy).for_each(drop);
    }

    /// Sees to it that this thread's calls on an eager queue, and one that interrupts them, need no memory.
    pub fn prepare(&self) -> Result<(), OutOfMemory> {
        self.enter().prepare()?;
        self.provide();
        Ok(())
    }

    /// Every hand.
    pub(super) fn hands(&self) -> impl Iterator<Item = &Hand> {
        // SAFETY: a spare lives as long as the queue.
        let spares = self.spares().map(|spare| unsafe { &spare.as_ref().hand });
        (0..=self.board.last_hand).map(|number| self.board.own_hand(number)).chain(spares)
    }

    fn spares(&self) -> impl Iterator<Item = NonNull<Spare>> {
        // SAFETY: a spare lives as long as the queue.
        let next =
            |spare: &NonNull<Spare>| NonNull::new(unsafe { spare.as_ref() }.next.load(SeqCst));
        successors(NonNull::new(self.spares.first.load(SeqCst)), next)
    }

    /// The slot that came with a spare hand.
    ///
    /// # Safety
    /// There is a spare hand of this number.
    #[inline(always)]
    pub(super) unsafe fn spare_slot(&self, number: u32) -> Slot {
        // SAFETY: the caller's promise. A spare lives as long as the queue, and its slot follows it.
        unsafe {
            let follow = |link: &AtomicPtr<Spare>| NonNull::new_unchecked(link.load(SeqCst));
            let first = follow(&self.spares.first);
            // Bound: the number of hands.
            let spare = (0..number).fold(first, |spare, _| follow(&spare.as_ref().next));
            Slot(spare.add(1).cast())
        }
    }

    /// The spare hands, with a new one whenever the list runs out.
    #[inline]
    fn endless_hands(&self) -> impl Iterator<Item = &Hand> {
        (self.board.slots..).scan(&self.spares.first, |link, slot| {
            if link.load(SeqCst).is_null() {
                self.add_spare(link, slot);
            }
            // SAFETY: it is set, and a spare lives as long as the queue.
            let spare = unsafe { &*link.load(SeqCst) };
            *link = &spare.next;
            Some(&spare.hand)
        })
    }

    #[cold]
    fn add_spare(&self, link: &AtomicPtr<Spare>, slot: u32) {
        let layout = self.spare_layout();
        let new = allocate(layout).unwrap_or_else(|error| error.abort()).cast::<Spare>();
        // SAFETY: it was allocated for a spare and its slot, and is freed only if it was never shared.
        unsafe {
            new.write(Spare { hand: Hand::new(slot), next: AtomicPtr::default() });
            Slot(new.add(1).cast()).prepare();
            if link.compare_exchange(ptr::null_mut(), new.as_ptr(), SeqCst, SeqCst).is_err() {
                reached("cells: lost the race to add a hand");
                deallocate(new.cast(), layout);
            }
        }
    }

    /// The padding keeps a spare's slot word out of the next one's cache line.
    fn spare_layout(&self) -> Layout {
        Layout::from_size_align(
            (size_of::<Spare>() + Board::stride(self.value_bytes)).max(64),
            align_of::<Spare>(),
        )
        .expect("it is smaller than the queue")
    }

    /// # Safety
    /// The queue is not used again.
    pub(super) unsafe fn free_spares(&mut self) {
        // SAFETY: the caller's promise. The iterator reads each link before it yields the spare.
        self.spares().for_each(|spare| unsafe { deallocate(spare.cast(), self.spare_layout()) });
    }
}
