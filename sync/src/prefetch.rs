//! Asking for cache lines ahead of their use, so that their misses overlap.

const LINE: usize = 64;

/// Hints that the `bytes` from `start` are about to be written. The address need not be valid.
///
/// It does nothing but on x86-64, where it has been measured. A prefetch for reading is no use: the
/// write would still have to take the line from the other core.
#[inline]
pub fn prefetch_for_write(start: *const u8, bytes: usize) {
    // Bound: `bytes`, which callers cap.
    for _line in (0..bytes).step_by(LINE).map(|offset| start.wrapping_add(offset)) {
        #[cfg(wcq_sim)]
        crate::sim::hint(crate::sim::Hint::WillWrite(_line.addr()));
        #[cfg(all(target_arch = "x86_64", not(miri)))]
        // SAFETY: a prefetch never faults, and changes nothing that a program can see.
        unsafe {
            core::arch::asm!("prefetchw [{}]", in(reg) _line, options(nostack, readonly, preserves_flags));
        }
    }
}
