//! A message whose type is forgotten while it is in neither a queue nor its owner's hands.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

type Words = [usize; 4];

/// Room for one message. Dropping it does not drop the message, which may not be this thread's to drop.
pub enum Stash {
    Inline(MaybeUninit<Words>),
    Boxed(Allocation),
}

pub struct Allocation(NonNull<u8>, Layout);

impl Stash {
    /// Whether such a message needs no allocation.
    #[inline]
    pub fn is_inline(layout: Layout) -> bool {
        layout.size() <= size_of::<Words>() && layout.align() <= align_of::<Words>()
    }

    /// One that is yet to be filled.
    #[inline]
    pub fn new(layout: Layout) -> Self {
        if Self::is_inline(layout) {
            Self::Inline(MaybeUninit::uninit())
        } else {
            Self::Boxed(Allocation::new(layout))
        }
    }

    /// # Safety
    /// `message` points to a value with this layout.
    pub unsafe fn copy_of(message: *const u8, layout: Layout) -> Self {
        let mut stash = Self::new(layout);
        // SAFETY: the caller's promise, and the stash has room.
        unsafe { message.copy_to_nonoverlapping(stash.place(), layout.size()) };
        stash
    }

    #[inline]
    pub fn place(&mut self) -> *mut u8 {
        match self {
            Self::Inline(words) => words.as_mut_ptr().cast(),
            Self::Boxed(Allocation(place, _)) => place.as_ptr(),
        }
    }

    /// # Safety
    /// It was made for this layout, and `place` has room for such a value.
    #[inline]
    pub unsafe fn move_to(mut self, place: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.place().copy_to_nonoverlapping(place, layout.size()) }
    }

    /// # Safety
    /// It holds a `T`, which counts as moved.
    #[inline]
    pub unsafe fn take<T>(&mut self) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.place().cast::<T>().read() }
    }
}

impl Allocation {
    #[inline(never)]
    fn new(layout: Layout) -> Self {
        // A message of no size comes here for its alignment.
        let layout = Layout::from_size_align(layout.size().max(1), layout.align())
            .expect("it is the layout of a type");
        // SAFETY: the size is not zero.
        let place = NonNull::new(unsafe { alloc(layout) });
        Self(place.unwrap_or_else(|| handle_alloc_error(layout)), layout)
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout.
        unsafe { dealloc(self.0.as_ptr(), self.1) }
    }
}
