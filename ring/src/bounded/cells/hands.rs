//! Hands: the slots that calls trade for those in the cells.
//!
//! Taking a hand for each call would halve the speed, and a hand for each thread would take much
//! memory. So four records each *own* one for good, and other calls take turns with *spare* ones.
//! A short queue of large values has only spare ones.

use core::alloc::Layout;
use core::iter::successors;
use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Held, Hold, Members, Outermost};
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU32, AtomicU64};
use wcq_sync::raw::{OutOfMemory, Slot, allocate, deallocate, reached};

use super::board::Board;
use super::state::Cells;
use crate::entry::Index;

pub const OWN_HANDS: u32 = 4;

/// How many calls a thread makes with borrowed records before it keeps one, unless the queue is eager.
const BORROWED_CALLS: u16 = 64;

const NOBODY: u32 = u32::MAX;

/// The slot of a spare hand that a call has taken.
const TAKEN: u32 = u32::MAX;

#[repr(C)]
pub struct Hand {
    /// The number of the record that owns it.
    owner: AtomicU32,
    slot: AtomicU32,
    /// What its call asks for, and how far that has got. See [`super::help`].
    pub wish: AtomicU64,
    pub status: AtomicU64,
}

impl Hand {
    pub fn new(slot: u32) -> Self {
        let (owner, slot) = (AtomicU32::new(NOBODY), AtomicU32::new(slot));
        Self { owner, slot, wish: AtomicU64::new(0), status: AtomicU64::new(0) }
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
    /// The hand that the record owns, and its slot.
    #[inline(always)]
    pub(super) fn hand_of<'a>(&self, board: &'a Board, me: Held<'_>) -> Option<(&'a Hand, Index)> {
        // Another copy of this crate has other records with the same numbers.
        self.spares.members.check_copy();
        let id = me.id().0;
        let hand = board.own_hand(id);
        (hand.owner.load(SeqCst) == id).then(|| (hand, Index(hand.slot.load(SeqCst))))
    }

    /// Whether this may be a thread's first call on an eager queue.
    #[inline(always)]
    pub(super) fn must_enter(&self, me: Option<Held<'_>>) -> bool {
        self.is_eager && me.is_none_or(|me| !self.spares.members.has(me.id()))
    }

    /// Gets any call a hand and its slot. The caller keeps the hold until it has put the hand down.
    #[inline]
    pub(super) fn take_hand(&self, thread: Option<Outermost>) -> (&Hand, Index, Hold<'_>) {
        let hold = self.enter(thread);
        let (hand, slot) = self.hand_of(&self.board, hold.held()).unwrap_or_else(|| {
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
    fn enter(&self, thread: Option<Outermost>) -> Hold<'_> {
        let members = &self.spares.members;
        let hold = members.enter(thread, if self.is_eager { 0 } else { BORROWED_CALLS });
        let id = hold.held().id().0;
        let owner = &self.board.own_hand(id).owner;
        let may_own = Board::own_hands(self.board.capacity, self.value_bytes) > 0;
        if may_own && hold.is_kept() && owner.load(SeqCst) == NOBODY {
            let _ = owner.compare_exchange(NOBODY, id, SeqCst, SeqCst);
        }
        if hold.is_new && self.is_eager {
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
            needy.filter(|(id, _)| self.board.own_hand(id.0).owner.load(SeqCst) != id.0).count();
        self.endless_hands().take(needy).for_each(drop);
    }

    /// Sees to it that this thread's calls on an eager queue, and one that interrupts them, need no memory.
    pub fn prepare(&self) -> Result<(), OutOfMemory> {
        self.enter(Outermost::begin()).prepare()?;
        self.provide();
        Ok(())
    }

    /// Every hand.
    pub(super) fn hands(&self) -> impl Iterator<Item = &Hand> {
        // SAFETY: a spare lives as long as the queue.
        let spares = self.spares().map(|spare| unsafe { &spare.as_ref().hand });
        (0..OWN_HANDS).map(|number| self.board.own_hand(number)).chain(spares)
    }

    fn spares(&self) -> impl Iterator<Item = NonNull<Spare>> {
        // SAFETY: a spare lives as long as the queue.
        let next =
            |spare: &NonNull<Spare>| NonNull::new(unsafe { spare.as_ref() }.next.load(SeqCst));
        successors(NonNull::new(self.spares.first.load(SeqCst)), next)
    }

    /// The slot that came with a spare hand.
    #[cold]
    pub(super) fn spare_slot(&self, number: u32) -> Slot {
        // Bound: the number of hands.
        let spare = self.spares().nth(number as usize).expect("each slot came with a hand");
        // SAFETY: the slot follows it.
        Slot(unsafe { spare.add(1).cast() })
    }

    /// The spare hands, with a new one whenever the list runs out.
    #[inline]
    fn endless_hands(&self) -> impl Iterator<Item = &Hand> {
        (self.board.capacity + OWN_HANDS..).scan(&self.spares.first, |link, slot| {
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
