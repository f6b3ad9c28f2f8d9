//! The clock that bounds a pause.

use core::time::Duration;

/// Measures from when it was started.
#[derive(Clone, Copy)]
pub struct Stopwatch(#[cfg(feature = "std")] std::time::Instant);

impl Stopwatch {
    /// `None` where there is no clock, and under a model checker, whose runs must repeat.
    #[inline]
    pub fn start() -> Option<Self> {
        #[cfg(feature = "std")]
        if !cfg!(any(wcq_loom, wcq_sim, target_family = "wasm", target_env = "sgx")) {
            return Some(Self(std::time::Instant::now()));
        }
        None
    }

    #[inline]
    pub fn elapsed(self) -> Duration {
        #[cfg(feature = "std")]
        return self.0.elapsed();
        #[cfg(not(feature = "std"))]
        Duration::MAX
    }
}
