//! A queue's *core*: its small form, and what its calls share on the way to the large one.

use core::ptr::NonNull;

use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr};
use wcq_sync::raw::{Counted, Guests, OutOfMemory, SharedPacer};

use super::small::{Contention, Small};
use crate::engine::Engine;

/// A queue that has had fewer calls takes no pause in its small form, as it may not live to gain by one.
const CALLS_BEFORE_A_PAUSE: u32 = 256;

/// What a queue keeps from its first push until it is dropped.
#[repr(C)]
pub struct Core<T> {
    pub(super) small: Small<T>,
    /// The word's side picks the large form. The other is null, or on its way out.
    pub(super) engines: [AtomicPtr<Engine<T>>; 2],
    pub(super) guests: Guests,
    /// For the small form's collisions.
    pacer: SharedPacer,
    /// Whether the large form may have memory that no thread's allowance answers for.
    pub(super) is_unowned: AtomicBool,
    /// Whether a guest has seen it so and perhaps empty, and left going back to the last guest.
    pub(super) is_owed: AtomicBool,
    /// Whether a guest has left since the records were last tidied.
    pub(super) is_untidy: AtomicBool,
    /// Held by the one call that is trying to go back. Nobody waits for it.
    pub(super) is_settling: AtomicBool,
    pub(super) has_closer: AtomicBool,
}

impl<T> Core<T> {
    pub fn is_closing(&self) -> bool {
        self.small.word.load().is_closing()
    }

    /// Makes a call on the small form, and perhaps pauses after it if it took effect and collided.
    pub(super) fn contend<E>(
        &self,
        has_collided: bool,
        may_pause: bool,
        call: impl FnOnce(&mut Contention) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut contention =
            Contention { has_collided, heats: !(may_pause && self.pacer.is_hopeful()) };
        call(&mut contention)?;
        if contention.has_collided
            && may_pause
            && self.small.traffic() >= CALLS_BEFORE_A_PAUSE
            && !self.is_closing()
            && self.pacer.collided(|| self.small.traffic())
        {
            self.small.word.make_hot();
        }
        Ok(())
    }

    /// # Safety
    /// Any `first` is valid. The core holds a copy of it.
    #[inline(always)]
    pub(super) unsafe fn allocate(first: Option<*const T>) -> Result<Counted<Self>, OutOfMemory> {
        // SAFETY: every field is written.
        unsafe {
            Counted::try_build(|place: NonNull<Self>| {
                Small::<T>::build(place.cast(), first);
                let place = place.as_ptr();
                (&raw mut (*place).engines).write(Default::default());
                (&raw mut (*place).guests).write(Guests::default());
                (&raw mut (*place).pacer).write(SharedPacer::default());
                (&raw mut (*place).is_unowned).write(AtomicBool::new(true));
                (&raw mut (*place).is_owed).write(AtomicBool::new(false));
                (&raw mut (*place).is_untidy).write(AtomicBool::new(false));
                (&raw mut (*place).is_settling).write(AtomicBool::new(false));
                (&raw mut (*place).has_closer).write(AtomicBool::new(false));
            })
        }
    }
}
