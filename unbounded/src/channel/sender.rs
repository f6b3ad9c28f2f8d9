//! The sending end.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::blocking::{self, Spin};
use super::rendezvous::Caller;
use super::shared::Shared;
use super::{SendError, SendFuture, SendTimeoutError, TrySendError, select};
use crate::Pauses;

/// The sending end of a channel. Dropping the last one closes the channel.
///
/// It can be cloned or shared between threads, provided that the messages can be sent:
///
/// ```compile_fail,E0277
/// let (sender, _) = wcq_unbounded::channel::unbounded::<std::rc::Rc<u8>>();
/// std::thread::spawn(move || drop(sender));
/// ```
///
/// It takes no message that lives less long than the receivers expect:
///
/// ```compile_fail
/// use wcq_unbounded::channel::Sender;
///
/// fn shorten<'a>(sender: Sender<&'static str>) -> Sender<&'a str> {
///     sender
/// }
/// ```
pub struct Sender<T> {
    shared: Arc<Shared<T>>,
}

impl<T> UnwindSafe for Sender<T> {}
impl<T> RefUnwindSafe for Sender<T> {}

impl<T> Sender<T> {
    pub(super) fn new(shared: Arc<Shared<T>>) -> Self {
        Self { shared }
    }

    #[inline(always)]
    pub(super) fn shared(&self) -> &Arc<Shared<T>> {
        &self.shared
    }

