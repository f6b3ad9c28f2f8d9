//! A channel's queue, as the code that is compiled once for all types of message sees it.

use std::alloc::Layout;
use std::mem;

use crate::concurrent::PopError;
use crate::{Pauses, Queue};

/// A closable queue whose messages are passed by their addresses.
pub trait Messages {
    /// That of one message.
    fn layout(&self) -> Layout;

    /// Moves `message` in and returns true, unless the queue is closed.
    ///
    /// # Safety
    /// It points to a message of this queue's type, which the caller gives up if it is accepted.
    unsafe fn push_from(&self, message: *const u8, pauses: Pauses) -> bool;

    /// Moves the oldest message to `place`.
    ///
    /// # Safety
    /// It has room for a message of this queue's type.
    unsafe fn pop_to(&self, place: *mut u8, pauses: Pauses) -> Result<(), PopError>;

    fn close(&self) -> bool;
    fn is_closed(&self) -> bool;
    fn is_empty(&self) -> bool;
}

impl<T> Messages for Queue<T> {
    fn layout(&self) -> Layout {
        Layout::new::<T>()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn push_from(&self, message: *const u8, pauses: Pauses) -> bool {
        // SAFETY: the caller's promise. A copy that is refused is forgotten.
        let outcome =
            self.offer(unsafe { message.cast::<T>().read() }, pauses, |error| error.abort());
        let is_accepted = outcome.is_ok();
        mem::forget(outcome);
        is_accepted
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn pop_to(&self, place: *mut u8, pauses: Pauses) -> Result<(), PopError> {
        match self.pop_or_why_not(pauses) {
            // SAFETY: the caller's promise.
            Ok(message) => unsafe { place.cast::<T>().write(message) },
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn close(&self) -> bool {
        self.close()
    }

    fn is_closed(&self) -> bool {
        self.is_closed()
    }

    fn is_empty(&self) -> bool {
        self.is_empty()
    }
}
