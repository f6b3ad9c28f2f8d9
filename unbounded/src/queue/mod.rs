//! The public queue.

mod batch;
mod within;

use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::mem::{self, ManuallyDrop, MaybeUninit};
use core::panic::{RefUnwindSafe, UnwindSafe};

use wcq_sync::raw::bytes_of;
use wcq_turnlist::raw::Refused;

use crate::TryReserveError;
use crate::engine::{Engine, Pauses, Remains, Shortfall, Tuning};

/// An unbounded, wait-free, linearizable, multi-producer multi-consumer FIFO queue.
///
/// It has the methods and traits of `crossbeam_queue::SegQueue`. Threads need not register, and a
/// call may come from a destructor, a signal handler or an allocator, even while the same thread is
/// inside another call. An allocator that pushes on every allocation must begin only after
/// [`prepare_thread`](Self::prepare_thread), or it can recurse without end. A signal handler needs a
/// [`reserve`](Self::reserve), since few allocators are signal-safe.
///
/// # Memory
///
/// The first push allocates room for 16 values, and the queue grows as its backlog does. A pop that
/// finds it empty gives back all but the room for 64.
///
/// # Progress
///
/// Every call ends in a bounded number of its own steps, however slow or stopped other threads are.
/// The exceptions are the allocator, which [`reserve`](Self::reserve) takes out, and processors
/// whose atomic instructions are themselves retry loops.
///
/// # Examples
///
/// ```
/// use wcq_unbounded::Queue;
///
/// let queue = Queue::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| queue.push(1));
///     scope.spawn(|| queue.push(2));
/// });
/// assert_eq!(queue.into_iter().sum::<i32>(), 3);
/// ```
///
/// A value that is not `Send` cannot cross threads:
///
/// ```compile_fail,E0277
/// let queue = wcq_unbounded::Queue::new();
/// queue.push(std::rc::Rc::new(1));
/// std::thread::scope(|scope| {
///     scope.spawn(|| drop(queue.pop()));
/// });
/// ```
///
/// A borrowed value cannot outlive its owner:
///
/// ```compile_fail,E0597
/// let queue = wcq_unbounded::Queue::new();
/// {
///     let owner = String::from("short-lived");
///     queue.push(&owner);
/// }
/// queue.pop();
/// ```
///
/// Nor can it get into a queue of longer-lived values:
///
/// ```compile_fail,E0597
/// static QUEUE: wcq_unbounded::Queue<&'static str> = wcq_unbounded::Queue::new();
/// let owner = String::from("short-lived");
/// let shortened: &wcq_unbounded::Queue<&str> = &QUEUE;
/// shortened.push(&owner);
/// ```
pub struct Queue<T> {
    engine: Engine,
    /// It owns values, and takes them through a shared reference.
    values: PhantomData<(T, fn(T))>,
}

// SAFETY: each value passes from one thread to one other, and is never shared.
unsafe impl<T: Send> Send for Queue<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Queue<T> {}
impl<T> UnwindSafe for Queue<T> {}
impl<T> RefUnwindSafe for Queue<T> {}

impl<T> Queue<T> {
    wcq_sync::const_unless_loom! {
        /// An empty queue. It allocates nothing until the first push.
        ///
        /// # Examples
        ///
        /// ```
        /// static QUEUE: wcq_unbounded::Queue<u32> = wcq_unbounded::Queue::new();
        /// assert!(QUEUE.is_empty());
        /// ```
        pub fn new() -> Self {
            Self::with_tuning(Tuning::DEFAULT)
        }
    }

    wcq_sync::const_unless_loom! {
        #[inline]
        pub(crate) fn with_tuning(tuning: Tuning) -> Self {
            Self { engine: Engine::new(tuning, size_of::<T>()), values: PhantomData }
        }
    }

    /// An empty queue with a [`reserve`](Self::reserve) for a backlog of `capacity` values.
    ///
    /// # Panics
    ///
    /// As for [`reserve`](Self::reserve).
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::with_capacity(1000);
    /// (0..1000).for_each(|n| queue.push(n)); // No allocator call.
    /// ```
    pub fn with_capacity(capacity: usize) -> Self {
        let queue = Self::new();
        queue.reserve(capacity);
        queue
    }

