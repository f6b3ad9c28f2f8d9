//! The errors of pushes, with the names, variants and texts of concurrent-queue's.

use core::error::Error;
use core::fmt;

/// Why [`ConcurrentQueue::push`](super::ConcurrentQueue::push) failed, with the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushError<T> {
    /// The queue is open and full.
    Full(T),
    /// The queue is closed.
    Closed(T),
}

impl<T> PushError<T> {
    /// The value that was not pushed.
    ///
    /// ```
    /// assert_eq!(wcq_unbounded::concurrent::PushError::Full(1).into_inner(), 1);
    /// ```
    pub fn into_inner(self) -> T {
        let (Self::Full(value) | Self::Closed(value)) = self;
        value
    }

    /// Whether this is [`Full`](Self::Full).
    ///
    /// ```
    /// assert!(wcq_unbounded::concurrent::PushError::Full(1).is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        matches!(self, Self::Full(_))
    }

    /// Whether this is [`Closed`](Self::Closed).
    ///
    /// ```
    /// assert!(wcq_unbounded::concurrent::PushError::Closed(1).is_closed());
    /// ```
    pub fn is_closed(&self) -> bool {
        matches!(self, Self::Closed(_))
    }
}

impl<T> fmt::Display for PushError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_full() { "Full" } else { "Closed" })
    }
}

impl<T: fmt::Debug> Error for PushError<T> {}

/// [`ConcurrentQueue::force_push`](super::ConcurrentQueue::force_push) found the queue closed.
/// This holds the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForcePushError<T>(pub T);

impl<T> ForcePushError<T> {
    /// The value that was not pushed.
    ///
    /// ```
    /// assert_eq!(wcq_unbounded::concurrent::ForcePushError(1).into_inner(), 1);
    /// ```
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> fmt::Display for ForcePushError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Closed")
    }
}

impl<T: fmt::Debug> Error for ForcePushError<T> {}
