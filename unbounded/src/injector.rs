//! The global queue of a work-stealing scheduler.
//!
//! [`Injector`] replaces `crossbeam_deque::Injector` by a change of import, and works with that
//! crate's [`Worker`] and [`Steal`]. A push is wait-free, and no steal returns [`Steal::Retry`].
//!
//! ```
//! use crossbeam_deque::{Steal, Worker};
//! use wcq_unbounded::injector::Injector;
//!
//! let (injector, worker) = (Injector::new(), Worker::new_lifo());
//! (1..=4).for_each(|task| injector.push(task));
//! assert_eq!(injector.steal_batch_and_pop(&worker), Steal::Success(1));
//! assert_eq!(worker.pop(), Some(2));
//! ```

use std::fmt;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;
use std::vec::Vec;

use crossbeam_deque::{Steal, Worker};

use crate::{BuildError, Builder, Queue};

/// The most tasks that a steal with no limit puts in a worker.
const DEFAULT_LIMIT: usize = 32;

/// The most tasks that any steal takes.
const MAX_LIMIT: usize = 64;

/// A worker that holds more tasks than this gets one at a time, since a batch moves them all.
const MAX_HELD: usize = 64;

/// A batch of larger tasks passes through the heap, as it could overflow the stack.
const MAX_STACKED_BYTES: usize = 256;

/// A FIFO queue of tasks that any thread can push to and steal from.
///
/// A steal of a batch takes about half of the tasks, up to a limit. A worker of either flavour
/// pops its batch oldest first.
///
/// Steal for a worker that is empty. One that is not has its tasks taken out and put back, so
/// thieves may miss them for a moment; and if it holds over 64, it gets just one more.
pub struct Injector<T>(pub(crate) Queue<T>);

impl Builder {
    /// An empty [`Injector`] with these settings.
    ///
    /// # Errors
    /// If a setting is out of range.
    ///
    /// ```
    /// let injector = wcq_unbounded::Builder::new().pauses(false).build_injector()?;
    /// injector.push(1);
    /// # Ok::<(), wcq_unbounded::BuildError>(())
    /// ```
    pub fn build_injector<T>(&self) -> Result<Injector<T>, BuildError> {
        self.build().map(Injector)
    }
}

impl<T> Injector<T> {
    wcq_sync::const_unless_loom! {
        /// An empty injector.
        ///
        /// ```
        /// use wcq_unbounded::injector::Injector;
        ///
        /// static TASKS: Injector<fn()> = Injector::new();
        /// assert!(TASKS.is_empty());
        /// ```
        pub fn new() -> Self {
            Self(Queue::new())
        }
    }

    /// Appends a task. It is wait-free.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// injector.push(1);
    /// assert_eq!(injector.len(), 1);
    /// ```
    #[inline]
    pub fn push(&self, task: T) {
        self.0.push(task);
    }

    /// Takes the oldest task. It is wait-free.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// injector.push(1);
    /// assert_eq!(injector.steal().success(), Some(1));
    /// assert!(injector.steal().is_empty());
    /// ```
    #[inline]
    pub fn steal(&self) -> Steal<T> {
        self.0.pop().map_or(Steal::Empty, Steal::Success)
    }

    /// Moves about half of the tasks, and at most 32, to `dest`.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// let worker = crossbeam_deque::Worker::new_fifo();
    /// (1..=4).for_each(|task| injector.push(task));
    /// assert!(injector.steal_batch(&worker).is_success());
    /// assert_eq!([worker.pop(), worker.pop(), worker.pop()], [Some(1), Some(2), None]);
    /// ```
    pub fn steal_batch(&self, dest: &Worker<T>) -> Steal<()> {
        self.steal_batch_with_limit(dest, DEFAULT_LIMIT)
    }

    /// Moves about half of the tasks, and at most `limit` or 64, to `dest`.
    ///
    /// # Panics
    /// If `limit` is zero.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// let worker = crossbeam_deque::Worker::new_fifo();
    /// (1..=10).for_each(|task| injector.push(task));
    /// assert!(injector.steal_batch_with_limit(&worker, 3).is_success());
    /// assert_eq!(worker.len(), 3);
    /// ```
    pub fn steal_batch_with_limit(&self, dest: &Worker<T>, limit: usize) -> Steal<()> {
        assert!(limit > 0, "limit must be non-zero");
        // At least one, so that a pop has the last word on empty.
        let share = |backlog: usize| backlog.div_ceil(2).max(1);
        if self.move_tasks(dest, limit.min(MAX_LIMIT), share) {
            Steal::Success(())
        } else {
            Steal::Empty
        }
    }

    /// Takes about half of the tasks, returns the oldest, and moves at most 32 more to `dest`.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// let worker = crossbeam_deque::Worker::new_fifo();
    /// (1..=4).for_each(|task| injector.push(task));
    /// assert_eq!(injector.steal_batch_and_pop(&worker).success(), Some(1));
    /// assert_eq!([worker.pop(), worker.pop()], [Some(2), None]);
    /// ```
    pub fn steal_batch_and_pop(&self, dest: &Worker<T>) -> Steal<T> {
        self.steal_batch_with_limit_and_pop(dest, DEFAULT_LIMIT + 1)
    }

