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

use self::board::Board;
pub use self::cell::Op;
use self::cell::{Cell, End};
use self::hands::{Hand, OWN_HANDS};
pub use self::state::Cells;
use self::state::Miss;
use crate::entry::Index;
use crate::ring::Tuning;

/// The most cells of a queue. Cells are exact, and faster than tickets among a few threads. But dozens of
/// threads lose most of their races for them, and all their memory is taken at once.
pub const MAX_CELLS: usize = 1024;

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
    pub fn new(capacity: usize, start: u64, tuning: &Tuning) -> Self {
        Self(Cells::new(capacity, size_of::<T>(), start, tuning), PhantomData)
    }

    /// Has each thread keep a record from its first call, and allocate only then.
    #[must_use]
    pub fn eager(mut self) -> Self {
        self.0.is_eager = true;
        self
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
        let (board, thread) = (self.board, Outermost::begin());
        let (me, position) = (thread.as_ref().and_then(Outermost::kept), board.hint(op.end()));
        let has_met = match self.judge(op, position, board.read(position)) {
            Err(Miss::Refused(_)) if self.must_enter(me) => false,
            Err(Miss::Refused(refusal)) => return Err(refusal),
            Err(Miss::Moved) => true,
            Ok(aim) => {
                let own = me.and_then(|me| self.hand_of(&board, me));
                if let Some((hand, slot)) = own {
                    // SAFETY: the caller's promise, and the slot is ours.
                    unsafe {
                        self.load(board, op, slot, place);
                        if self.is_calm() && board.exchange(position, aim, op, slot) {
                            return Ok(self.finish(board, op, aim, hand, place));
                        }
                    }
                }
                own.is_some()
            }
        };
        rarely();
        // SAFETY: the caller's promise.
        unsafe { self.call_slowly(op, place, thread, has_met, may_pause) }
    }

    /// The same for a call that has met another, or owns no hand.
    #[inline(never)]
    unsafe fn call_slowly(
        &self,
        op: Op,
        place: *mut [u8],
        thread: Option<Outermost>,
        has_met: bool,
        may_pause: bool,
    ) -> Result<bool, Refusal> {
        let (hand, slot, hold) = self.take_hand(thread);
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
            self.load(self.board, op, slot, place);
            let old = self.persist(op, hand, slot, on_loss).inspect_err(|_| hand.put_down(slot));
            old.map(|old| self.finish(self.board, op, old, hand, place))
        };
        // The others may need the value that a call has got.
        if losses > 0 && may_pause && outcome != Ok(true) {
            let count = |end| self.board.hint(end).number() as u32;
            let calls = || count(End::Tail).wrapping_add(count(End::Head));
            hold.held().local().pacer.collided(&self.mark, calls);
        }
        outcome
    }

    /// Pops while no other call is in flight, and so with no hand.
    unsafe fn pop_at_rest(&self, place: *mut [u8]) -> bool {
        let Ok(old) = self.look(Op::Pop) else { return false };
        assert!(self.board.exchange(old.position(), old, Op::Pop, old.slot()));
        self.board.pass(End::Head, old.position());
        // SAFETY: the caller's promise.
        unsafe { self.slot(self.board, old.slot(), place).read(place) };
        true
    }

    #[inline(always)]
    unsafe fn slot(&self, board: Board, slot: Index, place: *mut [u8]) -> Slot {
        match slot.0.checked_sub(board.capacity + OWN_HANDS) {
            // SAFETY: the caller's promise.
            None => unsafe { board.slot(slot, place.len()) },
            Some(spare) => self.spare_slot(spare),
        }
    }

    /// Puts a push's value in its slot.
    #[inline(always)]
    unsafe fn load(&self, board: Board, op: Op, slot: Index, place: *mut [u8]) {
        if op != Op::Pop {
            // SAFETY: the caller's promise.
            unsafe { self.slot(board, slot, place).write(place) }
        }
    }

    /// Ends a call that has replaced `old`, and so has its slot.
    #[inline(always)]
    unsafe fn finish(
        &self,
        board: Board,
        op: Op,
        old: Cell,
        hand: &Hand,
        place: *mut [u8],
    ) -> bool {
        let has_value = op == Op::Pop || op == Op::Force && old.is_full();
        if op != Op::Pop {
            board.pass(End::Tail, old.position().plus(if has_value { board.lap } else { 0 }));
        }
        if has_value {
            board.pass(End::Head, old.position());
            // SAFETY: the caller's promise.
            unsafe { self.slot(board, old.slot(), place).read(place) }
        }
        hand.put_down(old.slot());
        has_value
    }
}
