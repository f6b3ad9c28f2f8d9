//! A queue in which every call is decided on one word.
//!
//! There is a *cell* for each place in the queue. Its word names a slot, and says whether that has
//! a value. A call takes a *hand*, which has a slot of its own, and *exchanges* that for the slot
//! of the cell at its end by one compare-and-swap. A push gives a filled slot for an empty one, a
//! pop does the reverse, and a forced push may give a filled one for a filled one. So a call in
//! flight holds none of the capacity, and a queue that says full is full.

mod board;
mod cell;
mod hands;
mod help;
mod state;

use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};
use core::ops::Deref;

use wcq_hazard::raw::Outermost;
use wcq_sync::raw::{Slot, bytes_of, rarely, stand_aside};

pub use self::cell::Op;
use self::cell::{Content, End, Position};
use self::hands::Hand;
pub use self::hands::Manner;
pub use self::state::Cells;
use self::state::Miss;
use crate::entry::Index;
use crate::ring::Tuning;

/// A call that has lost so many races pauses, whatever its thread's earlier pauses were worth. On 16
/// simulated cores that nearly doubles the throughput.
const LOSSES_OF_A_CROWD: u32 = 3;

/// Why a call had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The queue is full, or for a pop empty.
    Lack,
    /// The queue is closed, and for a pop empty too.
    Closed,
    /// The queue is not full, but the push needs a [promise](Cells::promise).
    Promised,
}

impl Refusal {
    const ALL: [Self; 3] = [Self::Lack, Self::Closed, Self::Promised];
}

/// [`Cells`] that own values of one type.
pub struct CellQueue<T>(Cells, PhantomData<(T, fn(T))>);

// SAFETY: each value passes from one thread to one other, and is never shared.
unsafe impl<T: Send> Sync for CellQueue<T> {}

impl<T> Deref for CellQueue<T> {
    type Target = Cells;

    #[inline(always)]
    fn deref(&self) -> &Cells {
        &self.0
    }
}

impl<T> CellQueue<T> {
    /// An empty queue, which begins in lap `start`.
    ///
    /// # Panics
    /// If the capacity is out of range, or there is no memory for it.
    #[inline]
    pub fn new(capacity: usize, start: u64, tuning: &Tuning, manner: Manner) -> Self {
        Self(Cells::new(capacity, size_of::<T>(), start, tuning, manner), PhantomData)
    }

    /// Sets whether a call that meets another may pause.
    pub fn set_pauses(&mut self, on: bool) {
        self.0.pauses = on;
    }

    /// Makes a call. Returns whether it took the oldest value out, which is then at `place`.
    ///
    /// # Safety
    /// A push's value is at `place`, and counts as moved if this succeeds. A pop or a forced push
    /// may write there.
    #[inline(always)]
    pub unsafe fn call(&self, op: Op, place: *mut T, may_pause: bool) -> Result<bool, Refusal> {
        // SAFETY: the caller's promise.
        unsafe { self.0.call(op, bytes_of(place), may_pause) }
    }

    fn drop_values(&self) {
        let mut value = MaybeUninit::<T>::uninit();
        // SAFETY: the place is for a `T`, and is dropped only when it has been filled.
        unsafe {
            while self.0.pop_at_rest(bytes_of(value.as_mut_ptr())) {
                value.assume_init_drop();
            }
        }
    }
}