    /// Sends `message` and wakes a receiver, or returns it if the channel is closed.
    ///
    /// On a bounded channel it waits for room, and on one of zero capacity for a receiver.
    ///
    /// On an unbounded channel it is wait-free. When no receiver sleeps, it is a
    /// [`Queue::push`](crate::Queue::push) and a few loads. The bound leaves out the allocator, the
    /// system call that wakes a thread, and the code of a task's [`Waker`](std::task::Waker).
    ///
    /// # Panics
    /// If a waker panics. The message is queued, and another receiver is woken, all the same.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// assert_eq!(sender.send(1), Ok(()));
    /// drop(receiver);
    /// assert_eq!(sender.send(2).unwrap_err().into_inner(), 2);
    /// ```
    #[inline]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.send_by(message, || None).map_err(|error| SendError(error.into_inner()))
    }

    /// As [`send`](Self::send), but it fails where that would wait. It is wait-free, unless the
    /// capacity is zero.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
    /// sender.try_send(1).unwrap();
    /// assert!(sender.try_send(2).unwrap_err().is_full());
    /// drop(receiver);
    /// assert!(sender.try_send(3).unwrap_err().is_disconnected());
    /// ```
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.shared.push(message, Pauses::Allowed).or_else(|error| match self.shared.rendezvous() {
            Some(rendezvous) => rendezvous.try_send(error.into_inner(), Caller::Thread),
            None => Err(error),
        })
    }

    /// As [`send`](Self::send), but gives up after `timeout`. One too long for the clock never ends.
    ///
    /// ```
    /// let timeout = std::time::Duration::from_millis(1);
    /// let (sender, _receiver) = wcq_unbounded::channel::bounded(1);
    /// assert_eq!(sender.send_timeout(1, timeout), Ok(()));
    /// assert!(sender.send_timeout(2, timeout).unwrap_err().is_timeout());
    /// ```
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        self.send_by(message, || Instant::now().checked_add(timeout))
    }

    /// As [`send`](Self::send), but gives up at `deadline`. If there is room, it sends even though
    /// that has passed.
    ///
    /// ```
    /// let now = std::time::Instant::now();
    /// let (sender, _receiver) = wcq_unbounded::channel::bounded(1);
    /// assert_eq!(sender.send_deadline(1, now), Ok(()));
    /// assert!(sender.send_deadline(2, now).unwrap_err().is_timeout());
    /// ```
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        self.send_by(message, || Some(deadline))
    }

    /// As [`send`](Self::send), for a task on any executor.
    ///
    /// It is cancel-safe. The message is sent only in the poll that returns, so dropping the future
    /// sooner drops the message unsent. If it had been woken, another sender is woken in its place.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
    /// let sum = std::thread::spawn(move || receiver.iter().sum::<u32>());
    /// futures_lite::future::block_on(async move {
    ///     for n in 1..=4 {
    ///         sender.send_async(n).await.unwrap();
    ///     }
    /// });
    /// assert_eq!(sum.join().unwrap(), 10);
    /// ```
    pub fn send_async(&self, message: T) -> SendFuture<'_, T> {
        SendFuture::new(&self.shared, message)
    }

    #[inline(always)]
    fn send_by(
        &self,
        message: T,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Result<(), SendTimeoutError<T>> {
        self.shared.push(message, Pauses::Allowed).or_else(|error| self.wait(error, deadline()))
    }

    /// Sends the message of a push that failed.
    #[cold]
    #[inline(never)]
    fn wait(
        &self,
        error: TrySendError<T>,
        deadline: Option<Instant>,
    ) -> Result<(), SendTimeoutError<T>> {
        let TrySendError::Full(message) = error else {
            return Err(SendTimeoutError::Disconnected(error.into_inner()));
        };
        if let Some(rendezvous) = self.shared.rendezvous() {
            return select::send(rendezvous, message, deadline);
        }
        let mut unsent = Some(message);
        let attempt = || match self.shared.push(unsent.take()?, Pauses::Allowed) {
            Err(TrySendError::Full(message)) => {
                unsent = Some(message);
                None
            }
            outcome => {
                Some(outcome.map_err(|error| SendTimeoutError::Disconnected(error.into_inner())))
            }
        };
        let outcome =
            blocking::wait(deadline, Spin::Tactful, || self.shared.sleeping_senders(), attempt);
        outcome.unwrap_or_else(|| Err(SendTimeoutError::Timeout(unsent.expect("it was not sent"))))
    }

    /// Closes the channel for all its senders and receivers, and returns whether this call did it.
    ///
    /// It takes effect at one instant: a racing send either fails and returns its message, or is
    /// accepted. Accepted messages can still be received.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert!(sender.close());
    /// assert!(sender.send(2).is_err());
    /// assert_eq!(receiver.iter().collect::<Vec<_>>(), [1]);
    /// ```
    pub fn close(&self) -> bool {
        self.shared.close()
    }

    /// As [`Queue::keep_room_for`](crate::Queue::keep_room_for).
    pub(crate) fn keep_room_for(&self, messages: usize) {
        self.shared.queue.keep_room_for(messages);
    }

    pub(crate) fn shrink_to_fit(&self) {
        self.shared.queue.shrink_to_fit();
    }

    /// Whether no message is queued, in constant time.
    ///
    /// ```
    /// let (sender, _receiver) = wcq_unbounded::channel::unbounded();
    /// assert!(sender.is_empty());
    /// sender.send(1).unwrap();
    /// assert!(!sender.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.shared.queue.is_empty()
    }

    /// Whether the channel has no room. One of zero capacity is always full, and an unbounded one never.
    ///
    /// ```
    /// let (sender, _receiver) = wcq_unbounded::channel::bounded(1);
    /// sender.send(1).unwrap();
    /// assert!(sender.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.shared.queue.is_full()
    }

    /// How many messages are queued. As [`Queue::len`](crate::Queue::len), it is exact only while
    /// no other call is in flight.
    ///
    /// ```
    /// let (sender, _receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert_eq!(sender.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.shared.queue.len()
    }

    /// The most messages that the channel holds, if it is bounded.
    ///
    /// ```
    /// let (sender, _) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert_eq!(sender.capacity(), None);
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.shared.queue.capacity()
    }

    /// Whether both belong to one channel.
    ///
    /// ```
    /// let (sender, _) = wcq_unbounded::channel::unbounded::<u8>();
    /// let (other, _) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert!(sender.same_channel(&sender.clone()));
    /// assert!(!sender.same_channel(&other));
    /// ```
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.shared.senders.fetch_add(1, SeqCst);
        Self::new(self.shared.clone())
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        let Shared { senders, receivers, .. } = &*self.shared;
        if senders.fetch_sub(1, SeqCst) == 1 && receivers.load(SeqCst) != 0 {
            self.shared.close();
        }
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Sender { .. }")
    }
}
