//! The receivers that sleep, and how a sender wakes one without a lock.
//!
//! A wait takes a seat and then looks once more for what it wants. A sender publishes and then
//! looks at the seats. All of it is `SeqCst`, so at least one of the two sees the other.
//!
//! A seat is armed once per wait. The waiter that leaves and the senders that come by race to
//! disarm it, and the winner empties it. If a sender wins, whichever of the two finishes later
//! frees the seat, so neither waits for the other. Seats are reused, lowest first.
//!
//! This file knows nothing of the queue, so that loom can check it alone.

use std::boxed::Box;
use std::iter;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, NonNull};
use std::task::Waker;

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};
use wcq_sync::raw::cell::UnsafeCell;
use wcq_sync::raw::thread::Thread;
use wcq_sync::raw::{Site, about_to, reached};

/// The seats in the first row.
const FIRST_ROW: u32 = 2;

/// Each further row has four times as many seats, up to this.
const ROW: u32 = if cfg!(wcq_loom) { 2 } else { u64::BITS };

/// Sleepers take turns in this many rows. A search that began further on would be a long walk.
const ROWS_IN_TURN: u32 = 4;

/// Who is to be woken.
pub enum Sleeper {
    Thread(Thread),
    Task(Waker),
}

/// Whether a woken sleeper can be counted on either to look or to leave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// It can, so waking it is enough.
    Sure,
    /// It may never do either, so another is woken as well.
    Doubtful,
}

/// A seat's number within its list, as if every row were of full length.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SeatId(pub usize);

/// The outcome of [`Waiters::watch`].
pub enum Watch<'a, R> {
    Ready(R),
    Waiting(Wait<'a>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Audience {
    One,
    All,
}

#[derive(Default)]
struct Seat {
    /// Whoever clears this owns `sleeper`.
    armed: AtomicBool,
    doubtful: AtomicBool,
    /// Odd while just one of a waiter and the sender that woke it is done with the seat.
    releases: AtomicU32,
    sleeper: UnsafeCell<Option<Sleeper>>,
}

/// A set of a row's seats, one bit for each.
#[derive(Default)]
struct SeatSet(AtomicU64);

impl SeatSet {
    /// Adds a seat that is absent. Unlike `fetch_or`, this is never a compare-and-swap loop.
    fn insert(&self, index: u32) {
        self.0.fetch_add(1 << index, SeqCst);
    }

    /// Removes a seat that is present.
    fn remove(&self, index: u32) {
        self.0.fetch_sub(1 << index, SeqCst);
    }

    /// Adds the lowest absent seat of so many, if there is one. Only receivers call this.
    fn insert_lowest(&self, seats: u32) -> Option<u32> {
        let mut present = self.0.load(SeqCst);
        // Bound: `ROW` rounds, since each adds a bit to `present`.
        loop {
            let index = Some(present.trailing_ones()).filter(|&index| index < seats)?;
            let before = self.0.fetch_or(1 << index, SeqCst);
            if before & (1 << index) == 0 {
                return Some(index);
            }
            present |= before;
        }
    }

    /// The seats present now among those of `mask`, lowest first.
    fn among(&self, mask: u64) -> impl Iterator<Item = u32> {
        let mut left = if mask == 0 { 0 } else { self.0.load(SeqCst) & mask };
        iter::from_fn(move || {
            let index = left.trailing_zeros();
            left &= left.checked_sub(1)?;
            Some(index)
        })
    }
}

struct Row {
    taken: SeatSet,
    /// Includes every armed seat.
    listed: SeatSet,
    next: Link,
    seats: Box<[Seat]>,
}

impl Row {
    fn seat(&self, index: u32) -> &Seat {
        &self.seats[index as usize]
    }

    fn len(&self) -> u32 {
        self.seats.len() as u32
    }

    /// Called by a woken waiter and by its sender. The second call frees the seat.
    fn half_free(&self, index: u32) {
        if self.seat(index).releases.fetch_add(1, SeqCst) % 2 == 1 {
            self.taken.remove(index);
        }
    }
}

/// Null, or a row that lives as long as the list.
#[derive(Default)]
struct Link(AtomicPtr<Row>);