impl<T> Drop for CellQueue<T> {
    fn drop(&mut self) {
        /// Drops the remaining values if one of them panics.
        struct Rest<'a, T>(&'a CellQueue<T>);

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

/// In each unsafe method, `place` is as for [`CellQueue::call`], and has the size of the queue's values.
impl Cells {
    /// The fast path: one compare-and-swap.
    #[inline(always)]
    unsafe fn call(&self, op: Op, place: *mut [u8], may_pause: bool) -> Result<bool, Refusal> {
        let mut has_met = false;
        if let Some(thread) = Outermost::begin() {
            let cell = self.board.read(self.board.hint(op.end()));
            if cell.is_ready_for(op) || op == Op::Force && self.judge(op, cell).is_ok() {
                if let Some((hand, slot)) = thread.kept().and_then(|me| Hand::of(&self.board, me)) {
                    // SAFETY: the caller's promise, and the slot is ours.
                    unsafe { self.load(op, slot, place) };
                    let may_try = self.is_calm() && !self.needs_a_promise(op);
                    if may_try && self.board.exchange(cell, op, slot) {
                        // SAFETY: as above.
                        return Ok(unsafe { self.finish(op, cell.content(), hand, place) });
                    }
                    has_met = may_try;
                }
            } else {
                match self.judge(op, cell) {
                    Err(Miss::Refused(why)) if self.needs_nothing_for(&thread) => return Err(why),
                    judged => has_met = matches!(judged, Err(Miss::Moved)),
                }
            }
        }
        rarely();
        // SAFETY: the caller's promise.
        unsafe { self.call_slowly(op, place, has_met, may_pause) }
    }

    /// The same for a call that has met another, or owns no hand.
    #[inline(never)]
    unsafe fn call_slowly(
        &self,
        op: Op,
        place: *mut [u8],
        has_met: bool,
        may_pause: bool,
    ) -> Result<bool, Refusal> {
        let (hand, slot, hold) = self.take_hand();
        let mut may_pause = may_pause && self.pauses;
        let mut losses = u32::from(has_met);
        let on_loss = || {
            losses += 1;
            if losses == LOSSES_OF_A_CROWD && mem::take(&mut may_pause) {
                stand_aside();
            }
        };
        // SAFETY: the caller's promise, and the slot is ours.
        let outcome = unsafe {
            self.load(op, slot, place);
            let old = self.persist(op, hand, slot, on_loss).inspect_err(|_| hand.put_down(slot));
            old.map(|old| self.finish(op, old, hand, place))
        };
        // A call that has taken a value does not pause, as the others may be waiting for that.
        if losses > 0 && may_pause && outcome != Ok(true) {
            let count = |end| self.board.distance(Position(0), self.board.hint(end)) as u32;
            let calls = || count(End::Tail).wrapping_add(count(End::Head));
            hold.held().local().pacer.collided(&self.mark, calls);
        }
        outcome
    }

    /// Pops while no other call is in flight, and so with no hand.
    unsafe fn pop_at_rest(&self, place: *mut [u8]) -> bool {
        let cell = self.board.find(End::Head);
        let (Ok(()), slot) = (self.judge(Op::Pop, cell), cell.content().slot()) else {
            return false;
        };
        assert!(self.board.exchange(cell, Op::Pop, slot));
        // SAFETY: the caller's promise.
        unsafe { self.slot(slot, place).read(place) };
        true
    }

    #[inline(always)]
    unsafe fn slot(&self, slot: Index, place: *mut [u8]) -> Slot {
        // SAFETY: the caller's promise. Each slot beyond the block came with a spare hand.
        unsafe {
            if slot.0 < self.board.slots {
                return self.board.slot(slot, place.len());
            }
            rarely();
            self.spare_slot(slot.0 - self.board.slots)
        }
    }

    /// Puts a push's value in its slot.
    #[inline(always)]
    unsafe fn load(&self, op: Op, slot: Index, place: *mut [u8]) {
        if op != Op::Pop {
            // SAFETY: the caller's promise.
            unsafe { self.slot(slot, place).write(place) }
        }
    }

    /// Ends a call that has replaced `old`, and so has its slot.
    #[inline(always)]
    unsafe fn finish(&self, op: Op, old: Content, hand: &Hand, place: *mut [u8]) -> bool {
        let has_value = old.yields_to(op);
        if has_value {
            // SAFETY: the caller's promise.
            unsafe { self.slot(old.slot(), place).read(place) }
        }
        hand.put_down(old.slot());
        has_value
    }
}
