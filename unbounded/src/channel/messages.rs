//! A channel's queue, as the code that is compiled once for all types of message sees it.

use std::alloc::Layout;

use wcq_turnlist::raw::Refused;

use crate::concurrent::PopError;
use crate::engine::Found;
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
        // SAFETY: the caller's promise.
        match unsafe { self.engine().push(message.cast::<T>(), pauses) } {
            Ok(()) => true,
            Err(Refused::Closed) => false,
            Err(Refused::OutOfMemory(error)) => error.abort(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn pop_to(&self, place: *mut u8, pauses: Pauses) -> Result<(), PopError> {
        // SAFETY: the caller's promise.
        match unsafe { self.engine().pop(place.cast::<T>(), pauses) } {
            Found::Value => Ok(()),
            Found::Empty => Err(PopError::Empty),
            Found::Closed => Err(PopError::Closed),
        }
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
