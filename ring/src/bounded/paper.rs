//! The paper's queue: two endless rings and one array of slots.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::mem;
use core::ptr::{self, NonNull};

use wcq_sync::raw::{allocate, deallocate, spin_loop};

use super::no_room;
use super::rings::{Rings, Side};
use super::slots::Slots;
use crate::entry::Index;
use crate::ring::Tuning;

pub struct RingQueue<T> {
    pub rings: Rings,
    slots: Slots<T>,
    pub capacity: usize,
    pub pauses: bool,
    _storage: Storage,
    values: PhantomData<T>,
}

// SAFETY: each value passes from one thread to one other, and is never shared.
unsafe impl<T: Send> Send for RingQueue<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for RingQueue<T> {}

/// The one allocation behind both rings and the slots.
struct Storage(NonNull<u8>, Layout);

impl Storage {
    /// Returns the offset of the slots too.
    fn new(capacity: usize, slots: Option<Layout>) -> (Self, usize) {
        let plan = Rings::layout(capacity as u32).zip(slots);
        let (layout, offset) = plan
            .and_then(|(rings, slots)| rings.extend(slots).ok())
            .unwrap_or_else(|| no_room(capacity, None));
        let block = allocate(layout).unwrap_or_else(|error| no_room(capacity, Some(error)));
        (Self(block, layout), offset)
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        // SAFETY: allocated with this layout, and dropped after its users.
        unsafe { deallocate(self.0, self.1) }
    }
}

impl<T> RingQueue<T> {
    pub fn new(capacity: usize, start: u64, tuning: &Tuning) -> Self {
        let (storage, slots) = Storage::new(capacity, Slots::<T>::layout(capacity as u32));
        // SAFETY: the storage has room for each part, and the queue keeps it alive.
        unsafe {
            Self {
                rings: Rings::new(storage.0, capacity as u32, start, tuning),
                slots: Slots::new(storage.0.add(slots), capacity as u32),
                capacity,
                pauses: true,
                _storage: storage,
                values: PhantomData,
            }
        }
    }

    /// Moves the value in, unless no slot is free.
    ///
    /// # Safety
    /// The value is valid, and counts as moved if this returns true.
    #[inline(never)]
    pub unsafe fn push(&self, value: *const T) -> bool {
        // SAFETY: the slot is ours while this runs.
        let fill =
            |slot| unsafe { self.slots.with(slot, |room| room.copy_from_nonoverlapping(value, 1)) };
        self.rings.pass(Side::Producer, self.pauses, fill).is_some()
    }

    #[inline(never)]
    pub fn pop(&self) -> Option<T> {
        // SAFETY: the slot is ours while this runs, with a value in it.
        self.rings.pass(Side::Consumer, self.pauses, |slot| unsafe { self.take(slot) })
    }

    /// Moves the value in. Returns whether it has left the oldest in its place.
    ///
    /// # Safety
    /// The value is valid, and counts as moved.
    pub unsafe fn force_push(&self, value: *mut T) -> bool {
        // No bound, and a documented exception.
        // SAFETY: the caller's promise.
        while !unsafe { self.push(value) } {
            // SAFETY: the slot is ours while this runs, with a value in it.
            let swap = |slot| unsafe { self.slots.with(slot, |oldest| ptr::swap(oldest, value)) };
            if self.rings.pass(Side::Both, false, swap).is_some() {
                return true;
            }
            spin_loop();
        }
        false
    }

    /// # Safety
    /// The caller has the slot, which holds a value.
    #[inline(always)]
    unsafe fn take(&self, slot: Index) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.slots.with(slot, |value| value.read()) }
    }

    fn drop_values(&self) {
        while let Some(slot) = self.rings.queued.pop_at_rest() {
            // SAFETY: the slot is ours, with a value in it.
            drop(unsafe { self.take(slot) });
        }
    }
}

impl<T> Drop for RingQueue<T> {
    fn drop(&mut self) {
        /// Drops the remaining values if one of them panics.
        struct Rest<'a, T>(&'a RingQueue<T>);

        impl<T> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.0.drop_values();
            }
        }

        if mem::needs_drop::<T>() {
            Rest(self).0.drop_values();
        }
    }
}
