//! The small form: a few slots, and a word that lists them in order.
//!
//! A push claims a free slot, writes its value, and appends the slot to the word. A pop removes the
//! oldest slot from the word, reads it, and frees it. Nobody helps: a call that keeps failing goes to
//! the large form.

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use wcq_sync::raw::atomic::AtomicBool;
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::cell::UnsafeCell;
use wcq_sync::raw::{Shelf, Site, about_to, reached};

use super::word::{AtomicWord, SLOTS, Slot, Word};

/// After this many failures a pop makes the word hot, so that pushes stop competing with it.
const TRIES_BEFORE_HOT: u8 = 4;

#[repr(C)]
pub struct Small<T> {
    pub word: AtomicWord,
    /// Whether each slot is in the word or with a call.
    is_taken: [AtomicBool; SLOTS as usize],
    /// The large form's. It is here to share the word's cache line.
    pub shelf: Shelf,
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
            #[cfg(wcq_loom)]
            (&raw mut (*at).slots)
                .write(core::array::from_fn(|_| UnsafeCell::new(MaybeUninit::uninit())));
            first.inspect(|value| place.as_ref().write(Slot::FIRST, *value));
        }
    }

    /// Makes one try at changing the word from `old` to `new`, which adds `slot` with the value at `value`.
    ///
    /// # Safety
    /// `value` is valid, and counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn try_push(&self, slot: Slot, [old, new]: [Word; 2], value: *const T) -> bool {
        if self.is_taken[slot.index()].swap(true, SeqCst) {
            return false;
        }
        // SAFETY: the slot is ours, and the caller vouches for the value.
        unsafe { self.write(slot, value) };
        about_to(Site::Append);
        self.word.replace(old, new).inspect_err(|_| self.free(slot)).is_ok()
    }

    /// Appends the value at `value`, or returns the word at which it gave up.
    ///
    /// # Safety
    /// As for [`Self::try_push`].
    pub unsafe fn push(
        &self,
        value: *const T,
        room: Room,
        mut has_collided: bool,
    ) -> Result<(), Word> {
        let accepts = |word: Word| {
            let is_too_hot = word.is_hot() && room.minds_heat;
            !word.is_spilled() && !word.is_closing() && !is_too_hot && word.len() < room.values
        };
        let mut word = self.word.load();
        let claim = |slot: &Slot| {
            let is_taken = &self.is_taken[slot.index()];
            !is_taken.load(SeqCst) && !is_taken.swap(true, SeqCst)
        };
        // Bound: the number of slots.
        let slot =
            accepts(word).then(|| word.next_slot().cycle().find(claim)).flatten().ok_or(word)?;
        // SAFETY: the slot is ours, and the caller vouches for the value.
        unsafe { self.write(slot, value) };
        // Bound: `tries`.
        for _ in 0..room.tries {
            if !accepts(word) {
                break;
            }
            about_to(Site::Append);
            match self.word.replace(word, word.with_newest(slot).after_call(has_collided)) {
                Ok(()) => return Ok(()),
                Err(newer) => (word, has_collided) = (newer, true),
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
    pub unsafe fn pop(&self, to: *mut T, tries: u8, mut has_collided: bool) -> Result<(), Miss> {
        let mut word = self.word.load();
        // Bound: `tries`.
        for failures in 1..=tries {
            let (slot, rest) = word.without_oldest().ok_or(Miss::Bare(word))?;
            about_to(Site::Remove);
            match self.word.replace(word, rest.after_call(has_collided)) {
                Ok(()) => {
                    // SAFETY: the swap made the slot ours, and the caller vouches for `to`.
                    unsafe { self.take(slot, to) };
                    return Ok(());
                }
                Err(_) if failures == TRIES_BEFORE_HOT => word = self.word.make_hot(),
                Err(newer) => word = newer,
            }
            has_collided = true;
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
            .with_mut(|value| unsafe { to.copy_from_nonoverlapping(value.cast(), 1) });
        self.free(slot);
    }

    #[inline(always)]
    fn free(&self, slot: Slot) {
        // Ordering: pairs with the swap that next claims the slot, whose write must follow this
        // call's use of it. There is no other handshake: a push that sees the slot taken tries another.
        self.is_taken[slot.index()].store(false, Release);
    }
}
