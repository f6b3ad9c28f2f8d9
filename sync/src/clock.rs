//! The clock that times a pause. It may stand still, jump or step back.

use core::time::Duration;

#[cfg(all(feature = "std", not(wcq_sim)))]
type Moment = std::time::Instant;
#[cfg(not(all(feature = "std", not(wcq_sim))))]
type Moment = Duration;

#[cfg(all(feature = "std", not(wcq_sim)))]
#[inline]
fn now() -> Option<Moment> {
    (!cfg!(any(wcq_loom, target_family = "wasm", target_env = "sgx"))).then(Moment::now)
}

#[cfg(wcq_sim)]
fn now() -> Option<Moment> {
    crate::sim::with(|scheduler| scheduler.clock())?
}

#[cfg(not(any(feature = "std", wcq_sim)))]
#[inline]
fn now() -> Option<Moment> {
    None
}

/// Measures from when it was started.
#[derive(Clone, Copy)]
pub struct Stopwatch(Moment);

impl Stopwatch {
    /// `None` where there is no clock, as under a model checker that keeps no time.
    #[inline]
    pub fn start() -> Option<Self> {
        now().map(Self)
    }

    /// Zero if the clock has stepped back past the start. A later reading may be the smaller.
    #[inline]
    pub fn elapsed(self) -> Duration {
        now().map_or(Duration::MAX, |now| now.max(self.0) - self.0)
    }
}