    /// As [`steal_batch_and_pop`](Self::steal_batch_and_pop), taking at most `limit` or 64 tasks,
    /// the returned one included.
    ///
    /// # Panics
    /// If `limit` is zero.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// let worker = crossbeam_deque::Worker::new_fifo();
    /// (1..=10).for_each(|task| injector.push(task));
    /// assert_eq!(injector.steal_batch_with_limit_and_pop(&worker, 3).success(), Some(1));
    /// assert_eq!(worker.len(), 2);
    /// ```
    pub fn steal_batch_with_limit_and_pop(&self, dest: &Worker<T>, limit: usize) -> Steal<T> {
        assert!(limit > 0, "limit must be non-zero");
        let Some(oldest) = self.0.pop() else { return Steal::Empty };
        if limit > 1 {
            // Half of the rest, rounded down, makes half of all, rounded up.
            self.move_tasks(dest, limit.min(MAX_LIMIT) - 1, |backlog| backlog / 2);
        }
        Steal::Success(oldest)
    }

    /// How many tasks there are, with the precision of [`Queue::len`].
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// (1..=3).for_each(|task| injector.push(task));
    /// assert_eq!(injector.len(), 3);
    /// ```
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no task. It is never true while a completed push's task is untaken, so a
    /// worker can go to sleep on it.
    ///
    /// ```
    /// let injector = wcq_unbounded::injector::Injector::new();
    /// assert!(injector.is_empty());
    /// injector.push(1);
    /// assert!(!injector.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Moves a `share` of the backlog, and at most `limit`, to `dest`. Returns whether it moved any.
    #[inline]
    fn move_tasks(&self, dest: &Worker<T>, limit: usize, share: impl Fn(usize) -> usize) -> bool {
        let held = dest.len();
        let limit = if held > MAX_HELD { 1 } else { limit };
        match share(self.0.backlog_up_to(2 * limit as u16)).min(limit) {
            0 => false,
            1 => self.0.pop().map(|task| dest.push(task)).is_some(),
            count if size_of::<T>() <= MAX_STACKED_BYTES => self.move_by_stack(dest, count),
            count => {
                self.move_by(Vec::with_capacity(count + held).spare_capacity_mut(), dest, count)
            }
        }
    }

    /// Never inlined, so that only small tasks ever put room on the stack.
    #[inline(never)]
    fn move_by_stack(&self, dest: &Worker<T>, count: usize) -> bool {
        self.move_by(&mut [const { MaybeUninit::uninit() }; MAX_LIMIT + MAX_HELD], dest, count)
    }

    /// `room` is for `count` tasks, and for those that `dest` holds.
    #[inline]
    fn move_by(&self, room: &mut [MaybeUninit<T>], dest: &Worker<T>, count: usize) -> bool {
        let (for_batch, for_held) = room.split_at_mut(count);
        let mut batch = Buffer::new(for_batch);
        batch.fill_from(&self.0);
        let has_any = batch.len() > 0;
        hand_over(batch, Buffer::new(for_held), dest);
        has_any
    }
}

/// Pushes `batch` so that `dest` pops it oldest first.
///
/// A worker does not tell its flavour. But a trip through an empty one keeps an order if it is
/// FIFO and reverses it if it is LIFO, which is just what the batch needs. The tasks that `dest`
/// holds are taken out and put back by a trip of their own. Thieves may take any task meanwhile.
fn hand_over<T>(mut batch: Buffer<'_, T>, mut held: Buffer<'_, T>, dest: &Worker<T>) {
    // Bound: `MAX_HELD` and `MAX_LIMIT` tasks, as only this thread pushes to `dest`.
    let fill_from = |tasks: &mut Buffer<'_, T>| tasks.drain(|task| dest.push(task));
    let empty_into =
        |tasks: &mut Buffer<'_, T>| tasks.fill((0..dest.len()).map_while(|_| dest.pop()));
    let make_trip = |tasks: &mut Buffer<'_, T>| {
        fill_from(tasks);
        empty_into(tasks);
    };
    if batch.len() > 1 {
        empty_into(&mut held);
        make_trip(&mut held);
        make_trip(&mut batch);
        fill_from(&mut held);
    }
    fill_from(&mut batch);
}

/// Tasks in borrowed room, first in first out. The room is reused only once it is empty.
struct Buffer<'a, T> {
    room: &'a mut [MaybeUninit<T>],
    /// The part of the room that holds tasks.
    held: Range<usize>,
}

impl<'a, T> Buffer<'a, T> {
    #[inline(always)]
    fn new(room: &'a mut [MaybeUninit<T>]) -> Self {
        Self { room, held: 0..0 }
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.held.len()
    }

    /// Takes from `tasks` until that ends or the buffer is full.
    #[inline(always)]
    fn fill(&mut self, tasks: impl Iterator<Item = T>) {
        for (place, task) in self.room[self.held.end..].iter_mut().zip(tasks) {
            place.write(task);
            self.held.end += 1;
        }
    }

    /// Pops until the buffer is full or the queue is empty.
    #[inline(always)]
    fn fill_from(&mut self, queue: &Queue<T>) {
        // Bound: each round but the last takes a place in the buffer.
        while let popped @ 1.. = queue.pop_some(&mut self.room[self.held.end..]) {
            self.held.end += popped;
        }
    }

    /// Gives each task to `take`, oldest first.
    #[inline(always)]
    fn drain(&mut self, mut take: impl FnMut(T)) {
        for index in &mut self.held {
            // SAFETY: it held a task, and has just left the range.
            take(unsafe { self.room[index].assume_init_read() });
        }
        self.held = 0..0;
    }
}

impl<T> Drop for Buffer<'_, T> {
    fn drop(&mut self) {
        let tasks = ptr::from_mut(&mut self.room[self.held.clone()]);
        // SAFETY: that part holds tasks.
        unsafe { (tasks as *mut [T]).drop_in_place() }
    }
}

impl<T> Default for Injector<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Injector<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Injector { .. }")
    }
}
