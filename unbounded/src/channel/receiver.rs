//! The receiving end.

use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};
use std::{fmt, ptr};

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::blocking::{self, Spin};
use super::rendezvous::Caller;
use super::shared::Shared;
use super::timer::Timer;
use super::waiters::LastPending;
use super::{Iter, RecvError, RecvFuture, RecvTimeoutError, TryIter, TryRecvError, select};
use crate::Pauses;

/// The receiving end of a channel. It can be cloned or shared, and each message is received once.
///
/// Dropping the last one closes the channel and drops the queued messages. If a message's
/// destructor panics, the rest are dropped before the panic goes on.
pub struct Receiver<T> {
    source: Source<T>,
    pub(super) last_pending: LastPending,
}

/// Where a receiver gets its messages.
pub(super) enum Source<T> {
    Queue(Arc<Shared<T>>),
    Flavour(Arc<Shared<T>>),
    Never,
}

impl<T> UnwindSafe for Receiver<T> {}
impl<T> RefUnwindSafe for Receiver<T> {}

impl<T> Receiver<T> {
    wcq_sync::const_unless_loom! {
        pub(super) fn new(source: Source<T>) -> Self {
            Self { source, last_pending: LastPending::new() }
        }
    }

    #[inline(always)]
    pub(super) fn shared(&self) -> Option<&Shared<T>> {
        match &self.source {
            Source::Queue(shared) | Source::Flavour(shared) => Some(shared),
            Source::Never => None,
        }
    }

    /// What a receive returns, or `None` if it has to wait.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn look(&self, pauses: Pauses, caller: Caller) -> Option<Result<T, RecvError>> {
        match &self.source {
            Source::Queue(shared) => shared.pop(pauses),
            _ => self.shared()?.take_from_flavour(caller),
        }
    }

    /// As [`LastPending::supersede`].
    #[inline]
    pub(super) fn supersede_pending(&self) -> bool {
        // SAFETY: only waits on this receiver's channel are set.
        unsafe { self.last_pending.supersede() }
    }

    /// Receives after a look at the queue has failed. `None` means that the deadline passed.
    #[cold]
    #[inline(never)]
    fn wait(&self, deadline: Option<Instant>) -> Option<Result<T, RecvError>> {
        let Source::Queue(shared) = &self.source else {
            return select::recv(self, deadline);
        };
        let waiters = || {
            self.supersede_pending();
            &shared.sleeping_receivers
        };
        blocking::wait(deadline, Spin::Eager, waiters, || shared.pop(Pauses::Allowed))
    }

    #[inline(always)]
    fn pop(&self) -> Option<Result<T, RecvError>> {
        let Source::Queue(shared) = &self.source else { return None };
        shared.pop(Pauses::Allowed)
    }

    /// Takes the oldest message if there is one. It is wait-free, unless the capacity is zero.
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
        Ok(self.look(Pauses::Allowed, Caller::Thread).ok_or(TryRecvError::Empty)??)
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
        self.pop().unwrap_or_else(|| self.wait(None).ok_or(RecvError)?)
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
        let wait = || self.wait(Instant::now().checked_add(timeout));
        Ok(self.pop().or_else(wait).ok_or(RecvTimeoutError::Timeout)??)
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
        let wait = || self.wait(Some(deadline));
        Ok(self.pop().or_else(wait).ok_or(RecvTimeoutError::Timeout)??)
    }

    /// As [`recv`](Self::recv), for a task on any executor.
    ///
    /// It is cancel-safe. The future takes a message only in the poll that returns it, and if it is
    /// dropped after being woken, another receiver is woken in its place.
    ///
    /// While messages keep coming it is always ready, and so never yields to its executor. On tokio,
    /// a loop that must notice a timeout or let other tasks run should await
    /// `tokio::task::coop::consume_budget()` in each round.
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
        self.shared().is_some_and(Shared::close)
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
        self.shared().is_none_or(|shared| {
            shared.queue.is_empty() && !shared.timer().is_some_and(Timer::is_due)
        })
    }

    /// Whether the channel has no room. One of zero capacity is always full, and an unbounded one never.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
    /// sender.send(1).unwrap();
    /// assert!(receiver.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.shared().is_none_or(|shared| {
            shared.timer().map_or_else(|| shared.queue.is_full(), Timer::is_due)
        })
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
        let len = |shared: &Shared<T>| {
            shared.timer().map_or_else(|| shared.queue.len(), |timer| timer.is_due().into())
        };
        self.shared().map_or(0, len)
    }

    /// The most messages that the channel holds, if it is bounded.
    ///
    /// ```
    /// let (_, receiver) = wcq_unbounded::channel::bounded::<u8>(5);
    /// assert_eq!(receiver.capacity(), Some(5));
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.shared()
            .map_or(Some(0), |shared| shared.timer().map_or(shared.queue.capacity(), |_| Some(1)))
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
        self.shared().map(ptr::from_ref) == other.shared().map(ptr::from_ref)
    }

    /// Closes the channel and drops its messages, whatever panics meanwhile.
    fn discard(&self, shared: &Shared<T>) {
        // While a sender lives, only a pop can tell whether a send in flight was accepted.
        let is_over = || shared.senders.load(SeqCst) == 0 && shared.queue.is_empty();
        if matches!(self.source, Source::Queue(_)) && is_over() || shared.timer().is_some() {
            return;
        }
        let mut panic = catch_unwind(AssertUnwindSafe(|| shared.close())).err();
        let drain = || while let Some(Ok(_)) = self.look(Pauses::Never, Caller::Thread) {};
        // Bound: each further round has dropped a message, and no more are accepted.
        while let Err(payload) = catch_unwind(AssertUnwindSafe(drain)) {
            panic = panic.or(Some(payload));
        }
        // A second panic out of a destructor would abort the process.
        if let Some(payload) = panic.filter(|_| !std::thread::panicking()) {
            resume_unwind(payload);
        }
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        self.shared().inspect(|shared| _ = shared.receivers.fetch_add(1, SeqCst));
        Self::new(match &self.source {
            Source::Queue(shared) => Source::Queue(shared.clone()),
            Source::Flavour(shared) => Source::Flavour(shared.clone()),
            Source::Never => Source::Never,
        })
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let Some(shared) = self.shared() else { return };
        if shared.receivers.fetch_sub(1, SeqCst) == 1 {
            self.discard(shared);
        } else if self.supersede_pending() {
            shared.sleeping_receivers.wake_one();
        }
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Receiver { .. }")
    }
}
