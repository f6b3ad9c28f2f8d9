//! The small form: a few slots, and a word that lists them in order.
//!
//! A push claims a free slot, writes its value, and appends the slot to the word. A pop removes the
//! oldest slot from the word, reads it, and frees it. Nobody helps: a call that keeps failing goes to
//! the large form. While pauses keep the threads apart, their collisions do not heat the word.

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use wcq_sync::raw::atomic::Ordering::{Relaxed, Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicBool, AtomicU8, AtomicU32};
use wcq_sync::raw::cell::UnsafeCell;
use wcq_sync::raw::{Shelf, Site, about_to, reached};

use super::word::{AtomicWord, SLOTS, Slot, Word};

/// After this many failures a pop makes the word hot, so that pushes stop competing with it.
const TRIES_BEFORE_HOT: u8 = 16;

#[repr(C)]
pub struct Small<T> {
    pub word: AtomicWord,
    /// Whether each slot is in the word or with a call.
    is_taken: [AtomicBool; SLOTS as usize],
    /// The large form's. It is here to share the word's cache line.
    pub shelf: Shelf,
    /// The slot that a pop has lately emptied, which spares the next push a search.
    last_popped: AtomicU8,
    /// A rough count of pops, wrapping, by which pauses are judged.
    pops: AtomicU32,
    slots: [UnsafeCell<MaybeUninit<T>>; SLOTS as usize],
}

/// How far a push may go.
#[derive(Clone, Copy)]
pub struct Room {
    /// The most values that it leaves in the word.
    pub values: u8,
    pub tries: u8,
    pub minds_heat: bool,
}

/// What one call knows of collisions.
#[derive(Clone, Copy)]
pub struct Contention {
    /// Whether another call has changed the word under this one.
    pub has_collided: bool,
    /// Whether that counts towards a spill.
    pub heats: bool,
}

impl Contention {
    fn after_call(self, word: Word) -> Word {
        word.after_call(self.has_collided && self.heats)
    }
}

/// What one try at a push came to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tried {
    Pushed,
    /// Another call changed the word, or took the slot.
    Collided,
    /// The word is not calm, or there is no room.
    Declined,
}

/// Why a pop got no value.
#[derive(Clone, Copy)]
pub enum Miss {
    /// This reading of the word had none.
    Bare(Word),
    /// Other calls kept changing the word.
    Starved,
}

impl<T> Small<T> {
    /// Makes one in place, since its slots may be large. It holds a copy of any value at `first`.
    ///
    /// # Safety
    /// `place` is valid for a write, and `first` for a read.
    #[inline(always)]
    pub unsafe fn build(place: NonNull<Self>, first: Option<*const T>) {
        let is_taken = core::array::from_fn(|slot| AtomicBool::new(slot == 0 && first.is_some()));
        let at = place.as_ptr();
        // SAFETY: the caller's promise. A slot needs no value.
        unsafe {
            (&raw mut (*at).word).write(AtomicWord::new(first.is_some()));
            (&raw mut (*at).is_taken).write(is_taken);
            (&raw mut (*at).shelf).write(Shelf::default());
            (&raw mut (*at).last_popped).write(AtomicU8::new(0));
            (&raw mut (*at).pops).write(AtomicU32::new(0));
            #[cfg(wcq_loom)]
            (&raw mut (*at).slots)
                .write(core::array::from_fn(|_| UnsafeCell::new(MaybeUninit::uninit())));
            first.inspect(|value| place.as_ref().write(Slot::FIRST, *value));
        }
    }

    #[inline(always)]
    fn seems_free(&self, slot: &Slot) -> bool {
        !self.is_taken[slot.index()].load(SeqCst)
    }

    #[inline(always)]
    fn claim(&self, slot: &Slot) -> bool {
        !self.is_taken[slot.index()].swap(true, SeqCst)
    }