    /// Appends `value`.
    ///
    /// If memory runs out, this fails as `Vec::push` does; see [`try_push`](Self::try_push).
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::new();
    /// queue.push(10);
    /// assert_eq!(queue.len(), 1);
    /// ```
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, value: T) {
        let value = ManuallyDrop::new(value);
        // SAFETY: the value is valid, and is not used again.
        if let Err(refused) = unsafe { self.engine.push(&*value, Pauses::Allowed) } {
            fail(refused);
        }
    }

    /// Appends `value`, or returns it if that needs memory which cannot be had.
    ///
    /// The queue stays whole after a failure, and [`pop`](Self::pop) needs no memory.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::new();
    /// assert_eq!(queue.try_push(10), Ok(()));
    /// ```
    #[inline]
    pub fn try_push(&self, value: T) -> Result<(), T> {
        self.offer(value, Pauses::Allowed, drop)
    }

    /// Removes the oldest value, or returns `None` if the queue is empty.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::new();
    /// queue.push(10);
    /// assert_eq!(queue.pop(), Some(10));
    /// assert_eq!(queue.pop(), None);
    /// ```
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        self.pop_or_why_not(Pauses::Allowed).ok()
    }

    /// Appends all of `values` in order, at a lower cost for each than [`push`](Self::push).
    ///
    /// The batch is not atomic: other calls' values may come between. Up to 64 values are taken
    /// from the iterator before they are pushed, and all are in the queue when the call ends, even
    /// if the iterator panics. The iterator may use the queue.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::new();
    /// queue.push_batch(1..=3);
    /// assert_eq!(queue.pop(), Some(1));
    /// ```
    #[inline]
    pub fn push_batch(&self, values: impl IntoIterator<Item = T>) {
        batch::push_all(self, values.into_iter());
    }

    /// Moves up to `max` of the oldest values to the end of `into`, and returns how many.
    ///
    /// It returns fewer only if it found the queue empty. The batch is not atomic: other calls may
    /// take values from between. `into` grows if it must, so reserve room to avoid the allocator.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::from_iter(1..=3);
    /// let mut values = Vec::new();
    /// assert_eq!(queue.pop_batch(&mut values, 2), 2);
    /// assert_eq!(queue.pop_batch(&mut values, 2), 1);
    /// assert_eq!(values, [1, 2, 3]);
    /// ```
    #[inline]
    pub fn pop_batch(&self, into: &mut Vec<T>, max: usize) -> usize {
        batch::pop_into(self, into, max)
    }

    /// [`push`](Self::push) through an exclusive reference.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut queue = wcq_unbounded::Queue::new();
    /// queue.push_mut(10);
    /// assert_eq!(queue.len(), 1);
    /// ```
    #[inline]
    pub fn push_mut(&mut self, value: T) {
        self.push(value);
    }

    /// [`pop`](Self::pop) through an exclusive reference.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut queue = wcq_unbounded::Queue::from_iter([10]);
    /// assert_eq!(queue.pop_mut(), Some(10));
    /// ```
    #[inline]
    pub fn pop_mut(&mut self) -> Option<T> {
        self.pop()
    }

    /// How many values the queue holds.
    ///
    /// It is exact at rest. While other calls run it may read low, but never above the most that
    /// the queue held during the call plus the pops in flight.
    /// Use [`is_empty`](Self::is_empty) to decide whether to sleep.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(wcq_unbounded::Queue::from_iter("abc".chars()).len(), 3);
    /// ```
    #[inline]
    pub fn len(&self) -> usize {
        self.engine.len()
    }

    /// Whether the queue is empty.
    ///
    /// It is exact at rest, and never true while a completed push's value is untaken. It can be
    /// false for an empty queue while other calls are in flight.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::new();
    /// assert!(queue.is_empty());
    /// queue.push(10);
    /// assert!(!queue.is_empty());
    /// ```
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.engine.is_empty()
    }

    /// Sets memory aside for the values held now and `additional` more.
    ///
    /// While the backlog stays within that number, no push or pop calls the allocator, through any
    /// number of fills and drains. Each thread's first call is the exception: it gives the
    /// thread a record, and adds to the reserve the segments that the thread could pin by stalling.
    /// [`prepare_thread`](Self::prepare_thread) does that ahead of time, and this method does
    /// it for the calling thread.
    ///
    /// # Panics
    ///
    /// If the reserve could not fit in the address space. If memory runs out, this fails as
    /// `Vec::reserve` does.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::new();
    /// queue.reserve(1000);
    /// (0..1000).for_each(|n| queue.push(n)); // No allocator call.
    /// ```
    pub fn reserve(&self, additional: usize) {
        let backlog = self.len().saturating_add(additional);
        match self.engine.prepare(backlog) {
            Ok(()) => {}
            Err(Shortfall::OutOfMemory(error)) => error.abort(),
            Err(Shortfall::TooLarge) => {
                panic!("capacity overflow: cannot reserve room for {backlog} values")
            }
        }
    }

    /// As [`reserve`](Self::reserve), but it returns an error where that would panic or abort.
    ///
    /// # Errors
    ///
    /// If the reserve could not fit in the address space, or memory runs out. The queue and any
    /// earlier reserve are then as they were.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::<u64>::new();
    /// assert!(queue.try_reserve(usize::MAX).is_err());
    /// assert!(queue.try_reserve(1000).is_ok());
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.engine.prepare(self.len().saturating_add(additional)).map_err(|why| match why {
            Shortfall::TooLarge => TryReserveError::CapacityOverflow,
            Shortfall::OutOfMemory(_) => TryReserveError::OutOfMemory,
        })
    }

    /// Does now the allocation that this thread's first call on this queue would do, and that of
    /// one call which interrupts it, as from a signal handler.
    ///
    /// The queue then keeps its rings until [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::with_capacity(100);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| {
    ///         queue.prepare_thread();
    ///         queue.push(10); // No allocator call.
    ///     });
    /// });
    /// ```
    pub fn prepare_thread(&self) {
        if let Err(Shortfall::OutOfMemory(error)) = self.engine.prepare(0) {
            error.abort();
        }
    }

    /// Ends the [`reserve`](Self::reserve), and frees every segment that is not in use.
    ///
    /// A queue that is empty, and has no other call in flight, keeps only its first segment and
    /// one more of the same size, which is 16 slots.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_unbounded::Queue::with_capacity(100_000);
    /// queue.push(10);
    /// queue.shrink_to_fit();
    /// assert_eq!(queue.pop(), Some(10));
    /// ```
    pub fn shrink_to_fit(&self) {
        self.engine.shrink();
    }
}

