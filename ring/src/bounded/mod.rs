//! The paper's queue on its own: two endless rings and one array of slots.

mod rings;
mod single;
mod slots;

use core::alloc::Layout;
use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::mem::{self, ManuallyDrop};
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::ptr::{self, NonNull};

use wcq_sync::raw::{SharedPacer, allocate, deallocate, spin_loop};

use self::rings::{Pauses, Rings, Side};
use self::single::{Denied, Phase, Single};
use self::slots::Slots;
use crate::entry::Index;
use crate::ring::Tuning;

const MAX_CAPACITY: usize = 1 << 30;

/// A bounded, wait-free, multi-producer multi-consumer FIFO queue.
///
/// It replaces `crossbeam_queue::ArrayQueue`. Every method but [`force_push`](Self::force_push)
/// ends in a bounded number of its own steps, whatever other threads do. It allocates when it is
/// built, and may on each thread's first call.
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
pub struct BoundedQueue<T> {
    rings: Rings,
    slots: Slots<T>,
    capacity: usize,
    pauses: Pauses,
    /// Takes the place of the rings in a queue of one slot.
    single: Option<(Single, SharedPacer)>,
    _storage: Storage,
    values: PhantomData<T>,
}

/// The one allocation behind both rings and the slots.
struct Storage(NonNull<u8>, Layout);

impl Storage {
    /// Returns the offset of the slots too.
    fn new(capacity: usize, slots: fn(u32) -> Option<Layout>) -> (Self, usize) {
        assert!(capacity > 0, "capacity must be non-zero");
        assert!(
            capacity <= MAX_CAPACITY,
            "capacity {capacity} is over the limit of {MAX_CAPACITY}"
        );
        let plan = Rings::layout(capacity as u32).zip(slots(capacity as u32));
        let Some((layout, offset)) = plan.and_then(|(rings, slots)| rings.extend(slots).ok())
        else {
            panic!("capacity {capacity} does not fit in the address space");
        };
        let Ok(block) = allocate(layout) else {
            panic!(
                "capacity {capacity} needs {} bytes, which the allocator refused",
                layout.size()
            );
        };
        (Self(block, layout), offset)
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        // SAFETY: allocated with this layout, and dropped after its users.
        unsafe { deallocate(self.0, self.1) }
    }
}

// SAFETY: each value passes from one thread to one other, and is never shared.
unsafe impl<T: Send> Send for BoundedQueue<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for BoundedQueue<T> {}
impl<T> Unpin for BoundedQueue<T> {}
impl<T> UnwindSafe for BoundedQueue<T> {}
impl<T> RefUnwindSafe for BoundedQueue<T> {}

/// A bounded queue with these settings, whose counters start one lap after ticket `start`.
pub fn with_tuning<T>(capacity: usize, start: u64, tuning: &Tuning) -> BoundedQueue<T> {
    let (storage, slots) = Storage::new(capacity, Slots::<T>::layout);
    // SAFETY: the storage has room for each part, and the queue keeps it alive.
    unsafe {
        BoundedQueue {
            rings: Rings::new(storage.0, capacity as u32, start, tuning),
            slots: Slots::new(storage.0.add(slots), capacity as u32),
            capacity,
            pauses: Pauses::for_capacity(capacity),
            single: None,
            _storage: storage,
            values: PhantomData,
        }
    }
}

