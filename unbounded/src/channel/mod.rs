//! Multi-producer multi-consumer channels, whose unbounded `send` is wait-free.
//!
//! This module replaces `crossbeam_channel` and `std::sync::mpsc` by a change of import. It has
//! [`unbounded`] and [`bounded`] channels, [`select!`], and the timers [`after`] and [`tick`]. Both
//! ends clone, each message goes to one receiver, and threads and async tasks can share a channel.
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

mod batch;
mod blocking;
mod discard;
mod error;
mod future;
mod iter;
mod messages;
mod party;
pub(crate) mod raw;
mod receiver;
mod rendezvous;
pub(crate) mod select;
mod sender;
mod shared;
mod stash;
mod timer;
pub(crate) mod waiters;
mod waiting;

pub use self::error::{
    ReadyTimeoutError, RecvError, RecvTimeoutError, SelectTimeoutError, SendError,
    SendTimeoutError, TryReadyError, TryRecvError, TrySelectError, TrySendError,
};
#[cfg(feature = "stream")]
pub use self::future::RecvStream;
pub use self::future::{RecvFuture, SendFuture};
pub use self::iter::{IntoIter, Iter, TryIter};
pub use self::receiver::Receiver;
pub use self::select::{Select, SelectedOperation};
pub use self::sender::Sender;
use self::shared::Typed;
pub use self::timer::{after, at, never, tick};
use crate::concurrent::ConcurrentQueue;
#[doc(inline)]
pub use crate::{__select as select, __select_biased as select_biased};
use crate::{BuildError, Builder, Tuning};

/// [`Sender`] under the name that `std::sync::mpsc` gives a bounded channel's.
pub type SyncSender<T> = Sender<T>;

/// Makes a channel that is never full.
///
/// ```
/// let (sender, receiver) = wcq_unbounded::channel::unbounded();
/// sender.send("hello").unwrap();
/// assert_eq!(receiver.recv(), Ok("hello"));
/// ```
#[must_use]
pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    with_tuning(None, Tuning::DEFAULT)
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

/// Makes a channel that holds at most `capacity` messages.
///
/// With a capacity of zero, each send waits for a receiver. Above 1,024 the channel takes memory only
/// as it fills, and each call in flight may count as one message.
///
/// ```
/// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
/// sender.send(1).unwrap();
/// std::thread::spawn(move || sender.send(2)); // It waits for the first to be received.
/// assert_eq!(receiver.iter().collect::<Vec<_>>(), [1, 2]);
/// ```
#[must_use]
pub fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    with_tuning(Some(capacity), Tuning::DEFAULT)
}

/// [`bounded`] under the name that `std::sync::mpsc` gives it.
///
/// ```
/// let (sender, _receiver) = wcq_unbounded::channel::sync_channel(0);
/// assert!(sender.try_send(1).unwrap_err().is_full());
/// ```
#[must_use]
pub fn sync_channel<T>(capacity: usize) -> (SyncSender<T>, Receiver<T>) {
    bounded(capacity)
}

impl Builder {
    /// A channel with these settings, and with this capacity if there is one.
    ///
    /// # Errors
    /// If a setting is out of range.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::Builder::new().pauses(false).build_channel(None)?;
    /// sender.send(1).unwrap();
    /// assert_eq!(receiver.recv(), Ok(1));
    /// # Ok::<(), wcq_unbounded::BuildError>(())
    /// ```
    pub fn build_channel<T>(
        &self,
        capacity: Option<usize>,
    ) -> Result<(Sender<T>, Receiver<T>), BuildError> {
        Ok(with_tuning(capacity, self.tuning()?))
    }
}

#[inline]
pub(crate) fn with_tuning<T>(capacity: Option<usize>, tuning: Tuning) -> (Sender<T>, Receiver<T>) {
    on(ConcurrentQueue::with_tuning(capacity, tuning))
}

#[inline]
fn on<T>(queue: ConcurrentQueue<T>) -> (Sender<T>, Receiver<T>) {
    let channel = Typed::new(queue, None);
    (Sender::new(channel.clone()), Receiver::first(Some(channel)))
}
