//! A message whose type is forgotten between its selection and its receipt.

use std::boxed::Box;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

type Words = [usize; 4];

/// A small message, or the box of a large one.
///
/// Dropping it leaks the message, which may not be this thread's to drop.
pub struct Stash(MaybeUninit<Words>, PhantomData<*const ()>);

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Words>() && align_of::<T>() <= align_of::<Words>()
}

impl Stash {
    pub fn new<T>(message: T) -> Self {
        let mut words = MaybeUninit::<Words>::uninit();
        // SAFETY: what is written fits.
        unsafe {
            if const { fits::<T>() } {
                words.as_mut_ptr().cast::<T>().write(message);
            } else {
                words.as_mut_ptr().cast::<Box<T>>().write(Box::new(message));
            }
        }
        Self(words, PhantomData)
    }

    /// # Safety
    /// It was made from a `T`.
    pub unsafe fn take<T>(self) -> T {
        // SAFETY: the caller's promise.
        unsafe {
            if const { fits::<T>() } {
                self.0.as_ptr().cast::<T>().read()
            } else {
                *self.0.as_ptr().cast::<Box<T>>().read()
            }
        }
    }
}