/// Skips `tickets` tickets on both rings, as that many pushes and pops would.
#[cfg(wcq_sim)]
pub fn leap<T>(queue: &BoundedQueue<T>, tickets: u64) {
    queue.rings.queued.leap(tickets);
    queue.rings.free.leap(tickets);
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
        let mut queue = with_tuning(capacity, 0, &Tuning::DEFAULT);
        queue.single = (capacity == 1).then(Default::default);
        queue
    }

    /// Sets whether a contended call may pause, once, for up to 5 µs. The default is on.
    ///
    /// Pauses raise throughput under contention several times over; turning them off lowers the tail
    /// latency. With a capacity under 16, only a call that fails may pause.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::<u8>::new(100).with_pauses(false);
    /// assert_eq!(queue.push(10), Ok(()));
    /// ```
    #[must_use]
    pub fn with_pauses(mut self, on: bool) -> Self {
        self.pauses = if on { Pauses::for_capacity(self.capacity) } else { Pauses::Never };
        self
    }

    /// Appends `value`, or returns it if the queue is full.
    ///
    /// A push holds a slot from before its value is in the queue, and a pop until after its value
    /// has left. So a push fails only if, at some instant, the values queued plus the other calls in
    /// flight came to the capacity. With no other call in flight, full means full.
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
        // SAFETY: the slot is ours while this runs, and the value is not used again if it has run.
        let fill = |slot| unsafe { self.slots.with(slot, |room| room.write(ptr::read(&*value))) };
        self.pass(Side::Producer, &self.pauses, fill).ok_or_else(|| ManuallyDrop::into_inner(value))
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
        // SAFETY: the slot is ours while this runs, with a value in it.
        self.pass(Side::Consumer, &self.pauses, |slot| unsafe { self.take(slot) })
    }

    /// # Safety
    /// The caller has the slot, which holds a value.
    #[inline(always)]
    unsafe fn take(&self, slot: Index) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.slots.with(slot, |value| value.read()) }
    }

    /// Gets the slot that a call on `side` needs, if there is one, and has `work` use it.
    #[inline(always)]
    fn pass<R>(&self, side: Side, pauses: &Pauses, work: impl FnOnce(Index) -> R) -> Option<R> {
        let Some((single, pacer)) = &self.single else {
            return self.rings.pass(side, pauses, work);
        };
        let outcome = single.pass(side, || work(Index(0)));
        if matches!(outcome, Err(Denied::Met)) && *pauses != Pauses::Never {
            pacer.collided(|| single.traffic());
        }
        outcome.ok()
    }

    /// Appends `value`. If the queue is full, it first removes the oldest value and returns that.
    ///
    /// The removal and the push are two steps, and other calls can come between them. This is the
    /// one method that is not wait-free: it tries again while it finds neither a free slot nor a
    /// value. It is lock-free as long as fewer than `capacity` other calls are stalled, and spins
    /// while stalled calls hold every slot.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(1);
    /// assert_eq!(queue.force_push(10), None);
    /// assert_eq!(queue.force_push(20), Some(10));
    /// assert_eq!(queue.pop(), Some(20));
    /// ```
    pub fn force_push(&self, mut value: T) -> Option<T> {
        // No bound: see above.
        loop {
            let Err(refused) = self.push(value) else { return None };
            value = refused;
            // SAFETY: the slot is ours while this runs, with a value in it.
            let swap =
                |slot| unsafe { self.slots.with(slot, |oldest| ptr::swap(oldest, &raw mut value)) };
            if self.pass(Side::Both, &Pauses::Never, swap).is_some() {
                return Some(value);
            }
            spin_loop();
        }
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

    /// Does now the allocation that this thread's first call would do, and that of one call which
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
        self.rings.prepare().unwrap_or_else(|error| error.abort());
    }

    /// The most values that the queue can hold.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(wcq_ring::BoundedQueue::<u8>::new(100).capacity(), 100);
    /// ```
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many values the queue holds: exact at rest, and an estimate while calls are in flight.
    ///
    /// # Examples
    ///
    /// ```
    /// let queue = wcq_ring::BoundedQueue::new(5);
    /// queue.push(10).unwrap();
    /// assert_eq!(queue.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        match &self.single {
            Some((single, _)) => single.is(Phase::Queued).into(),
            None => self.rings.len().min(self.capacity),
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
        match &self.single {
            Some((single, _)) => !single.is(Phase::Queued),
            None => self.rings.queued.confirm_empty().is_some(),
        }
    }

    /// Whether no slot is free. It is never true while a completed pop's slot is unused.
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
        match &self.single {
            Some((single, _)) => !single.is(Phase::Free),
            None => self.rings.free.confirm_empty().is_some(),
        }
    }

    fn drop_values(&self) {
        // SAFETY: the slot is ours while this runs, with a value in it.
        let take = |slot| unsafe { self.take(slot) };
        let pop = || match &self.single {
            Some((single, _)) => single.pass(Side::Consumer, || take(Index(0))).ok(),
            None => self.rings.queued.pop_at_rest().map(take),
        };
        while let Some(value) = pop() {
            drop(value);
        }
    }
}

impl<T> Drop for BoundedQueue<T> {
    fn drop(&mut self) {
        /// Drops the remaining values if one of them panics.
        struct Rest<'a, T>(&'a BoundedQueue<T>);

        impl<T> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.0.drop_values();
            }
        }

        if mem::needs_drop::<T>() {
            Rest(self).0.drop_values();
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
