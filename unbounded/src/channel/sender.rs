//! The sending end.

use std::fmt;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::blocking::Patience;
use super::shared::{Refusal, Typed};
use super::{SendError, SendFuture, SendTimeoutError, TrySendError, waiting};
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
    channel: Arc<Typed<T>>,
}

// SAFETY: each message passes from one thread to one other, and is never shared.
unsafe impl<T: Send> Send for Sender<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Sender<T> {}
impl<T> UnwindSafe for Sender<T> {}
impl<T> RefUnwindSafe for Sender<T> {}

impl<T> Sender<T> {
    pub(super) fn new(channel: Arc<Typed<T>>) -> Self {
        Self { channel }
    }

    #[inline]
    pub(super) fn channel(&self) -> &Arc<Typed<T>> {
        &self.channel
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
        let message = ManuallyDrop::new(message);
        // SAFETY: it is used again only if it was refused.
        match unsafe { self.send_from(&message, &Patience::Endless) } {
            Ok(()) => Ok(()),
            Err(_) => Err(SendError(ManuallyDrop::into_inner(message))),
        }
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
        let message = ManuallyDrop::new(message);
        // SAFETY: it is used again only if it was refused.
        match unsafe { self.send_from(&message, &Patience::None) } {
            Ok(()) => Ok(()),
            Err(Refusal::Full) => Err(TrySendError::Full(ManuallyDrop::into_inner(message))),
            Err(Refusal::Closed) => {
                Err(TrySendError::Disconnected(ManuallyDrop::into_inner(message)))
            }
        }
    }

    /// Sends `message` without waiting for room. If the channel is full, it takes the oldest message
    /// out and returns that.
    ///
    /// It is [`force_push`](crate::concurrent::ConcurrentQueue::force_push) on the channel's queue, but
    /// waits if a selected send that has yet to complete holds the last room. With a capacity of zero and no receiver
    /// waiting, `message` itself is the oldest.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
    /// assert_eq!(sender.force_send(1), Ok(None));
    /// assert_eq!(sender.force_send(2), Ok(Some(1)));
    /// assert_eq!(receiver.recv(), Ok(2));
    /// ```
    pub fn force_send(&self, message: T) -> Result<Option<T>, SendError<T>> {
        let mut message = ManuallyDrop::new(message);
        // SAFETY: it is used again only if it was refused, or the oldest has taken its place.
        match unsafe { self.channel.force(&raw mut *message) } {
            Some(has_evicted) => Ok(has_evicted.then(|| ManuallyDrop::into_inner(message))),
            None => Err(SendError(ManuallyDrop::into_inner(message))),
        }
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
        self.send_by(message, &Patience::For(timeout))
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
        self.send_by(message, &Patience::Until(deadline))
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
        SendFuture::new(self, message)
    }

    #[inline]
    fn send_by(&self, message: T, patience: &Patience) -> Result<(), SendTimeoutError<T>> {
        let message = ManuallyDrop::new(message);
        // SAFETY: it is used again only if it was refused.
        match unsafe { self.send_from(&message, patience) } {
            Ok(()) => Ok(()),
            Err(Refusal::Full) => Err(SendTimeoutError::Timeout(ManuallyDrop::into_inner(message))),
            Err(Refusal::Closed) => {
                Err(SendTimeoutError::Disconnected(ManuallyDrop::into_inner(message)))
            }
        }
    }

    /// # Safety
    /// The caller gives `message` up, unless the call returns an error.
    #[inline]
    unsafe fn send_from(
        &self,
        message: &ManuallyDrop<T>,
        patience: &Patience,
    ) -> Result<(), Refusal> {
        let message = std::ptr::from_ref(message).cast();
        // SAFETY: the caller's promise.
        unsafe {
            let first = self.channel.push_once(message, Pauses::Allowed);
            first.or_else(|why| waiting::send(self.channel.erased(), why, message, patience))
        }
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
        self.channel.erased().close()
    }

    /// Whether the channel is closed, as it is once the last receiver has been dropped.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert!(!sender.is_disconnected());
    /// drop(receiver);
    /// assert!(sender.is_disconnected());
    /// ```
    pub fn is_disconnected(&self) -> bool {
        self.channel.queue.is_closed()
    }

    /// As [`Queue::keep_room_for`](crate::Queue::keep_room_for).
    pub(crate) fn keep_room_for(&self, messages: usize) {
        if let Some(queue) = self.channel.queue.unbounded_queue() {
            queue.keep_room_for(messages);
        }
    }

    pub(crate) fn shrink_to_fit(&self) {
        if let Some(queue) = self.channel.queue.unbounded_queue() {
            queue.shrink_to_fit();
        }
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
        self.channel.queue.is_empty()
    }

    /// Whether the channel has no room. One of zero capacity is always full, and an unbounded one never.
    ///
    /// ```
    /// let (sender, _receiver) = wcq_unbounded::channel::bounded(1);
    /// sender.send(1).unwrap();
    /// assert!(sender.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.channel.is_full()
    }

    /// How many messages are queued. It is exact while no other call is in flight, and a lone
    /// sender can rely on the rest of the capacity.
    ///
    /// ```
    /// let (sender, _receiver) = wcq_unbounded::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert_eq!(sender.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.channel.len()
    }

    /// The most messages that the channel holds, if it is bounded.
    ///
    /// ```
    /// let (sender, _) = wcq_unbounded::channel::unbounded::<u8>();
    /// assert_eq!(sender.capacity(), None);
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.channel.capacity()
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
        Arc::ptr_eq(&self.channel, &other.channel)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.channel.shared.senders.fetch_add(1, SeqCst);
        Self::new(self.channel.clone())
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.channel.erased().drop_sender();
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Sender { .. }")
    }
}
