//! A queue that can be closed, and may have a capacity.
//!
//! [`ConcurrentQueue`] replaces the type of that name in concurrent-queue 2 by a change of import.
//! It needs only `alloc`.
//!
//! ```
//! use wcq_unbounded::concurrent::{ConcurrentQueue, PopError, PushError};
//!
//! let queue = ConcurrentQueue::bounded(1);
//! assert_eq!(queue.push('a'), Ok(()));
//! assert_eq!(queue.push('b'), Err(PushError::Full('b')));
//! queue.close();
//! assert_eq!(queue.pop(), Ok('a'));
//! assert_eq!(queue.pop(), Err(PopError::Closed));
//! ```

mod error;
mod room;

use core::fmt;

use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};
use wcq_sync::raw::spin_loop;

pub use self::error::{ForcePushError, PushError};
pub(crate) use self::room::Room;
pub use crate::error::PopError;
use crate::{Pauses, Queue, Tuning};

/// A multi-producer multi-consumer FIFO queue that can be closed.
///
/// Every method but [`force_push`](Self::force_push) is wait-free, as those of [`Queue`] are. A
/// bounded queue takes memory as its backlog grows, and not for its whole capacity at once.
pub struct ConcurrentQueue<T> {
    queue: Queue<T>,
    room: Option<Room>,
}

/// The count that keeps a queue to `capacity`, and the settings for that queue.
#[inline]
pub(crate) fn room_and_tuning(capacity: Option<usize>, tuning: Tuning) -> (Option<Room>, Tuning) {
    let pauses = tuning.pauses && capacity.is_none_or(Room::is_roomy);
    let room = capacity.map(|capacity| Room::new(capacity, tuning.permit_tries));
    (room, Tuning { pauses, ..tuning })
}

impl<T> ConcurrentQueue<T> {
    wcq_sync::const_unless_loom! {
        /// An empty queue that is never full.
        ///
        /// ```
        /// use wcq_unbounded::concurrent::ConcurrentQueue;
        ///
        /// static QUEUE: ConcurrentQueue<u8> = ConcurrentQueue::unbounded();
        /// assert_eq!(QUEUE.capacity(), None);
        /// ```
        pub fn unbounded() -> Self {
            Self { queue: Queue::new(), room: None }
        }
    }

    /// An empty queue with room for `capacity` values.
    ///
    /// # Panics
    /// If `capacity` is zero.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::<u8>::bounded(100);
    /// assert_eq!(queue.capacity(), Some(100));
    /// ```
    pub fn bounded(capacity: usize) -> Self {
        assert!(capacity > 0, "capacity must be positive");
        Self::with_tuning(Some(capacity), Tuning::DEFAULT)
    }

    #[inline]
    pub(crate) fn with_tuning(capacity: Option<usize>, tuning: Tuning) -> Self {
        let (room, tuning) = room_and_tuning(capacity, tuning);
        Self { queue: Queue::with_tuning(tuning), room }
    }

    /// Appends `value`, or returns it if the queue is closed or full.
    ///
    /// A push has its room from before its value is in the queue, and a pop until after its value
    /// has left. So the queue is full if the values and the calls in flight come to the capacity.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(1);
    /// assert_eq!(queue.push(1), Ok(()));
    /// assert!(queue.push(2).unwrap_err().is_full());
    /// ```
    #[inline]
    pub fn push(&self, value: T) -> Result<(), PushError<T>> {
        if self.take_room() {
            self.push_into_room(value).map_err(PushError::Closed)
        } else if self.is_closed() {
            Err(PushError::Closed(value))
        } else {
            Err(PushError::Full(value))
        }
    }

    /// Sets room aside for one value, if there is any. The caller then fills it or gives it back.
    #[inline(always)]
    fn take_room(&self) -> bool {
        self.room.as_ref().is_none_or(Room::take)
    }

