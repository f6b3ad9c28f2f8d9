//! The queue's methods for the layers above it in this crate.

use core::mem::{ManuallyDrop, MaybeUninit};

use wcq_sync::raw::OutOfMemory;
use wcq_turnlist::raw::Refused;

use super::Queue;
use crate::engine::{Found, Pauses};
use crate::error::PopError;

impl<T> Queue<T> {
    /// Moves the value in and returns true, unless the queue is closed or `on_no_memory` returns.
    ///
    /// # Safety
    /// The value is valid, and counts as moved if this succeeds.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn push_from(
        &self,
        value: *const T,
        pauses: Pauses,
        on_no_memory: impl FnOnce(OutOfMemory),
    ) -> bool {
        // SAFETY: the caller's promise.
        match unsafe { self.engine.push(value, pauses) } {
            Ok(()) => return true,
            Err(Refused::Closed) => {}
            Err(Refused::OutOfMemory(error)) => on_no_memory(error),
        }
        false
    }

    /// The same by value.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn offer(
        &self,
        value: T,
        pauses: Pauses,
        on_no_memory: impl FnOnce(OutOfMemory),
    ) -> Result<(), T> {
        let value = ManuallyDrop::new(value);
        // SAFETY: the value is used again only if it was refused.
        let is_pushed = unsafe { self.push_from(&*value, pauses, on_no_memory) };
        if is_pushed { Ok(()) } else { Err(ManuallyDrop::into_inner(value)) }
    }

    /// Moves the oldest value to `place`, and tells an empty queue from a closed one.
    ///
    /// # Safety
    /// `place` is valid for a write.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn pop_to(&self, place: *mut T, pauses: Pauses) -> Result<(), PopError> {
        // SAFETY: the caller's promise.
        match unsafe { self.engine.pop(place, pauses) } {
            Found::Value => Ok(()),
            Found::Empty => Err(PopError::Empty),
            Found::Closed => Err(PopError::Closed),
        }
    }

    /// The same by value.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pop_or_why_not(&self, pauses: Pauses) -> Result<T, PopError> {
        let mut value = MaybeUninit::uninit();
        // SAFETY: the place is valid, and is read only if the pop filled it.
        unsafe {
            self.pop_to(value.as_mut_ptr(), pauses)?;
            Ok(value.assume_init_read())
        }
    }

    /// The pushes that have taken effect.
    pub(crate) fn pushes(&self) -> wcq_hazard::raw::Calls {
        self.engine.pushes()
    }

    /// Appends the first of `values`, and perhaps more. Returns how many; none only if the queue is closed.
    ///
    /// # Safety
    /// There is at least one, each is valid, and those pushed count as moved.
    #[cfg(feature = "std")]
    pub(crate) unsafe fn push_some(&self, values: &[MaybeUninit<T>]) -> usize {
        // SAFETY: the caller's promise.
        match unsafe { self.engine.push_some(values) } {
            Err(Refused::Closed) => 0,
            pushed => pushed.unwrap_or_else(|refused| super::fail(refused)),
        }
    }

    /// Makes all later pushes fail, wait-free and linearizably. Returns whether it was first to ask.
    ///
    /// [`Self::push`] and [`Self::push_batch`] panic on a closed queue.
    pub(crate) fn close(&self) -> bool {
        self.engine.close()
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.engine.is_closed()
    }

    /// Keeps memory ready for this many more values, if memory allows, until
    /// [`Self::shrink_to_fit`]. One thread calls it.
    #[cfg(feature = "std")]
    pub(crate) fn keep_room_for(&self, values: usize) {
        let _ = self.engine.keep_room_for(values);
    }

    /// Roughly how many values there are, or any number from `enough` up if there are that many.
    #[cfg(feature = "injector")]
    #[inline]
    pub(crate) fn backlog_up_to(&self, enough: u16) -> usize {
        self.engine.backlog_up_to(enough)
    }

    /// Moves some of the oldest values to the start of `room`. Returns how many; none only if there
    /// is no room, or the queue was empty.
    #[inline]
    pub(crate) fn pop_some(&self, room: &mut [MaybeUninit<T>]) -> usize {
        // SAFETY: the room is for the engine's type.
        if room.is_empty() { 0 } else { unsafe { self.engine.pop_some(room) } }
    }
}
