//! The queue's errors.

use core::fmt;

/// Why [`Queue::try_reserve`](crate::Queue::try_reserve) failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TryReserveError {
    /// The reserve could not fit in the address space.
    CapacityOverflow,
    /// The allocator refused.
    OutOfMemory,
}

impl fmt::Display for TryReserveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CapacityOverflow => "the reserve would not fit in the address space",
            Self::OutOfMemory => "there is not enough memory for the reserve",
        })
    }
}

impl core::error::Error for TryReserveError {}

/// Why [`ConcurrentQueue::pop`](crate::concurrent::ConcurrentQueue::pop) gave no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PopError {
    /// The queue is open and empty.
    Empty,
    /// The queue is closed and empty.
    Closed,
}

impl PopError {
    /// Whether this is [`Empty`](Self::Empty).
    ///
    /// ```
    /// assert!(wcq_unbounded::concurrent::PopError::Empty.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        *self == Self::Empty
    }

    /// Whether this is [`Closed`](Self::Closed).
    ///
    /// ```
    /// assert!(wcq_unbounded::concurrent::PopError::Closed.is_closed());
    /// ```
    pub fn is_closed(&self) -> bool {
        *self == Self::Closed
    }
}

impl fmt::Display for PopError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl core::error::Error for PopError {}