/// Ends a push that has no way to return its value.
#[cold]
fn fail(refused: Refused) -> ! {
    match refused {
        Refused::OutOfMemory(error) => error.abort(),
        Refused::Closed => panic!("pushed to a closed queue"),
    }
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        /// Its drop goes on with the remaining values if one of them panics.
        struct Rest<'a, T>(Remains<'a>, PhantomData<T>);

        impl<T> Rest<'_, T> {
            #[inline]
            fn drop_values(&mut self) {
                let mut value = MaybeUninit::<T>::uninit();
                for slot in &mut self.0 {
                    // SAFETY: the slot holds a value, and comes up once.
                    unsafe {
                        slot.read(bytes_of(value.as_mut_ptr()));
                        value.assume_init_drop();
                    }
                }
            }
        }

        impl<T> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.drop_values();
            }
        }

        if mem::needs_drop::<T>() {
            let mut rest = Rest::<T>(self.engine.remains(), PhantomData);
            rest.drop_values();
            mem::forget(rest);
        }
    }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Queue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Queue { .. }")
    }
}

impl<T> Extend<T> for Queue<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        self.push_batch(values);
    }
}

impl<T> FromIterator<T> for Queue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let queue = Self::new();
        queue.push_batch(values);
        queue
    }
}

impl<T> IntoIterator for Queue<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

/// The values of a [`Queue`], oldest first.
#[derive(Debug)]
pub struct IntoIter<T>(Queue<T>);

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
