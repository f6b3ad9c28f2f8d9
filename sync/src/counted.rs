//! Shared ownership of a value whose allocation may fail.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::ptr::NonNull;

use crate::facade::atomic::{AtomicUsize, Ordering::SeqCst};
use crate::memory::{OutOfMemory, allocate, deallocate};

/// The value comes first, so that a pointer to it is a pointer to the block.
#[repr(C)]
struct Block<T> {
    value: T,
    owners: AtomicUsize,
}

/// Like `Arc`, with no weak count. Each owner is a thread or a live allocation, so the count cannot wrap.
pub struct Counted<T>(NonNull<T>, PhantomData<T>);

// SAFETY: as for `Arc`.
unsafe impl<T: Send + Sync> Send for Counted<T> {}
// SAFETY: as for `Arc`.
unsafe impl<T: Send + Sync> Sync for Counted<T> {}

impl<T> Counted<T> {
    /// Moves `value` to the heap.
    pub fn try_new(value: T) -> Result<Self, OutOfMemory> {
        // SAFETY: it writes a whole value.
        unsafe { Self::try_build(|place| place.write(value)) }
    }

    /// Builds a value on the heap, so that a large one need not pass through the stack.
    ///
    /// # Safety
    /// `build` leaves a valid value at the place that it is given.
    #[inline]
    pub unsafe fn try_build(build: impl FnOnce(NonNull<T>)) -> Result<Self, OutOfMemory> {
        let block = allocate(Layout::new::<Block<T>>())?.cast::<Block<T>>();
        // SAFETY: just allocated for a block.
        unsafe { (&raw mut (*block.as_ptr()).owners).write(AtomicUsize::new(1)) };
        build(block.cast());
        Ok(Self(block.cast(), PhantomData))
    }

    /// The value's address, through which [`Self::share`] can make another owner.
    #[inline(always)]
    pub fn as_raw(&self) -> NonNull<T> {
        self.0
    }

    /// Gives up the owner but not its share.
    pub fn into_raw(self) -> NonNull<T> {
        ManuallyDrop::new(self).0
    }

    /// Takes back a share.
    ///
    /// # Safety
    /// `value` came from [`Self::into_raw`], and that share is taken back only once.
    #[inline(always)]
    pub unsafe fn from_raw(value: NonNull<T>) -> Self {
        Self(value, PhantomData)
    }

    /// Makes another owner.
    ///
    /// # Safety
    /// `value` came from [`Self::as_raw`] or [`Self::into_raw`], and has an owner throughout this call.
    pub unsafe fn share(value: NonNull<T>) -> Self {
        let new = Self(value, PhantomData);
        new.owners().fetch_add(1, SeqCst);
        new
    }

    /// Whether there is no other owner.
    #[inline]
    pub fn is_alone(&self) -> bool {
        self.owners().load(SeqCst) == 1
    }

    fn owners(&self) -> &AtomicUsize {
        // SAFETY: the value starts a live block.
        unsafe { &(*self.0.cast::<Block<T>>().as_ptr()).owners }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: it lives while it has an owner.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Counted<T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_alone() || self.owners().fetch_sub(1, SeqCst) == 1 {
            // SAFETY: this was the last owner.
            unsafe {
                self.0.drop_in_place();
                deallocate(self.0.cast(), Layout::new::<Block<T>>());
            }
        }
    }
}
