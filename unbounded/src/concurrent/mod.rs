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
mod permits;
pub(crate) mod raw;
mod within;

use core::fmt;
use core::mem::{ManuallyDrop, MaybeUninit};

use wcq_hazard::raw::Calls;
use wcq_ring::raw::Refusal;
use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};

pub use self::error::{ForcePushError, PushError};
use self::within::Form;
pub(crate) use self::within::Room;
pub use crate::error::PopError;
use crate::{BuildError, Builder, Pauses, Queue, Tuning};

/// A multi-producer multi-consumer FIFO queue that can be closed.
///
/// Its methods are wait-free, as those of [`Queue`] are. Up to a capacity of 1,024 it takes its
/// memory at once, and each push and pop takes effect at one instant, whether it succeeds, fails or
/// evicts. A larger queue takes memory as its backlog grows; see [`push`](Self::push) and
/// [`force_push`](Self::force_push) for what else differs.
pub struct ConcurrentQueue<T>(Form<T>);

impl Builder {
    /// An empty [`ConcurrentQueue`] with these settings, and with this capacity if there is one.
    ///
    /// # Errors
    /// If a setting is out of range.
    ///
    /// # Panics
    /// If the capacity is zero.
    ///
    /// ```
    /// let queue = wcq_unbounded::Builder::new().pauses(false).build_concurrent::<u8>(Some(8))?;
    /// assert_eq!(queue.capacity(), Some(8));
    /// # Ok::<(), wcq_unbounded::BuildError>(())
    /// ```
    pub fn build_concurrent<T>(
        &self,
        capacity: Option<usize>,
    ) -> Result<ConcurrentQueue<T>, BuildError> {
        assert!(capacity != Some(0), "capacity must be positive");
        Ok(ConcurrentQueue::with_tuning(capacity, self.tuning()?))
    }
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
            Self(Form::Queue(Queue::new(), None))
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

    /// Appends `value`, or returns it if the queue is closed or full.
    ///
    /// Above a capacity of 1,024, each other call in flight may count as one value.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(1);
    /// assert_eq!(queue.push(1), Ok(()));
    /// assert!(queue.push(2).unwrap_err().is_full());
    /// ```
    #[inline]
    pub fn push(&self, value: T) -> Result<(), PushError<T>> {
        let value = ManuallyDrop::new(value);
        // SAFETY: the value is used again only if it was refused.
        match unsafe { self.push_from(&*value, Room::Wanted, Pauses::Allowed) } {
            Ok(()) => Ok(()),
            Err(Refusal::Closed) => Err(PushError::Closed(ManuallyDrop::into_inner(value))),
            Err(_) => Err(PushError::Full(ManuallyDrop::into_inner(value))),
        }
    }

    /// Appends `value`. If the queue is full, it first removes the oldest value and returns that.
    ///
    /// Above a capacity of 1,024, the removal and the push are two steps, and other calls can come
    /// between them. It is then not wait-free: it tries again while it finds neither room nor a value.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(1);
    /// assert_eq!(queue.force_push(1), Ok(None));
    /// assert_eq!(queue.force_push(2), Ok(Some(1)));
    /// assert_eq!(queue.pop(), Ok(2));
    /// ```
    pub fn force_push(&self, value: T) -> Result<Option<T>, ForcePushError<T>> {
        let mut value = ManuallyDrop::new(value);
        // SAFETY: the value is used again only if it was refused, or the oldest has taken its place.
        match unsafe { self.force_from(&raw mut *value) } {
            Ok(has_evicted) => Ok(has_evicted.then(|| ManuallyDrop::into_inner(value))),
            Err(_) => Err(ForcePushError(ManuallyDrop::into_inner(value))),
        }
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
        let mut value = MaybeUninit::uninit();
        // SAFETY: the place is valid, and is read only if the pop filled it.
        unsafe {
            self.pop_to(value.as_mut_ptr(), pauses)?;
            Ok(value.assume_init_read())
        }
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
        match &self.0 {
            Form::Cells(cells) => cells.close(),
            Form::Queue(queue, None) => queue.close(),
            Form::Queue(_, Some(permits)) => {
                let is_first = permits.begin_closing();
                self.is_closed();
                is_first
            }
        }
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
        match &self.0 {
            Form::Cells(cells) => cells.is_closed(),
            Form::Queue(queue, None) => queue.is_closed(),
            Form::Queue(queue, Some(permits)) => {
                let is_closing = permits.is_closing();
                // Whoever began it may have stalled, or have left it to a forced push.
                if is_closing && !permits.is_held_open() {
                    queue.close();
                }
                is_closing
            }
        }
    }

    /// How many values the queue holds. It is exact while no other call is in flight.
    ///
    /// A lone consumer can pop that many, and a lone producer can push the rest of the capacity.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::bounded(5);
    /// queue.push(1).unwrap();
    /// assert_eq!(queue.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Cells(cells) => cells.len(),
            Form::Queue(queue, None) => queue.len(),
            // A push counts once its value can be popped, and a pop once its room can be taken.
            Form::Queue(queue, Some(permits)) => queue.pushes().less(Calls::of(permits.freed())),
        }
    }

    /// The most values that the queue holds, if it is bounded.
    ///
    /// ```
    /// let queue = wcq_unbounded::concurrent::ConcurrentQueue::<u8>::bounded(5);
    /// assert_eq!(queue.capacity(), Some(5));
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        match &self.0 {
            Form::Cells(cells) => Some(cells.capacity()),
            Form::Queue(_, permits) => permits.as_ref().map(|permits| permits.capacity()),
        }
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
        match &self.0 {
            Form::Cells(cells) => cells.is_empty(),
            Form::Queue(queue, _) => queue.is_empty(),
        }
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
        match &self.0 {
            Form::Cells(cells) => cells.is_full(),
            Form::Queue(_, permits) => permits.as_ref().is_some_and(|permits| permits.is_full()),
        }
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
