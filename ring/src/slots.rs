//! The array in which values wait while their indices pass through a ring.

use core::alloc::Layout;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use wcq_sync::raw::cell::UnsafeCell;
use wcq_sync::raw::{prefetch_for_read, prefetch_for_write};

use crate::entry::Index;

type Slot<T> = UnsafeCell<MaybeUninit<T>>;

/// Uninitialized room for values. Whoever holds an index has the sole use of its slot.
pub struct Slots<T>(NonNull<Slot<T>>);

impl<T> Slots<T> {
    pub fn layout(len: u32) -> Option<Layout> {
        Layout::array::<Slot<T>>(len as usize).ok()
    }

    /// # Safety
    /// `storage` fits [`Self::layout`], outlives the result and is used by it alone.
    pub unsafe fn new(storage: NonNull<u8>, _len: u32) -> Self {
        let slots = storage.cast::<Slot<T>>();
        #[cfg(wcq_loom)]
        for index in 0.._len as usize {
            // SAFETY: the caller's promise.
            unsafe { slots.add(index).write(UnsafeCell::new(MaybeUninit::uninit())) };
        }
        Self(slots)
    }

    /// Gets `count` slots ready for writing, or as many as make 4 KiB.
    pub fn prefetch(&self, first: Index, count: usize) {
        let start = self.0.as_ptr().wrapping_add(first.0 as usize);
        prefetch_for_write(start.cast(), (count * size_of::<T>()).min(4096));
    }

    /// Gets the start of a slot, which need not exist, ready for reading.
    #[inline]
    pub fn prefetch_value(&self, slot: Index) {
        prefetch_for_read(self.0.as_ptr().wrapping_add(slot.0 as usize).cast());
    }

    /// Gives `access` a pointer to a slot. Values move by pointer, so large ones spare the stack.
    ///
    /// # Safety
    /// The caller holds `index`, which is within the array.
    #[inline(always)]
    pub unsafe fn with<R>(&self, index: Index, access: impl FnOnce(*mut T) -> R) -> R {
        // SAFETY: the caller's promise.
        let slot = unsafe { self.0.add(index.0 as usize).as_ref() };
        slot.with_mut(|value| access(value.cast()))
    }

    /// Moves the value out of a slot to `to`.
    ///
    /// # Safety
    /// As for [`Self::with`]. The slot has a value, and `to` is valid for a write.
    #[inline(always)]
    pub unsafe fn read(&self, index: Index, to: *mut T) {
        // SAFETY: the caller's promise.
        unsafe {
            let slot = self.0.add(index.0 as usize).as_ref();
            slot.with(|value| to.copy_from_nonoverlapping(value.cast(), 1));
        }
    }

    /// The same for `count` slots and places in a row.
    ///
    /// # Safety
    /// As for [`Self::read`], for each of them.
    #[inline(always)]
    pub unsafe fn read_run(&self, first: Index, to: *mut T, count: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            let rest = Self(self.0.add(first.0 as usize));
            // Bound: `count`.
            (0..count).for_each(|offset| rest.read(Index(offset as u32), to.add(offset)));
        }
    }
}