impl Link {
    fn get(&self) -> Option<&Row> {
        // SAFETY: rows are freed only when the list is dropped.
        unsafe { self.0.load(SeqCst).as_ref() }
    }

    #[cold]
    fn grow(&self, seats: u32) -> &Row {
        let row = Box::into_raw(Box::new(Row {
            taken: SeatSet::default(),
            listed: SeatSet::default(),
            next: Self::default(),
            seats: (0..seats).map(|_| Seat::default()).collect(),
        }));
        if self.0.compare_exchange(ptr::null_mut(), row, SeqCst, SeqCst).is_err() {
            reached("channel: lost the race to add a row");
            // SAFETY: never shared.
            drop(unsafe { Box::from_raw(row) });
        }
        self.get().expect("a row is linked")
    }
}

/// The waits on one channel.
#[derive(Default)]
pub struct Waiters {
    /// At least the number of armed seats.
    listed: AtomicU32,
    /// The number of the seat after the last one woken, so that idle receivers share the work.
    start: AtomicU32,
    first: Link,
}

impl Waiters {
    /// Seats `sleeper` and then looks. If `look` finds nothing, a later wake-up cannot be missed.
    pub fn watch<R>(
        &self,
        sleeper: Sleeper,
        trust: Trust,
        look: impl FnOnce() -> Option<R>,
    ) -> Watch<'_, R> {
        let wait = self.enlist(sleeper, trust);
        match look() {
            Some(found) => Watch::Ready(found),
            None => Watch::Waiting(wait),
        }
    }

    /// Wakes sleepers until one is [`Trust::Sure`]. When nobody waits, this is one load.
    #[inline]
    pub fn wake_one(&self) {
        if self.listed.load(SeqCst) != 0 {
            self.wake(Audience::One);
        }
    }

    /// Wakes every sleeper.
    pub fn wake_all(&self) {
        if self.listed.load(SeqCst) != 0 {
            self.wake(Audience::All);
        }
    }

    /// Makes the wait in this seat [`Trust::Doubtful`]. A stale number costs a spare wake-up.
    pub fn doubt(&self, SeatId(id): SeatId) {
        let row = self.rows().nth(id / ROW as usize);
        if let Some(seat) = row.and_then(|row| row.seats.get(id % ROW as usize)) {
            seat.doubtful.store(true, SeqCst);
        }
    }

    fn rows(&self) -> impl Iterator<Item = &Row> {
        let mut link = &self.first;
        iter::from_fn(move || link.get().inspect(|row| link = &row.next))
    }

    fn enlist(&self, sleeper: Sleeper, trust: Trust) -> Wait<'_> {
        let (mut link, mut passed, mut seats) = (&self.first, 0, FIRST_ROW);
        let (row, index) = loop {
            let row = link.get().unwrap_or_else(|| link.grow(seats));
            seats = (4 * seats).min(ROW);
            match row.taken.insert_lowest(row.len()) {
                Some(index) => break (row, index),
                None => (link, passed) = (&row.next, passed + ROW as usize),
            }
        };
        let seat = row.seat(index);
        // SAFETY: the seat is ours, and no sender touches the cell before it is armed.
        seat.sleeper.with_mut(|cell| unsafe { *cell = Some(sleeper) });
        if seat.doubtful.load(SeqCst) != (trust == Trust::Doubtful) {
            seat.doubtful.store(trust == Trust::Doubtful, SeqCst);
        }
        self.listed.fetch_add(1, SeqCst);
        row.listed.insert(index);
        // Last, since a sender that remembers an earlier wait in this seat may disarm it at once.
        seat.armed.store(true, SeqCst);
        let id = SeatId(passed + index as usize);
        Wait { list: self.into(), row: row.into(), id, borrow: PhantomData }
    }

    /// Takes the sleeper out of a seat, unless another thread was first.
    fn disarm(&self, row: &Row, index: u32) -> Option<Sleeper> {
        about_to(Site::Disarm);
        // Not a swap: loom lets one that changes nothing overwrite a racing store.
        if row.seat(index).armed.compare_exchange(true, false, SeqCst, SeqCst).is_err() {
            return None;
        }
        row.listed.remove(index);
        self.listed.fetch_sub(1, SeqCst);
        // SAFETY: we disarmed the seat, and it is not freed without us.
        row.seat(index).sleeper.with_mut(|cell| unsafe { (*cell).take() })
    }

    /// A waker that panics counts for nothing, and its panic goes on once the others are woken.
    #[cold]
    fn wake(&self, audience: Audience) {
        let mut panic = None;
        let start = self.start.load(SeqCst);
        let onwards = |first: u32| u64::MAX.checked_shl(start.saturating_sub(first)).unwrap_or(0);
        // Bound: one visit to each seat. There are as many as were ever in use at once, rounded up
        // to a row.
        'seats: for (flip, rows) in [(0, u32::MAX), (u64::MAX, start.div_ceil(ROW))] {
            for (first, row) in (0..rows).map(|number| number * ROW).zip(self.rows()) {
                for index in row.listed.among(onwards(first) ^ flip) {
                    let Some(sleeper) = self.disarm(row, index) else {
                        reached("channel: a listed seat was not armed");
                        continue;
                    };
                    let is_sure = !row.seat(index).doubtful.load(SeqCst);
                    let next = if first < ROWS_IN_TURN * ROW { first + index + 1 } else { 0 };
                    if next != start {
                        self.start.store(next, SeqCst);
                    }
                    row.half_free(index);
                    match catch_unwind(AssertUnwindSafe(|| sleeper.wake())) {
                        Ok(()) if is_sure && audience == Audience::One => break 'seats,
                        Ok(()) => {}
                        Err(payload) => panic = panic.or(Some(payload)),
                    }
                }
            }
        }
        if let Some(payload) = panic {
            resume_unwind(payload);
        }
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        let mut next = self.first.0.load(SeqCst);
        while !next.is_null() {
            // SAFETY: each row came from a box, and has one link to it.
            next = unsafe { Box::from_raw(next) }.next.0.load(SeqCst);
        }
    }
}