    /// Fills the caller's room, or gives that back and returns `value` if the queue is closed.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn push_into_room(&self, value: T) -> Result<(), T> {
        self.queue
            .offer(value, Pauses::Allowed, |error| error.abort())
            .inspect_err(|_| self.give_room_back())
    }

    #[inline(always)]
    fn give_room_back(&self) {
        if let Some(room) = &self.room {
            room.give_back();
        }
    }

    /// Appends `value`. If the queue is full, it first removes the oldest value and returns that.
    ///
    /// The removal and the push are two steps. A pop between them may find the queue empty. If a
    /// close comes between them, the call fails and the oldest value is dropped. This is the one
    /// method that is not wait-free: it tries again while it finds neither room nor a value.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(1);
    /// assert_eq!(queue.force_push(1), Ok(None));
    /// assert_eq!(queue.force_push(2), Ok(Some(1)));
    /// assert_eq!(queue.pop(), Ok(2));
    /// ```
    pub fn force_push(&self, value: T) -> Result<Option<T>, ForcePushError<T>> {
        // No bound: see above.
        let oldest = loop {
            if self.take_room() {
                break None;
            } else if self.is_closed() {
                return Err(ForcePushError(value));
            } else if let Ok(oldest) = self.queue.pop_or_why_not(Pauses::Never) {
                break Some(oldest);
            }
            spin_loop();
        };
        self.push_into_room(value).map(|()| oldest).map_err(ForcePushError)
    }

    /// Removes the oldest value. A closed queue still gives up the values that it holds.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::unbounded();
    /// queue.push(1).unwrap();
    /// assert_eq!(queue.pop(), Ok(1));
    /// assert!(queue.pop().unwrap_err().is_empty());
    /// ```
    #[inline]
    pub fn pop(&self) -> Result<T, PopError> {
        self.pop_with(Pauses::Allowed).or_else(|_| self.pop_after_a_fence())
    }

    /// Programs written for concurrent-queue announce a sleep by a weaker store, and count on this.
    #[inline(never)]
    fn pop_after_a_fence(&self) -> Result<T, PopError> {
        fence(SeqCst);
        self.pop_with(Pauses::Never)
    }

    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pop_with(&self, pauses: Pauses) -> Result<T, PopError> {
        let value = self.queue.pop_or_why_not(pauses)?;
        self.give_room_back();
        Ok(value)
    }

    /// Pops until the queue is empty.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::unbounded();
    /// (1..=3).for_each(|n| queue.push(n).unwrap());
    /// assert_eq!(queue.try_iter().sum::<i32>(), 6);
    /// ```
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter { queue: self }
    }

    /// Makes all later pushes fail, and returns whether this call did it.
    ///
    /// It takes effect at one instant: a racing push either fails or is accepted.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::unbounded();
    /// assert!(queue.close());
    /// assert!(!queue.close());
    /// assert!(queue.push(1).unwrap_err().is_closed());
    /// ```
    pub fn close(&self) -> bool {
        self.queue.close()
    }

    /// Whether the queue is closed.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::<u8>::unbounded();
    /// queue.close();
    /// assert!(queue.is_closed());
    /// ```
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.queue.is_closed()
    }

    /// How many values the queue holds. It is exact while no other call is in flight.
    ///
    /// An unbounded queue counts as [`Queue::len`] does. A bounded one counts the room in use, so a
    /// lone producer can rely on the rest of the capacity.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(5);
    /// queue.push(1).unwrap();
    /// assert_eq!(queue.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.room.as_ref().map_or_else(|| self.queue.len(), Room::in_use)
    }

    /// The most values that the queue holds, if it is bounded.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::<u8>::bounded(5);
    /// assert_eq!(queue.capacity(), Some(5));
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.room.as_ref().map(Room::capacity)
    }

    /// Whether the queue is empty. It is never true while a completed push's value is untaken.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::unbounded();
    /// assert!(queue.is_empty());
    /// queue.push(1).unwrap();
    /// assert!(!queue.is_empty());
    /// ```
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether the queue is full. It is never true while a completed pop's room is unused.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(1);
    /// assert!(!queue.is_full());
    /// queue.push(1).unwrap();
    /// assert!(queue.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.room.as_ref().is_some_and(Room::is_full)
    }
}

impl<T> core::panic::UnwindSafe for ConcurrentQueue<T> {}
impl<T> core::panic::RefUnwindSafe for ConcurrentQueue<T> {}

impl<T> fmt::Debug for ConcurrentQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConcurrentQueue")
            .field("len", &self.len())
            .field("capacity", &self.capacity())
            .field("is_closed", &self.is_closed())
            .finish()
    }
}

/// Pops until the queue is empty. See [`ConcurrentQueue::try_iter`].
#[must_use = "an iterator does nothing unless it is used"]
#[derive(Clone)]
pub struct TryIter<'a, T> {
    queue: &'a ConcurrentQueue<T>,
}

impl<T> Iterator for TryIter<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.queue.pop().ok()
    }
}

impl<T> fmt::Debug for TryIter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Iter").field(self.queue).finish()
    }
}
