//! The settings that users can change.

use core::fmt;

use crate::Queue;
use crate::engine::Tuning;

const MIN_SEGMENT_BYTES: usize = 4 << 10;
const MAX_SEGMENT_BYTES: usize = 1 << 30;

/// Builds a [`Queue`], or a type that is built on one, with other than the default settings. Those
/// suit most uses.
///
/// # Examples
///
/// ```
/// use wcq_unbounded::Builder;
///
/// let queue = Builder::new().max_segment_bytes(16 << 10).pauses(false).build()?;
/// queue.push(10);
/// # Ok::<(), wcq_unbounded::BuildError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    max_segment_bytes: usize,
    pauses: bool,
    cache_remap: bool,
}

impl Builder {
    /// The settings of [`Queue::new`].
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(wcq_unbounded::Builder::new().build::<u8>().is_ok());
    /// ```
    pub const fn new() -> Self {
        let Tuning { max_segment_bytes, pauses, ring, .. } = Tuning::DEFAULT;
        Self {
            max_segment_bytes: max_segment_bytes as usize,
            pauses,
            cache_remap: ring.cache_remap,
        }
    }

    /// Caps the size of a segment, from 4 KiB to 1 GiB. The default is 64 KiB.
    ///
    /// Each thread can pin a few segments, so a lower cap means less memory with many threads, and
    /// a higher one fewer allocations in a burst. Whatever the cap, a segment has from 2 to 32,768
    /// slots.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(wcq_unbounded::Builder::new().max_segment_bytes(1 << 20).build::<u8>().is_ok());
    /// ```
    pub const fn max_segment_bytes(mut self, bytes: usize) -> Self {
        self.max_segment_bytes = bytes;
        self
    }

    /// Sets whether a call that meets another may pause, once, for under 5 µs. The default is on.
    ///
    /// Pauses are bounded, so the queue is wait-free either way. They raise throughput under
    /// contention several times over; turning them off lowers the tail latency.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(wcq_unbounded::Builder::new().pauses(false).build::<u8>().is_ok());
    /// ```
    pub const fn pauses(mut self, on: bool) -> Self {
        self.pauses = on;
        self
    }

    /// Sets whether consecutive values' entries are always spread over cache lines.
    ///
    /// By default they are only while many threads use the queue at once, so this is seldom needed.
    /// With few threads it is slower.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(wcq_unbounded::Builder::new().cache_remap(true).build::<u8>().is_ok());
    /// ```
    pub const fn cache_remap(mut self, on: bool) -> Self {
        self.cache_remap = on;
        self
    }

    /// An empty queue with these settings.
    ///
    /// # Errors
    ///
    /// If a setting is out of range.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = wcq_unbounded::Builder::new().max_segment_bytes(0).build::<u8>().unwrap_err();
    /// assert!(error.to_string().starts_with("max_segment_bytes is 0"));
    /// ```
    pub fn build<T>(&self) -> Result<Queue<T>, BuildError> {
        self.tuning().map(Queue::with_tuning)
    }

    pub(crate) fn tuning(&self) -> Result<Tuning, BuildError> {
        let bytes = self.max_segment_bytes;
        if !(MIN_SEGMENT_BYTES..=MAX_SEGMENT_BYTES).contains(&bytes) {
            return Err(BuildError::MaxSegmentBytes(bytes));
        }
        let mut tuning =
            Tuning { max_segment_bytes: bytes as u32, pauses: self.pauses, ..Tuning::DEFAULT };
        tuning.ring.cache_remap = self.cache_remap;
        Ok(tuning)
    }
}

impl Default for Builder {
    fn default() -> Self {
        Self::new()
    }
}

/// A setting that [`Builder::build`] refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// [`Builder::max_segment_bytes`] was given this value, which is out of range.
    MaxSegmentBytes(usize),
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MaxSegmentBytes(bytes) => write!(
                f,
                "max_segment_bytes is {bytes}, but must be from {MIN_SEGMENT_BYTES} to {MAX_SEGMENT_BYTES}"
            ),
        }
    }
}

impl core::error::Error for BuildError {}