    /// Makes one try at appending the value at `value` to `word`, if that is calm and has under
    /// `most` values.
    ///
    /// # Safety
    /// `value` is valid, and counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn try_push(&self, word: Word, most: u8, value: *const T) -> Tried {
        if word.is_idle() && most > 0 && self.seems_free(&Slot::FIRST) {
            // SAFETY: the caller's promise.
            return unsafe { self.try_append(Slot::FIRST, word, value) };
        }
        if word.is_calm() && word.has_under(most) {
            let is_free = |slot: &Slot| self.seems_free(slot);
            let likely = Slot::numbered(self.last_popped.load(SeqCst)).filter(is_free);
            // Bound: the number of slots.
            if let Some(slot) = likely.or_else(|| Slot::first(most).find(is_free)) {
                // SAFETY: the caller's promise.
                return unsafe { self.try_append(slot, word, value) };
            }
        }
        Tried::Declined
    }

    /// # Safety
    /// As for [`Self::try_push`], which found room in `word`.
    #[inline(always)]
    unsafe fn try_append(&self, slot: Slot, word: Word, value: *const T) -> Tried {
        if !self.claim(&slot) {
            return Tried::Collided;
        }
        // SAFETY: the slot is ours, and the caller vouches for the value.
        unsafe { self.write(slot, value) };
        about_to(Site::Append);
        if self.word.replace(word, word.with_newest(slot)).is_ok() {
            return Tried::Pushed;
        }
        self.free(slot);
        Tried::Collided
    }

    /// Appends the value at `value`, or returns the word at which it gave up.
    ///
    /// # Safety
    /// As for [`Self::try_push`].
    pub unsafe fn push(
        &self,
        value: *const T,
        room: Room,
        contention: &mut Contention,
    ) -> Result<(), Word> {
        let accepts = |word: Word| {
            let is_too_hot = word.is_hot() && room.minds_heat;
            !word.is_spilled() && !word.is_closing() && !is_too_hot && word.has_under(room.values)
        };
        let mut word = self.word.load();
        // Bound: the number of slots.
        let claim = || Slot::first(SLOTS).find(|slot| self.seems_free(slot) && self.claim(slot));
        let slot = accepts(word).then(claim).flatten().ok_or(word)?;
        // SAFETY: the slot is ours, and the caller vouches for the value.
        unsafe { self.write(slot, value) };
        // Bound: `tries`.
        for _ in 0..room.tries {
            if !accepts(word) {
                break;
            }
            about_to(Site::Append);
            match self.word.replace(word, contention.after_call(word.with_newest(slot))) {
                Ok(()) => return Ok(()),
                Err(newer) => (word, contention.has_collided) = (newer, true),
            }
        }
        reached("small: a push gave its slot back");
        self.free(slot);
        Err(word)
    }

    /// Makes one try at moving the oldest value of `word`, which is cold, to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write.
    #[inline(always)]
    pub unsafe fn try_pop(&self, word: Word, to: *mut T) -> bool {
        let Some((slot, rest)) = word.without_oldest() else { return false };
        about_to(Site::Remove);
        // SAFETY: the swap made the slot ours, and the caller vouches for `to`.
        self.word.replace(word, rest).map(|()| unsafe { self.take(slot, to) }).is_ok()
    }

    /// Moves the oldest value to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write.
    pub unsafe fn pop(
        &self,
        to: *mut T,
        tries: u8,
        contention: &mut Contention,
    ) -> Result<(), Miss> {
        let mut word = self.word.load();
        // Bound: `tries`.
        for failures in 1..=tries {
            let (slot, rest) = word.without_oldest().ok_or(Miss::Bare(word))?;
            about_to(Site::Remove);
            match self.word.replace(word, contention.after_call(rest)) {
                Ok(()) => {
                    // SAFETY: the swap made the slot ours, and the caller vouches for `to`.
                    unsafe { self.take(slot, to) };
                    return Ok(());
                }
                Err(_) if failures == TRIES_BEFORE_HOT => word = self.word.make_hot(),
                Err(newer) => word = newer,
            }
            contention.has_collided = true;
        }
        Err(if word.has_values() { Miss::Starved } else { Miss::Bare(word) })
    }

    /// # Safety
    /// The caller has claimed `slot`, and `value` is valid.
    #[inline(always)]
    unsafe fn write(&self, slot: Slot, value: *const T) {
        // SAFETY: the caller's promise.
        self.slots[slot.index()]
            .with_mut(|room| unsafe { room.cast::<T>().copy_from_nonoverlapping(value, 1) });
    }

    /// # Safety
    /// The caller has removed `slot` from the word, and `to` is valid for a write.
    #[inline(always)]
    unsafe fn take(&self, slot: Slot, to: *mut T) {
        // SAFETY: the caller's promise.
        self.slots[slot.index()]
            .with(|value| unsafe { to.copy_from_nonoverlapping(value.cast(), 1) });
        self.free(slot);
        // Ordering: neither pairs with anything or guards data. A push claims its slot all the same,
        // and a count that is lost only moves a pause.
        self.last_popped.store(slot.index() as u8, Relaxed);
        self.pops.store(self.pops.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// Roughly how many calls have moved a value, wrapping.
    pub fn traffic(&self) -> u32 {
        self.pops.load(SeqCst).wrapping_mul(2)
    }

    #[inline(always)]
    fn free(&self, slot: Slot) {
        // Ordering: pairs with the swap that next claims the slot, whose write must follow this
        // call's use of it. There is no other handshake: a push that sees the slot taken tries another.
        self.is_taken[slot.index()].store(false, Release);
    }
}
