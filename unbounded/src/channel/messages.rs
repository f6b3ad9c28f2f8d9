//! A channel's queue, as the code that is compiled once for all types of message sees it.

use std::alloc::Layout;

use wcq_ring::raw::Refusal;

use crate::Pauses;
use crate::concurrent::{ConcurrentQueue, PopError, Room};

/// A [`ConcurrentQueue`] whose messages are passed by their addresses. It has that queue's methods.
pub trait Messages {
    /// That of one message.
    fn layout(&self) -> Layout;

    /// # Safety
    /// `message` points to one of this queue's type, which the caller gives up if it is accepted.
    unsafe fn push_from(
        &self,
        message: *const u8,
        room: Room,
        pauses: Pauses,
    ) -> Result<(), Refusal>;

    /// # Safety
    /// `place` has room for a message of this queue's type.
    unsafe fn pop_to(&self, place: *mut u8, pauses: Pauses) -> Result<(), PopError>;

    fn hold_room(&self) -> bool;
    fn put_room_back(&self);
    fn has_room(&self) -> bool;
    fn close(&self) -> bool;
    fn is_closed(&self) -> bool;
    fn is_sealed(&self) -> bool;
    fn is_empty(&self) -> bool;
}

impl<T> Messages for ConcurrentQueue<T> {
    fn layout(&self) -> Layout {
        Layout::new::<T>()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn push_from(
        &self,
        message: *const u8,
        room: Room,
        pauses: Pauses,
    ) -> Result<(), Refusal> {
        // SAFETY: the caller's promise.
        unsafe { self.push_from(message.cast::<T>(), room, pauses) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn pop_to(&self, place: *mut u8, pauses: Pauses) -> Result<(), PopError> {
        // SAFETY: the caller's promise.
        unsafe { self.pop_to(place.cast::<T>(), pauses) }
    }

    fn hold_room(&self) -> bool {
        self.hold_room()
    }

    fn put_room_back(&self) {
        self.put_room_back();
    }

    fn has_room(&self) -> bool {
        self.has_room()
    }

    fn close(&self) -> bool {
        self.close()
    }

    fn is_closed(&self) -> bool {
        self.is_closed()
    }

    fn is_sealed(&self) -> bool {
        self.is_sealed()
    }

    fn is_empty(&self) -> bool {
        self.is_empty()
    }
}
