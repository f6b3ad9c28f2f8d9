//! The queue of fixed capacity. It is a ring of `cells`, or if it is too large for that the `paper`'s.

mod cells;
mod paper;
mod rings;
mod slots;

use core::fmt;
use core::iter::FusedIterator;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::panic::{RefUnwindSafe, UnwindSafe};

use wcq_sync::raw::OutOfMemory;

pub use self::cells::{CellQueue, Cells, MAX_CELLS, Op, Refusal};
use self::paper::RingQueue;
use crate::ring::Tuning;

const MAX_CAPACITY: usize = 1 << 30;

/// A bounded, wait-free, multi-producer multi-consumer FIFO queue.
///
/// It replaces `crossbeam_queue::ArrayQueue`. A call ends in a bounded number of its own steps,
/// whatever other threads do. It allocates when it is built, and may once for each thread.
///
/// Up to a capacity of 1,024, each push and pop takes effect at one instant, whether it succeeds, fails or
/// evicts. For larger queues see [`push`](Self::push) and [`force_push`](Self::force_push).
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
pub struct BoundedQueue<T>(Form<T>);

#[allow(clippy::large_enum_variant, reason = "a box would cost each call a load")]
enum Form<T> {
    Cells(CellQueue<T>),
    Rings(RingQueue<T>),
}

impl<T> Unpin for BoundedQueue<T> {}
impl<T> UnwindSafe for BoundedQueue<T> {}
impl<T> RefUnwindSafe for BoundedQueue<T> {}

/// Panics for a queue that could not be allocated. `None` means that its size overflows.
#[cold]
fn no_room(capacity: usize, error: Option<OutOfMemory>) -> ! {
    let Some(OutOfMemory(layout)) = error else {
        panic!("capacity {capacity} does not fit in the address space");
    };
    panic!("capacity {capacity} needs {} bytes, which the allocator refused", layout.size());
}

/// The paper's queue at any capacity, with these settings. Its counters start one lap after ticket `start`.
pub fn with_tuning<T>(capacity: usize, start: u64, tuning: &Tuning) -> BoundedQueue<T> {
    assert!(capacity > 0, "capacity must be non-zero");
    assert!(capacity <= MAX_CAPACITY, "capacity {capacity} is over the limit of {MAX_CAPACITY}");
    BoundedQueue(Form::Rings(RingQueue::new(capacity, start, tuning)))
}

/// A queue of cells with these settings, which begins in lap `start`.
pub fn cells_with_tuning<T>(capacity: usize, start: u64, tuning: &Tuning) -> BoundedQueue<T> {
    BoundedQueue(Form::Cells(CellQueue::new(capacity, start, tuning).eager()))
}

/// Skips `tickets` tickets on both rings, as that many pushes and pops would.
#[cfg(wcq_sim)]
pub fn leap<T>(queue: &BoundedQueue<T>, tickets: u64) {
    let Form::Rings(RingQueue { rings, .. }) = &queue.0 else { panic!("it has no rings") };
    rings.queued.leap(tickets);
    rings.free.leap(tickets);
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
        let make =
            if (1..=MAX_CELLS).contains(&capacity) { cells_with_tuning } else { with_tuning };
        make(capacity, 0, &Tuning::DEFAULT)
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
        match &mut self.0 {
            Form::Cells(queue) => queue.set_pauses(on),
            Form::Rings(queue) => queue.pauses = on,
        }
        self
    }

    /// Appends `value`, or returns it if the queue is full.
    ///
    /// Above a capacity of 1,024, each other call in flight may count as one value.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// assert_eq!(queue.push(10), Ok(()));
    /// assert_eq!(queue.push(20), Err(20));
    /// ```
    #[inline]
    pub fn push(&self, value: T) -> Result<(), T> {
        let value = ManuallyDrop::new(value);
        let place = (&raw const *value).cast_mut();
        // SAFETY: a push only reads the value, which is used again only if it was refused.
        let is_pushed = unsafe {
            match &self.0 {
                Form::Cells(queue) => queue.call(Op::Push, place, true).is_ok(),
                Form::Rings(queue) => queue.push(place),
            }
        };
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
    #[inline]
    pub fn pop(&self) -> Option<T> {
        match &self.0 {
            Form::Cells(queue) => {
                let mut value = MaybeUninit::uninit();
                // SAFETY: the place is for a `T`, and is read only if the pop filled it.
                unsafe {
                    queue
                        .call(Op::Pop, value.as_mut_ptr(), true)
                        .ok()
                        .map(|_| value.assume_init_read())
                }
            }
            Form::Rings(queue) => queue.pop(),
        }
    }

    /// Appends `value`. If the queue is full, it first removes the oldest value and returns that.
    ///
    /// Above a capacity of 1,024, the removal and the push are two steps, and other calls can come
    /// between them. It is then not wait-free: it tries again while it finds neither room nor a value.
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
        let has_evicted = unsafe {
            match &self.0 {
                Form::Cells(queue) => queue.call(Op::Force, &raw mut *value, true) == Ok(true),
                Form::Rings(queue) => queue.force_push(&raw mut *value),
            }
        };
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
        let prepared = match &self.0 {
            Form::Cells(queue) => queue.prepare(),
            Form::Rings(queue) => queue.rings.prepare(),
        };
        prepared.unwrap_or_else(|error| error.abort());
    }

    /// The most values that the queue can hold.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(wcq_ring::BoundedQueue::<u8>::new(100).capacity(), 100);
    /// ```
    pub fn capacity(&self) -> usize {
        match &self.0 {
            Form::Cells(queue) => queue.capacity(),
            Form::Rings(queue) => queue.capacity,
        }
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
        match &self.0 {
            Form::Cells(queue) => queue.len(),
            Form::Rings(queue) => queue.rings.len().min(queue.capacity),
        }
    }

    /// Whether the queue is empty. It is never true while a completed push's value is untaken.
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
        match &self.0 {
            Form::Cells(queue) => queue.is_empty(),
            Form::Rings(queue) => queue.rings.queued.confirm_empty().is_some(),
        }
    }

    /// Whether the queue is full. It is never true while a completed pop's room is unused.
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
        match &self.0 {
            Form::Cells(queue) => queue.is_full(),
            Form::Rings(queue) => queue.rings.free.confirm_empty().is_some(),
        }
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
