//! The array in which values wait while their indices pass through a ring.

use core::alloc::Layout;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use wcq_sync::raw::cell::UnsafeCell;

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
}
