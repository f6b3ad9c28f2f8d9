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
    let Some(padded) = padded(layout) else {
        // SAFETY: the size is not zero.
        return NonNull::new(unsafe { alloc::alloc::alloc(layout) }).ok_or(OutOfMemory(layout));
    };
    // SAFETY: the size is not zero, and the padding has room for the gap and its length.
    unsafe {
        let start = NonNull::new(alloc::alloc::alloc(padded)).ok_or(OutOfMemory(layout))?;
        let gap = layout.align() - start.addr().get() % layout.align();
        start.add(gap - 1).write(gap as u8);
        Ok(start.add(gap))
    }
}

/// What to ask for in place of a small block that is aligned to cache lines. The system's allocator
/// takes several times as long to align one as to hand out a little more.
#[inline]
fn padded(layout: Layout) -> Option<Layout> {
    let is_worth_it = (32..=128).contains(&layout.align()) && layout.size() <= 8 << 10;
    Layout::from_size_align(layout.size() + layout.align(), 1).ok().filter(|_| is_worth_it)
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
    // SAFETY: the caller's promise. A padded block has the length of its gap just before it.
    unsafe {
        match padded(layout) {
            Some(padded) => {
                alloc::alloc::dealloc(block.sub(block.sub(1).read().into()).as_ptr(), padded)
            }
            None => alloc::alloc::dealloc(block.as_ptr(), layout),
        }
    }
}

/// Tells the scheduler that a block rests in a pool, so that any access is a use after free.
#[inline(always)]
pub fn mark_dead(_block: NonNull<u8>, _size: usize) {
    #[cfg(wcq_sim)]
    crate::sim::with(|s| s.mark_dead(_block.addr().get().._block.addr().get() + _size));
}

/// Undoes [`mark_dead`].
#[inline(always)]
pub fn mark_live(_block: NonNull<u8>, _size: usize) {
    #[cfg(wcq_sim)]
    crate::sim::with(|s| s.mark_live(_block.addr().get().._block.addr().get() + _size));
}
