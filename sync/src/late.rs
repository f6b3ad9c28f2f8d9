//! A box that is made when it is first needed. Threads that race for it each make one, so none waits.

use alloc::boxed::Box;
use core::marker::PhantomData;
use core::ptr;

use crate::facade::atomic::{AtomicPtr, Ordering::SeqCst};
use crate::facade::reached;

/// A pointer that is null, or else owns a value from then on.
pub struct Late<T>(AtomicPtr<T>, PhantomData<Box<T>>);

// SAFETY: all threads share the value, and any of them may have made it.
unsafe impl<T: Send + Sync> Sync for Late<T> {}

impl<T> Default for Late<T> {
    fn default() -> Self {
        None.into()
    }
}

impl<T> From<Option<T>> for Late<T> {
    fn from(value: Option<T>) -> Self {
        let value = value.map_or(ptr::null_mut(), |value| Box::into_raw(Box::new(value)));
        Self(AtomicPtr::new(value), PhantomData)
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
        self.get().unwrap_or_else(|| self.set(make))
    }

    #[cold]
    fn set(&self, make: impl FnOnce() -> T) -> &T {
        let new = Box::into_raw(Box::new(make()));
        if self.0.compare_exchange(ptr::null_mut(), new, SeqCst, SeqCst).is_err() {
            reached("late: lost the race to make a value");
            // SAFETY: never shared.
            drop(unsafe { Box::from_raw(new) });
        }
        self.get().expect("it has been made")
    }
}

impl<T> Drop for Late<T> {
    #[inline]
    fn drop(&mut self) {
        let value = self.0.load(SeqCst);
        if !value.is_null() {
            // SAFETY: it came from a box, and nobody else has it.
            drop(unsafe { Box::from_raw(value) });
        }
    }
}