impl Sleeper {
    fn wake(self) {
        match self {
            Self::Thread(thread) => thread.unpark(),
            Self::Task(waker) => waker.wake(),
        }
    }
}

/// One stay in a seat. Dropped after it was woken, it passes the wake-up on.
///
/// It holds pointers, not references, so that it can be stored beside the list's owner.
pub struct Wait<'a> {
    list: NonNull<Waiters>,
    row: NonNull<Row>,
    id: SeatId,
    borrow: PhantomData<&'a Waiters>,
}

// SAFETY: it stands for `&Waiters`, and a sleeper may be dropped on any thread.
unsafe impl Send for Wait<'_> {}
// SAFETY: a shared one only loads an atomic.
unsafe impl Sync for Wait<'_> {}
impl std::panic::UnwindSafe for Wait<'_> {}
impl std::panic::RefUnwindSafe for Wait<'_> {}

/// How a wait ended.
#[derive(PartialEq, Eq)]
enum Ending {
    Woken,
    Withdrawn,
}

impl Wait<'_> {
    /// Where it sits.
    pub fn seat(&self) -> SeatId {
        self.id
    }

    /// Whether a sender has chosen this wait.
    pub fn is_woken(&self) -> bool {
        let (_, row, index) = self.parts();
        !row.seat(index).armed.load(SeqCst)
    }

    /// Leaves and keeps any wake-up, in return for which the caller must look again.
    pub fn finish(self) {
        ManuallyDrop::new(self).leave();
    }

    fn parts(&self) -> (&Waiters, &Row, u32) {
        // SAFETY: the list is borrowed, and it owns the row.
        unsafe { (self.list.as_ref(), self.row.as_ref(), (self.id.0 % ROW as usize) as u32) }
    }

    fn leave(&mut self) -> Ending {
        let (list, row, index) = self.parts();
        let Some(_sleeper) = (!self.is_woken()).then(|| list.disarm(row, index)).flatten() else {
            row.half_free(index);
            return Ending::Woken;
        };
        row.taken.remove(index);
        Ending::Withdrawn
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        if self.leave() == Ending::Woken {
            reached("channel: passed a wake-up on");
            self.parts().0.wake_one();
        }
    }
}
