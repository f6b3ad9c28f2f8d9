//! An unbounded multi-producer multi-consumer channel whose `send` is wait-free.
//!
//! It replaces `crossbeam_channel::unbounded` and `std::sync::mpsc::channel` by a change of import.
//! Both ends clone, each message goes to one receiver, and threads and async tasks can receive from
//! the same channel. There is no `select!` and no bounded flavour.
//!
//! ```
//! use wcq_unbounded::channel;
//!
//! let (sender, receiver) = channel::unbounded();
//! for worker in 1..=4 {
//!     let sender = sender.clone();
//!     std::thread::spawn(move || sender.send(worker * 10).unwrap());
//! }
//! drop(sender);
//! assert_eq!(receiver.iter().sum::<u32>(), 100);
//! ```
//!
//! # Closing
//!
//! The channel closes when either end calls `close`, or when the last [`Sender`] or the last
//! [`Receiver`] is dropped. A send then fails and returns its message. Receivers get every message
//! that was accepted, and after those an error. The last receiver to be dropped drops the messages
//! that are left.

mod blocking;
mod error;
mod future;
mod iter;
mod receiver;
mod sender;
#[cfg(feature = "stream")]
mod stream;
mod waiters;

use wcq_sync::raw::Arc;
use wcq_sync::raw::atomic::AtomicUsize;

pub use self::error::{
    RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};
pub use self::future::RecvFuture;
pub use self::iter::{IntoIter, Iter, TryIter};
pub use self::receiver::Receiver;
pub use self::sender::Sender;
#[cfg(feature = "stream")]
pub use self::stream::RecvStream;
use self::waiters::Waiters;
use crate::Queue;
use crate::engine::Pauses;
use crate::raw::{self, Popped};

/// Makes a channel.
///
/// ```
/// let (sender, receiver) = wcq_unbounded::channel::unbounded();
/// sender.send("hello").unwrap();
/// assert_eq!(receiver.recv(), Ok("hello"));
/// ```
#[must_use]
pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    over(Queue::new())
}

/// [`unbounded`] under the name that `std::sync::mpsc` gives it.
///
/// ```
/// use wcq_unbounded::channel as mpsc;
///
/// let (sender, receiver) = mpsc::channel();
/// sender.send(1).unwrap();
/// assert_eq!(receiver.recv(), Ok(1));
/// ```
#[must_use]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    unbounded()
}

/// Makes a channel over a queue that the caller has set up.
pub(crate) fn over<T>(queue: Queue<T>) -> (Sender<T>, Receiver<T>) {
    let shared = Arc::new(Shared {
        queue,
        waiters: Waiters::default(),
        senders: AtomicUsize::new(1),
        receivers: AtomicUsize::new(1),
    });
    (Sender::new(shared.clone()), Receiver::new(shared))
}

/// What the ends share. Each end holds the `Arc`, whose own check keeps the counts from wrapping.
struct Shared<T> {
    queue: Queue<T>,
    waiters: Waiters,
    senders: AtomicUsize,
    receivers: AtomicUsize,
}

impl<T> Shared<T> {
    /// What a receive returns, or `None` if it has to wait.
    #[inline]
    fn look(&self) -> Option<Result<T, RecvError>> {
        self.look_with(Pauses::Allowed)
    }

    /// The same for a task, whose thread has other work to do.
    #[inline]
    fn poll(&self) -> Option<Result<T, RecvError>> {
        self.look_with(Pauses::Never)
    }

    #[inline(always)]
    fn look_with(&self, pauses: Pauses) -> Option<Result<T, RecvError>> {
        match raw::pop_with(&self.queue, pauses) {
            Popped::Value(message) => Some(Ok(message)),
            Popped::Closed => Some(Err(RecvError)),
            Popped::Empty => None,
        }
    }

    fn close(&self) -> bool {
        let is_first = raw::close(&self.queue);
        // A later caller wakes too, in case the first has stalled.
        self.waiters.wake_all();
        is_first
    }
}
