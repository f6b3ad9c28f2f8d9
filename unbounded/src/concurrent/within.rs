//! The closable queue's calls by address, which the channel shares with it.
//!
//! In each unsafe function, `value` points to a value, which the caller gives up unless the call
//! returns an error, and `place` has room for one, which is filled if the call succeeds.

use alloc::boxed::Box;
use core::mem::MaybeUninit;

use wcq_ring::raw::{CellQueue, Manner, Op, Refusal};
use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};
use wcq_sync::raw::{reached, spin_loop};

use super::permits::Permits;
use super::{ConcurrentQueue, PopError};
use crate::{Pauses, Queue, Tuning};

/// The largest capacity for which all memory is taken at once. Programs give a far larger one to a queue
/// that they expect to stay short.
const MAX_CELLS: usize = 1024;

pub enum Form<T> {
    /// With a capacity that is zero or large, if it has permits.
    Queue(Queue<T>, Option<Box<Permits>>),
    Cells(CellQueue<T>),
}

/// Whether a push has had room set aside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Room {
    Wanted,
    Held,
}

impl<T> ConcurrentQueue<T> {
    #[inline]
    pub(crate) fn with_tuning(capacity: Option<usize>, tuning: Tuning) -> Self {
        let Some(capacity @ 1..=MAX_CELLS) = capacity else {
            return Self::on_a_queue(capacity, tuning);
        };
        let manner = Manner::Thrifty { borrowed_calls: tuning.borrowed_calls };
        let mut cells = CellQueue::new(capacity, 0, &tuning.ring, manner);
        cells.set_pauses(tuning.pauses);
        Self(Form::Cells(cells))
    }

    /// One that has no cells, whatever its capacity.
    #[inline]
    pub(crate) fn on_a_queue(capacity: Option<usize>, tuning: Tuning) -> Self {
        let permits = capacity.map(|all| Box::new(Permits::new(all, tuning.permit_tries)));
        Self(Form::Queue(Queue::with_tuning(tuning), permits))
    }

    /// A lack of room is reported only after a fence. So whatever the caller wrote before is seen by
    /// whoever next makes room.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn push_from(
        &self,
        value: *const T,
        room: Room,
        pauses: Pauses,
    ) -> Result<(), Refusal> {
        // SAFETY: the caller's promise.
        unsafe {
            match &self.0 {
                Form::Cells(cells) => push_to_cells(cells, value, room, pauses),
                Form::Queue(queue, permits) => {
                    if let Some(permits) = permits {
                        self.admit(permits, room)?;
                    }
                    if queue.push_from(value, pauses, |error| error.abort()) {
                        return Ok(());
                    }
                    if let Some(permits) = permits {
                        permits.put_back(1);
                    }
                    Err(Refusal::Closed)
                }
            }
        }
    }

    /// Sees that a push has a permit, unless the queue is closed or full.
    #[inline(never)]
    fn admit(&self, permits: &Permits, room: Room) -> Result<(), Refusal> {
        if self.is_closed() {
            if room == Room::Held {
                permits.put_back(1);
            }
            return Err(Refusal::Closed);
        }
        let take_again = || {
            fence(SeqCst);
            permits.take(1) == 1
        };
        (room == Room::Held || permits.take(1) == 1 || take_again())
            .then_some(())
            .ok_or(Refusal::Lack)
    }

    /// Returns whether it has left the oldest value in the place of this one.
    pub(crate) unsafe fn force_from(&self, value: *mut T) -> Result<bool, Refusal> {
        // SAFETY: the caller's promise.
        unsafe {
            match &self.0 {
                Form::Cells(cells) => cells.call(Op::Force, value, true),
                Form::Queue(queue, permits) => {
                    match (self.push_from(value, Room::Wanted, Pauses::Allowed), permits) {
                        (Err(Refusal::Lack), Some(permits)) => {
                            let outcome = permits.hold_open(|| evict(queue, permits, value));
                            // A close may have been left to this call.
                            self.is_closed();
                            outcome.ok_or(Refusal::Closed)
                        }
                        (outcome, _) => outcome.map(|()| false),
                    }
                }
            }
        }
    }

    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn pop_to(&self, place: *mut T, pauses: Pauses) -> Result<(), PopError> {
        // SAFETY: the caller's promise.
        unsafe {
            match &self.0 {
                Form::Cells(cells) => pop_from_cells(cells, place, pauses),
                Form::Queue(queue, permits) => {
                    queue.pop_to(place, pauses)?;
                    if let Some(permits) = permits {
                        permits.free(1);
                    }
                    Ok(())
                }
            }
        }
    }
}

