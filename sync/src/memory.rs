//! Fallible allocation: the only way in which the queues get memory.

use core::alloc::Layout;
use core::ptr::NonNull;

/// The allocator refused a request.
#[derive(Clone, Copy, Debug)]
pub struct OutOfMemory(pub Layout);

impl OutOfMemory {
    /// Fails as the standard collections do.
    #[cold]
    pub fn abort(self) -> ! {
        alloc::alloc::handle_alloc_error(self.0)
    }
}

/// Allocates uninitialized memory.
///
/// # Panics
/// If `layout` has size zero.
#[inline]
pub fn allocate(layout: Layout) -> Result<NonNull<u8>, OutOfMemory> {
    assert!(layout.size() > 0);
    #[cfg(wcq_sim)]
    if let Some(block) = crate::sim::with(|scheduler| scheduler.allocate(layout)) {
        return NonNull::new(block).ok_or(OutOfMemory(layout));
    }
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc::alloc(layout) }).ok_or(OutOfMemory(layout))
}

/// Frees a block.
///
/// # Safety
/// `block` came from [`allocate`] with this `layout`, and is not used again.
#[inline]
pub unsafe fn deallocate(block: NonNull<u8>, layout: Layout) {
    #[cfg(wcq_sim)]
    if crate::sim::with(|scheduler| scheduler.deallocate(block.as_ptr(), layout)).is_some() {
        return;
    }
    // SAFETY: the caller's promise.
    unsafe { alloc::alloc::dealloc(block.as_ptr(), layout) }
}
