//! The sending end.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::{SendError, SendTimeoutError, Shared, TrySendError};
use crate::{Queue, raw};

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

    /// Queues `message` and wakes a receiver, or returns it if the channel is closed.
    ///
    /// It takes no lock and waits for no thread. When no receiver sleeps, it is a
    /// [`Queue::push`] and one load. Otherwise it adds at most one pass over
    /// the waits, of which there are as many as were ever alive at once. The bound leaves out the
    /// allocator, the system call that unparks a thread, and the code of a task's
    /// [`Waker`](std::task::Waker).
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
        raw::push(&self.shared.queue, message).map_err(SendError)?;
        self.shared.waiters.wake_one();
        Ok(())
    }

    /// The same as [`send`](Self::send): the channel is never full.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.try_send(1).unwrap();
    /// drop(receiver);
    /// assert!(sender.try_send(2).unwrap_err().is_disconnected());
    /// ```
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        Ok(self.send(message)?)
    }

    /// The same as [`send`](Self::send), which never waits and so never times out.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send_timeout(1, std::time::Duration::ZERO).unwrap();
    /// assert_eq!(receiver.recv(), Ok(1));
    /// ```
    pub fn send_timeout(&self, message: T, _timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        Ok(self.send(message)?)
    }

    /// The same as [`send`](Self::send), even if the deadline has passed.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send_deadline(1, std::time::Instant::now()).unwrap();
    /// assert_eq!(receiver.recv(), Ok(1));
    /// ```
    pub fn send_deadline(&self, message: T, _deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        Ok(self.send(message)?)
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

    pub(crate) fn queue(&self) -> &Queue<T> {
        &self.shared.queue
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

    /// Always `false`: the channel is unbounded.
    ///
    /// ```
    /// let (sender, _) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert!(!sender.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        false
    }

    /// How many messages are queued. As [`Queue::len`], it is exact only while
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

    /// Always `None`: the channel is unbounded.
    ///
    /// ```
    /// let (sender, _) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert_eq!(sender.capacity(), None);
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        None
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