/// Out of line, as a queue with no capacity should not pay for its size.
#[inline(never)]
unsafe fn push_to_cells<T>(
    cells: &CellQueue<T>,
    value: *const T,
    room: Room,
    pauses: Pauses,
) -> Result<(), Refusal> {
    let op = if room == Room::Held { Op::Keep } else { Op::Push };
    let mut is_fenced = false;
    // Bound: two rounds.
    let outcome = loop {
        // SAFETY: the caller's promise. A push only reads the value.
        match unsafe { cells.call(op, value.cast_mut(), pauses == Pauses::Allowed && !is_fenced) } {
            Err(Refusal::Lack) if !is_fenced => fence(SeqCst),
            outcome => break outcome,
        }
        is_fenced = true;
    };
    if room == Room::Held {
        cells.end_promise();
    }
    outcome.map(drop)
}

#[inline(never)]
unsafe fn pop_from_cells<T>(
    cells: &CellQueue<T>,
    place: *mut T,
    pauses: Pauses,
) -> Result<(), PopError> {
    // SAFETY: the caller's promise.
    match unsafe { cells.call(Op::Pop, place, pauses == Pauses::Allowed) } {
        Ok(_) => Ok(()),
        Err(Refusal::Closed) => Err(PopError::Closed),
        Err(_) => Err(PopError::Empty),
    }
}

/// Pushes to a queue that is held open, if need be in place of the oldest value. Returns whether it
/// has left that at `value`.
unsafe fn evict<T>(queue: &Queue<T>, permits: &Permits, value: *mut T) -> bool {
    let mut oldest = MaybeUninit::<T>::uninit();
    // SAFETY: the caller's promise. `oldest` is read only if it has been filled.
    unsafe {
        // No bound, and a documented exception.
        let has_evicted = loop {
            if queue.pop_to(oldest.as_mut_ptr(), Pauses::Never).is_ok() {
                permits.take_over();
                break true;
            } else if permits.take(1) == 1 {
                reached("permits: found nothing to evict");
                break false;
            }
            spin_loop();
        };
        assert!(queue.push_from(value, Pauses::Never, |error| error.abort()), "it is held open");
        if has_evicted {
            value.copy_from_nonoverlapping(oldest.as_ptr(), 1);
        }
        has_evicted
    }
}

/// What only a channel needs.
#[cfg(feature = "std")]
impl<T> ConcurrentQueue<T> {
    /// The queue of one that has no capacity.
    pub(crate) fn unbounded_queue(&self) -> Option<&Queue<T>> {
        if let Form::Queue(queue, None) = &self.0 { Some(queue) } else { None }
    }

    /// Sets room aside for one value, if there is any. The caller then fills it or puts it back.
    pub(crate) fn hold_room(&self) -> bool {
        match &self.0 {
            Form::Cells(cells) => cells.promise(),
            Form::Queue(_, permits) => permits.as_ref().is_none_or(|permits| permits.take(1) == 1),
        }
    }

    pub(crate) fn put_room_back(&self) {
        match &self.0 {
            Form::Cells(cells) => cells.end_promise(),
            Form::Queue(_, Some(permits)) => permits.put_back(1),
            Form::Queue(_, None) => {}
        }
    }

    /// Whether any room is neither filled nor set aside.
    pub(crate) fn has_room(&self) -> bool {
        match &self.0 {
            Form::Cells(cells) => cells.has_room(),
            Form::Queue(..) => !self.is_full(),
        }
    }

    /// Appends the first few of `values` in one batch, if it can. Returns how many, which count as moved.
    ///
    /// # Safety
    /// They are values, and there is at least one.
    pub(crate) unsafe fn push_some(&self, values: &[MaybeUninit<T>]) -> usize {
        let (queue, permits) = match &self.0 {
            // SAFETY: the caller's promise.
            Form::Queue(queue, None) => return unsafe { queue.push_some(values) },
            Form::Queue(queue, Some(permits)) if !permits.is_closing() => (queue, permits),
            _ => return 0,
        };
        let room @ 1.. = permits.take(values.len().min(wcq_ring::raw::MAX_BATCH)) else { return 0 };
        let mut pushed = 0;
        // Bound: each round pushes a value. Only a close leaves permits unused.
        while pushed < room {
            // SAFETY: the caller's promise.
            let more @ 1.. = (unsafe { queue.push_some(&values[pushed..room]) }) else {
                permits.put_back(room - pushed);
                break;
            };
            pushed += more;
        }
        pushed
    }

    /// Moves up to `most` of the oldest values to the end of `into`. Returns how many; fewer only if
    /// it found the queue empty.
    pub(crate) fn pop_batch(&self, into: &mut alloc::vec::Vec<T>, most: usize) -> usize {
        let Form::Queue(queue, permits) = &self.0 else {
            let before = into.len();
            into.extend(self.try_iter().take(most));
            return into.len() - before;
        };
        let popped = queue.pop_batch(into, most);
        if let Some(permits) = permits {
            permits.free(popped);
        }
        popped
    }

    /// Whether it is closed, and no forced push that began before will add a value.
    pub(crate) fn is_sealed(&self) -> bool {
        self.is_closed() && !matches!(&self.0, Form::Queue(queue, _) if !queue.is_closed())
    }
}
