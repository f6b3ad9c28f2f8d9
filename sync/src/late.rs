//! A box that is made when it is first needed. Threads that race for it each make one, so none waits.

use alloc::boxed::Box;
use core::alloc::Layout;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use crate::facade::atomic::{AtomicPtr, Ordering::SeqCst};
use crate::facade::reached;
use crate::memory::{OutOfMemory, allocate, deallocate};

/// A pointer that is null, or else owns a value from then on.
pub struct Late<T>(AtomicPtr<T>, PhantomData<Box<T>>);

// SAFETY: all threads share the value, and any of them may have made it.
unsafe impl<T: Send + Sync> Sync for Late<T> {}

impl<T> Default for Late<T> {
    #[inline]
    fn default() -> Self {
        Self(AtomicPtr::default(), PhantomData)
    }
}

impl<T> From<Option<T>> for Late<T> {
    fn from(value: Option<T>) -> Self {
        let late = Self::default();
        if let Some(value) = value {
            late.get_or(|| value);
        }
        late
    }
}

impl<T> Late<T> {
    /// The value, if it has been made.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: it is freed only with `self`.
        unsafe { self.0.load(SeqCst).as_ref() }
    }

    /// The value, which `make` makes if there is none.
    #[inline]
    pub fn get_or(&self, make: impl FnOnce() -> T) -> &T {
        self.try_get_or(make).unwrap_or_else(|error| error.abort())
    }

    /// The same, unless there is no memory for it.
    #[inline]
    pub fn try_get_or(&self, make: impl FnOnce() -> T) -> Result<&T, OutOfMemory> {
        self.get().map_or_else(|| self.set(make()), Ok)
    }

    #[cold]
    fn set(&self, value: T) -> Result<&T, OutOfMemory> {
        let new = allocate(Layout::new::<T>())?.cast::<T>();
        // SAFETY: just allocated for a value.
        unsafe { new.write(value) };
        if self.0.compare_exchange(ptr::null_mut(), new.as_ptr(), SeqCst, SeqCst).is_err() {
            reached("late: lost the race to make a value");
            drop(Self(AtomicPtr::new(new.as_ptr()), PhantomData));
        }
        Ok(self.get().expect("it has been made"))
    }
}

impl<T> Drop for Late<T> {
    #[inline]
    fn drop(&mut self) {
        /// # Safety
        /// `set` allocated `value`, and nobody else has it.
        #[cold]
        unsafe fn free<T>(value: NonNull<T>) {
            // SAFETY: the caller's promise.
            unsafe {
                value.drop_in_place();
                deallocate(value.cast(), Layout::new::<T>());
            }
        }

        if let Some(value) = NonNull::new(self.0.load(SeqCst)) {
            // SAFETY: it is owned.
            unsafe { free(value) }
        }
    }
}
