//! Timing a cache miss, where that takes only an instruction or two.

/// Runs `body`, and returns what it took in units that mean something only beside each other.
///
/// `None` where there is no such clock, and under a model checker, whose runs must repeat.
#[inline]
pub fn timed<R>(body: impl FnOnce() -> R) -> (R, Option<u64>) {
    let start = now();
    let result = body();
    (result, now().zip(start).and_then(|(end, start)| end.checked_sub(start)))
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline]
fn now() -> Option<u64> {
    use core::arch::x86_64::{_mm_lfence, _rdtsc};
    // SAFETY: every such processor has both instructions. The fence lets earlier loads finish.
    (!cfg!(any(miri, wcq_loom, wcq_sim, target_env = "sgx"))).then(|| unsafe {
        _mm_lfence();
        _rdtsc()
    })
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
fn now() -> Option<u64> {
    None
}
