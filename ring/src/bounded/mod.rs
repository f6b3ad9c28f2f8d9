//! The queue of fixed capacity, which is a ring of [`cells`].

pub mod cells;

use core::fmt;
use core::iter::FusedIterator;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::panic::{RefUnwindSafe, UnwindSafe};

use self::cells::{CellQueue, Manner, Op};
use crate::ring::Tuning;

/// A bounded, wait-free, multi-producer multi-consumer FIFO queue.
///
/// It replaces `crossbeam_queue::ArrayQueue`. A call ends in a bounded number of its own steps,
/// whatever other threads do. It allocates when it is built, and may once for each thread, and
/// for a call that interrupts another.
///
/// Each push and pop takes effect at one instant, whether it succeeds, fails or evicts.
///
/// # Examples
///
/// ```
/// use wcq_ring::BoundedQueue;
///
/// let queue = BoundedQueue::new(2);
/// std::thread::scope(|scope| {
///     scope.spawn(|| queue.push(1).unwrap());
///     scope.spawn(|| queue.push(2).unwrap());
/// });
/// assert_eq!(queue.push(3), Err(3));
/// assert_eq!(queue.into_iter().sum::<i32>(), 3);
/// ```
pub struct BoundedQueue<T>(CellQueue<T>);

impl<T> Unpin for BoundedQueue<T> {}
impl<T> UnwindSafe for BoundedQueue<T> {}
impl<T> RefUnwindSafe for BoundedQueue<T> {}

/// A queue with these settings, which begins in lap `start`.
pub fn with_tuning<T>(capacity: usize, start: u64, tuning: &Tuning) -> BoundedQueue<T> {
    BoundedQueue(CellQueue::new(capacity, start, tuning, Manner::Eager))
}

impl<T> BoundedQueue<T> {
    /// An empty queue with room for exactly `capacity` values.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero, is over 2^30, or needs more memory than can be had.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::<u8>::new(100);
    /// assert!(queue.is_empty());
    /// ```
    pub fn new(capacity: usize) -> Self {
        with_tuning(capacity, 0, &Tuning::DEFAULT)
    }

    /// Sets whether a contended call may pause, once, for up to 5 µs. The default is on.
    ///
    /// Pauses raise throughput under contention several times over; turning them off lowers the tail
    /// latency.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::<u8>::new(100).with_pauses(false);
    /// assert_eq!(queue.push(10), Ok(()));
    /// ```
    #[must_use]
    pub fn with_pauses(mut self, on: bool) -> Self {
        self.0.set_pauses(on);
        self
    }

    /// Appends `value`, or returns it if the queue is full.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// assert_eq!(queue.push(10), Ok(()));
    /// assert_eq!(queue.push(20), Err(20));
    /// ```
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, value: T) -> Result<(), T> {
        let value = ManuallyDrop::new(value);
        let place = (&raw const *value).cast_mut();
        // SAFETY: a push only reads the value, which is used again only if it was refused.
        let is_pushed = unsafe { self.0.call(Op::Push, place, true) }.is_ok();
        if is_pushed { Ok(()) } else { Err(ManuallyDrop::into_inner(value)) }
    }

    /// Removes the oldest value, or returns `None` if the queue is empty.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// queue.push(10).unwrap();
    /// assert_eq!(queue.pop(), Some(10));
    /// assert_eq!(queue.pop(), None);
    /// ```
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        let mut value = MaybeUninit::uninit();
        // SAFETY: the place is for a `T`, and is read only if the pop filled it.
        unsafe {
            self.0.call(Op::Pop, value.as_mut_ptr(), true).ok().map(|_| value.assume_init_read())
        }
    }

    /// Appends `value`. If the queue is full, it first removes the oldest value and returns that.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// assert_eq!(queue.force_push(10), None);
    /// assert_eq!(queue.force_push(20), Some(10));
    /// assert_eq!(queue.pop(), Some(20));
    /// ```
    pub fn force_push(&self, value: T) -> Option<T> {
        let mut value = ManuallyDrop::new(value);
        // SAFETY: the value is given up, and is used again only if the oldest has taken its place.
        let has_evicted = unsafe { self.0.call(Op::Force, &raw mut *value, true) } == Ok(true);
        has_evicted.then(|| ManuallyDrop::into_inner(value))
    }

    /// [`push`](Self::push) through an exclusive reference.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut queue = wcq_ring::BoundedQueue::new(1);
    /// assert_eq!(queue.push_mut(10), Ok(()));
    /// assert_eq!(queue.push_mut(20), Err(20));
    /// ```
    pub fn push_mut(&mut self, value: T) -> Result<(), T> {
        self.push(value)
    }

    /// [`pop`](Self::pop) through an exclusive reference.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut queue = wcq_ring::BoundedQueue::new(1);
    /// queue.push(10).unwrap();
    /// assert_eq!(queue.pop_mut(), Some(10));
    /// ```
    pub fn pop_mut(&mut self) -> Option<T> {
        self.pop()
    }

    /// Does now any allocation that this thread's calls would do, and that of one call which
    /// interrupts it, as from a signal handler.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// queue.prepare_thread();
    /// queue.push(10).unwrap(); // No allocator call.
    /// ```
    pub fn prepare_thread(&self) {
        self.0.prepare().unwrap_or_else(|error| error.abort());
    }

    /// The most values that the queue can hold.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(wcq_ring::BoundedQueue::<u8>::new(100).capacity(), 100);
    /// ```
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// How many values the queue holds: exact at rest, and an estimate while calls are in flight.
    ///
    /// A lone consumer can pop that many, and a lone producer can push the rest of the capacity.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(5);
    /// queue.push(10).unwrap();
    /// assert_eq!(queue.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the queue was empty at some instant of the call.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(5);
    /// assert!(queue.is_empty());
    /// queue.push(10).unwrap();
    /// assert!(!queue.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the queue was full at some instant of the call.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// assert!(!queue.is_full());
    /// queue.push(10).unwrap();
    /// assert!(queue.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.0.is_full()
    }
}

impl<T> fmt::Debug for BoundedQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("BoundedQueue { .. }")
    }
}

impl<T> IntoIterator for BoundedQueue<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

/// The values of a [`BoundedQueue`], oldest first.
#[derive(Debug)]
pub struct IntoIter<T>(BoundedQueue<T>);

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.0.len();
        (len, Some(len))
    }
}

impl<T> ExactSizeIterator for IntoIter<T> {}
impl<T> FusedIterator for IntoIter<T> {}
