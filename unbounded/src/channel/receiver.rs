//! The receiving end.

use std::boxed::Box;
use std::fmt;
use std::mem::MaybeUninit;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::blocking::Patience;
use super::discard::drop_receiver;
use super::shared::{Outlet, Typed};
use super::waiters::LastPending;
use super::{Iter, RecvError, RecvFuture, RecvTimeoutError, TryIter, TryRecvError, waiting};
use crate::Pauses;
use crate::concurrent::PopError;

/// The receiving end of a channel. It can be cloned or shared, and each message is received once.
///
/// Dropping the last one closes the channel and drops the queued messages. If a message's
/// destructor panics, the rest are dropped before the panic goes on.
pub struct Receiver<T> {
    /// `None` for [`never`](super::never).
    channel: Option<Arc<Typed<T>>>,
    /// A clone's. The first receiver's is in the channel. None is inline, as a constant cannot refer
    /// to a value that holds an atomic.
    last_pending: Option<Box<LastPending>>,
}

// SAFETY: each message passes from one thread to one other, and is never shared.
unsafe impl<T: Send> Send for Receiver<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Receiver<T> {}
impl<T> UnwindSafe for Receiver<T> {}
impl<T> RefUnwindSafe for Receiver<T> {}

impl<T> Receiver<T> {
    /// The receiver that is made with `channel`.
    pub(super) const fn first(channel: Option<Arc<Typed<T>>>) -> Self {
        Self { channel, last_pending: None }
    }

    #[inline]
    pub(super) fn channel(&self) -> Option<&Arc<Typed<T>>> {
        self.channel.as_ref()
    }

    #[inline]
    pub(super) fn last_pending<'a>(&'a self, channel: &'a Typed<T>) -> &'a LastPending {
        self.last_pending.as_deref().unwrap_or(&channel.shared.last_pending)
    }

    #[inline]
    pub(super) fn outlet(&self) -> Option<Outlet<'_>> {
        let channel = self.channel.as_ref()?;
        Some(Outlet { channel: channel.erased(), last_pending: Some(self.last_pending(channel)) })
    }

    /// One try at the queue. It is `None` if messages come from elsewhere.
    #[inline]
    pub(super) fn pop(
        &self,
        place: &mut MaybeUninit<T>,
        pauses: Pauses,
    ) -> Option<Result<(), PopError>> {
        match &self.channel {
            Some(channel) if channel.shared.flavour.is_none() => {
                // SAFETY: the place is for a `T`.
                Some(unsafe { channel.pop(place.as_mut_ptr().cast(), pauses) })
            }
            _ => None,
        }
    }

    /// Fills `place`, unless it fails.
    #[inline]
    fn recv_to(&self, place: &mut MaybeUninit<T>, patience: &Patience) -> Result<(), PopError> {
        match self.pop(place, Pauses::Allowed) {
            Some(outcome)
                if outcome != Err(PopError::Empty) || matches!(patience, Patience::None) =>
            {
                outcome
            }
            // SAFETY: the place is for a `T`.
            _ => unsafe { waiting::recv(self.outlet(), place.as_mut_ptr().cast(), patience) },
        }
    }

    #[inline]
    fn recv_by(&self, patience: &Patience) -> Result<T, RecvTimeoutError> {
        let mut message = MaybeUninit::uninit();
        match self.recv_to(&mut message, patience) {
            // SAFETY: it has been filled.
            Ok(()) => Ok(unsafe { message.assume_init() }),
            Err(PopError::Empty) => Err(RecvTimeoutError::Timeout),
            Err(PopError::Closed) => Err(RecvTimeoutError::Disconnected),
        }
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
        let mut message = MaybeUninit::uninit();
        match self.recv_to(&mut message, &Patience::None) {
            // SAFETY: it has been filled.
            Ok(()) => Ok(unsafe { message.assume_init() }),
            Err(PopError::Empty) => Err(TryRecvError::Empty),
            Err(PopError::Closed) => Err(TryRecvError::Disconnected),
        }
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
        let mut message = MaybeUninit::uninit();
        match self.recv_to(&mut message, &Patience::Endless) {
            // SAFETY: it has been filled.
            Ok(()) => Ok(unsafe { message.assume_init() }),
            Err(_) => Err(RecvError),
        }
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
        self.recv_by(&Patience::For(timeout))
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
        self.recv_by(&Patience::Until(deadline))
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
        self.channel().is_some_and(|channel| channel.erased().close())
    }

    /// Whether the channel is closed, as it is once the last sender has been dropped. Messages may
    /// still be queued.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert!(!receiver.is_disconnected());
    /// drop(sender);
    /// assert!(receiver.is_disconnected());
    /// assert_eq!(receiver.recv(), Ok(1));
    /// ```
    pub fn is_disconnected(&self) -> bool {
        self.channel().is_some_and(|channel| channel.queue.is_closed())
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
        self.channel().is_none_or(|channel| channel.erased().is_empty())
    }

    /// Whether the channel has no room. One of zero capacity is always full, and an unbounded one never.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
    /// sender.send(1).unwrap();
    /// assert!(receiver.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.channel().is_none_or(|channel| channel.is_full())
    }

    /// How many messages are queued. It is exact while no other call is in flight, and a lone
    /// receiver can take that many.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert_eq!(receiver.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.channel().map_or(0, |channel| channel.len())
    }

    /// The most messages that the channel holds, if it is bounded.
    ///
    /// ```
    /// let (_, receiver) = wcq_unbounded::channel::bounded::<u8>(5);
    /// assert_eq!(receiver.capacity(), Some(5));
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.channel().map_or(Some(0), |channel| channel.capacity())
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
        self.channel().map(Arc::as_ptr) == other.channel().map(Arc::as_ptr)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        let Some(channel) = &self.channel else { return Self::first(None) };
        channel.shared.receivers.fetch_add(1, SeqCst);
        Self { channel: Some(channel.clone()), last_pending: Some(Box::default()) }
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        if let Some(channel) = &self.channel {
            drop_receiver(channel, self.last_pending(channel));
        }
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Receiver { .. }")
    }
}
