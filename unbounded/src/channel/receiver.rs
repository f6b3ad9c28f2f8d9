//! The receiving end.

use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::future::LastPending;
use super::{
    Iter, RecvError, RecvFuture, RecvTimeoutError, Shared, TryIter, TryRecvError, blocking,
};

/// The receiving end of a channel. It can be cloned or shared, and each message is received once.
///
/// Dropping the last one closes the channel and drops the queued messages. If a message's
/// destructor panics, the rest are dropped before the panic goes on.
pub struct Receiver<T> {
    pub(super) shared: Arc<Shared<T>>,
    pub(super) last_pending: LastPending,
}

impl<T> UnwindSafe for Receiver<T> {}
impl<T> RefUnwindSafe for Receiver<T> {}

impl<T> Receiver<T> {
    pub(super) fn new(shared: Arc<Shared<T>>) -> Self {
        Self { shared, last_pending: LastPending::new() }
    }

    /// Takes the oldest message if there is one. It is wait-free.
    ///
    /// ```
    /// use wcq_unbounded::channel::{TryRecvError, unbounded};
    ///
    /// let (sender, receiver) = unbounded();
    /// assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    /// sender.send(1).unwrap();
    /// drop(sender);
    /// assert_eq!(receiver.try_recv(), Ok(1));
    /// assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    /// ```
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        Ok(self.shared.look().ok_or(TryRecvError::Empty)??)
    }

    /// Waits for a message, and fails once the channel is closed and empty.
    ///
    /// The thread spins for some microseconds and then sleeps.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// std::thread::spawn(move || sender.send(1));
    /// assert_eq!(receiver.recv(), Ok(1));
    /// assert!(receiver.recv().is_err());
    /// ```
    #[inline]
    pub fn recv(&self) -> Result<T, RecvError> {
        self.shared.look().unwrap_or_else(|| blocking::recv(self, None).ok_or(RecvError)?)
    }

    /// As [`recv`](Self::recv), but gives up after `timeout`. One too long for the clock never ends.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// assert!(receiver.recv_timeout(Duration::from_millis(1)).unwrap_err().is_timeout());
    /// sender.send(1).unwrap();
    /// assert_eq!(receiver.recv_timeout(Duration::MAX), Ok(1));
    /// ```
    #[inline]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let wait = || blocking::recv(self, Instant::now().checked_add(timeout));
        Ok(self.shared.look().or_else(wait).ok_or(RecvTimeoutError::Timeout)??)
    }

    /// As [`recv`](Self::recv), but gives up at `deadline`. A queued message is returned even if
    /// that has passed.
    ///
    /// ```
    /// let now = std::time::Instant::now();
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert_eq!(receiver.recv_deadline(now), Ok(1));
    /// assert!(receiver.recv_deadline(now).unwrap_err().is_timeout());
    /// ```
    #[inline]
    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        let wait = || blocking::recv(self, Some(deadline));
        Ok(self.shared.look().or_else(wait).ok_or(RecvTimeoutError::Timeout)??)
    }

    /// As [`recv`](Self::recv), for a task on any executor.
    ///
    /// It is cancel-safe. The future takes a message only in the poll that returns it, and if it is
    /// dropped after being woken, another receiver is woken in its place.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// std::thread::spawn(move || sender.send(1));
    /// futures_lite::future::block_on(async {
    ///     assert_eq!(receiver.recv_async().await, Ok(1));
    ///     assert!(receiver.recv_async().await.is_err());
    /// });
    /// ```
    pub fn recv_async(&self) -> RecvFuture<'_, T> {
        RecvFuture::new(self)
    }

    /// Waits for each message in turn, and ends once the channel is closed and empty.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// std::thread::spawn(move || (1..=3).try_for_each(|n| sender.send(n)));
    /// assert_eq!(receiver.iter().collect::<Vec<_>>(), [1, 2, 3]);
    /// ```
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    /// Takes messages until none is queued, and never waits.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// sender.send(2).unwrap();
    /// assert_eq!(receiver.try_iter().collect::<Vec<_>>(), [1, 2]);
    /// ```
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }

    /// Closes the channel for all its senders and receivers, and returns whether this call did it.
    ///
    /// It takes effect at one instant: a racing send either fails and returns its message, or is
    /// accepted. Accepted messages can still be received.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert!(receiver.close());
    /// assert!(sender.send(2).is_err());
    /// assert_eq!(receiver.iter().collect::<Vec<_>>(), [1]);
    /// ```
    pub fn close(&self) -> bool {
        self.shared.close()
    }

    /// Whether no message is queued, in constant time.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// assert!(receiver.is_empty());
    /// sender.send(1).unwrap();
    /// assert!(!receiver.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.shared.queue.is_empty()
    }

    /// Always `false`: the channel is unbounded.
    ///
    /// ```
    /// let (_, receiver) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert!(!receiver.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        false
    }

    /// How many messages are queued. As [`Queue::len`](crate::Queue::len), it is exact only while
    /// no other call is in flight.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert_eq!(receiver.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.shared.queue.len()
    }

    /// Always `None`: the channel is unbounded.
    ///
    /// ```
    /// let (_, receiver) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert_eq!(receiver.capacity(), None);
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        None
    }

    /// Whether both belong to one channel.
    ///
    /// ```
    /// let (_, receiver) = wcq_unbounded::channel::unbounded::<u8>();
    /// let (_, other) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert!(receiver.same_channel(&receiver.clone()));
    /// assert!(!receiver.same_channel(&other));
    /// ```
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    /// Closes the channel and drops its messages, whatever panics meanwhile.
    fn discard(&self) {
        // While a sender lives, only a pop can tell whether a send in flight was accepted.
        if self.shared.senders.load(SeqCst) == 0 && self.is_empty() {
            return;
        }
        let mut panic = catch_unwind(AssertUnwindSafe(|| self.close())).err();
        let drain = || self.try_iter().for_each(drop);
        // Bound: each further round has dropped a message, and no more are accepted.
        while let Err(payload) = catch_unwind(AssertUnwindSafe(drain)) {
            panic = panic.or(Some(payload));
        }
        // A second panic out of a destructor would abort the process.
        if let Some(payload) = panic
            && !std::thread::panicking()
        {
            resume_unwind(payload);
        }
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        self.shared.receivers.fetch_add(1, SeqCst);
        Self::new(self.shared.clone())
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        if self.shared.receivers.fetch_sub(1, SeqCst) == 1 {
            self.discard();
        } else if self.last_pending.supersede(&self.shared.waiters) {
            self.shared.waiters.wake_one();
        }
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Receiver { .. }")
    }
}
