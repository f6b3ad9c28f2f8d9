//! The queue with its type forgotten: what a look at either end shows, closing, and promises.

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::atomic::{AtomicBool, AtomicU32, AtomicU64};
use wcq_sync::raw::{OutOfMemory, PauseMark, allocate, deallocate, reached};

use super::Refusal;
use super::board::Board;
use super::cell::{Cell, Content, End, Op};
use super::hands::{Manner, Spares};
use crate::ring::Tuning;

const MAX_CAPACITY: usize = 1 << 30;

/// All of a [`CellQueue`](super::CellQueue) that does not depend on the type of its values.
pub struct Cells {
    pub(super) board: Board,
    pub(super) value_bytes: usize,
    pub(super) patience: u16,
    pub(super) pauses: bool,
    pub(super) manner: Manner,
    is_closing: AtomicBool,
    /// Set when a forced push first finds the queue full.
    has_evicted: AtomicBool,
    /// How many promises are out, or being asked for.
    promises: AtomicU32,
    /// At least the number of requests that wait. See [`super::help`].
    pub(super) requests: AtomicU32,
    /// The name of the request that is being served, or was served last. No value occurs twice
    /// until a hand's count of requests wraps.
    pub(super) cursor: AtomicU64,
    pub(super) mark: PauseMark,
    pub(super) spares: Spares,
}

// SAFETY: the block belongs to this alone, and each slot passes from hand to hand through a cell.
unsafe impl Send for Cells {}
// SAFETY: as above.
unsafe impl Sync for Cells {}

/// Why a look gave a call no cell to aim at.
#[derive(Clone, Copy)]
pub enum Miss {
    Refused(Refusal),
    /// The end has passed the position.
    Moved,
}

/// Panics for a queue that could not be allocated. `None` means that its size overflows.
#[cold]
fn no_room(capacity: usize, error: Option<OutOfMemory>) -> ! {
    let Some(OutOfMemory(layout)) = error else {
        panic!("capacity {capacity} does not fit in the address space");
    };
    panic!("capacity {capacity} needs {} bytes, which the allocator refused", layout.size());
}

impl Cells {
    pub(super) fn new(
        capacity: usize,
        value_bytes: usize,
        lap: u64,
        tuning: &Tuning,
        manner: Manner,
    ) -> Self {
        assert!(capacity > 0, "capacity must be non-zero");
        assert!(
            capacity <= MAX_CAPACITY,
            "capacity {capacity} is over the limit of {MAX_CAPACITY}"
        );
        let hands = Board::affordable_hands(capacity as u32, value_bytes, manner.bytes_for_hands());
        let layout = Board::layout(capacity as u32, hands, value_bytes)
            .unwrap_or_else(|| no_room(capacity, None));
        let block = allocate(layout).unwrap_or_else(|error| no_room(capacity, Some(error)));
        Self {
            // SAFETY: the block fits, and is freed only with this.
            board: unsafe { Board::new(block, capacity as u32, hands, value_bytes, lap) },
            value_bytes,
            patience: tuning.patience,
            pauses: true,
            manner,
            is_closing: AtomicBool::default(),
            has_evicted: AtomicBool::default(),
            promises: AtomicU32::default(),
            requests: AtomicU32::default(),
            cursor: AtomicU64::default(),
            mark: PauseMark::default(),
            spares: Spares::default(),
        }
    }

    /// Whether `op` may exchange the cell. One that is due at a position which its end has reached shows
    /// that end's state exactly. If a forced push may evict, this first notes that.
    #[inline(always)]
    pub(super) fn judge(&self, op: Op, cell: Cell<'_>) -> Result<(), Miss> {
        let content = cell.content();
        Err(Miss::Refused(match op {
            _ if !cell.is_due(op.end()) => return Err(Miss::Moved),
            Op::Pop if content.is_full() => return Ok(()),
            _ if content.is_closed() => Refusal::Closed,
            Op::Pop => Refusal::Lack,
            Op::Force if content.is_full() => {
                if !self.has_evicted.load(SeqCst) {
                    self.has_evicted.store(true, SeqCst);
                }
                return Ok(());
            }
            _ if content.is_full() => Refusal::Lack,
            Op::Keep => return Ok(()),
            _ if content.is_promised() || self.needs_a_promise(op) => Refusal::Promised,
            _ => return Ok(()),
        }))
    }

    /// Whether `op` may not use the room of a cell that was read before.
    #[inline(always)]
    pub(super) fn needs_a_promise(&self, op: Op) -> bool {
        matches!(op, Op::Push | Op::Force) && self.promises.load(SeqCst) != 0
    }

    /// The most values that it holds.
    pub fn capacity(&self) -> usize {
        self.board.capacity as usize
    }

    /// At most what the queue held at some instant, and exactly that if either end stood still.
    pub fn len(&self) -> usize {
        let tail = self.board.find(End::Tail);
        let len = self.board.between(self.board.find(End::Head), tail);
        // Forced pushes move both ends, and keep it full.
        if self.has_evicted.load(SeqCst) && self.is_full() { self.capacity() } else { len }
    }

    /// It is linearizable. If Head has moved on, there was a value.
    pub fn is_empty(&self) -> bool {
        matches!(self.judge(Op::Pop, self.board.find(End::Head)), Err(Miss::Refused(_)))
    }

    /// It is linearizable. If Tail has moved on, the cell's latest change shows how things stood.
    pub fn is_full(&self) -> bool {
        let cell = self.board.find(End::Tail);
        cell.content().is_full() && (cell.is_due(End::Tail) || cell.content().is_forced())
    }

    /// Makes all later pushes fail. Returns whether this was the first call to ask.
    pub fn close(&self) -> bool {
        let is_first = !self.is_closing.swap(true, SeqCst);
        self.finish_closing();
        is_first
    }

    fn finish_closing(&self) {
        // Bound: one more than the capacity. A round that is too late has marked a cell that stops Tail on its next lap.
        loop {
            let cell = self.board.find(End::Tail);
            if cell.content().is_closed() && cell.is_due(End::Tail) {
                return;
            }
            cell.set(Content::CLOSED);
        }
    }

    /// Whether all later pushes will fail.
    #[inline]
    pub fn is_closed(&self) -> bool {
        let is_closing = self.is_closing.load(SeqCst);
        if is_closing {
            // Whoever began it may have stalled.
            self.finish_closing();
        }
        is_closing
    }

    /// Whether the values and the promises leave room for one more.
    pub fn has_room(&self) -> bool {
        match self.promises.load(SeqCst) {
            0 => !self.is_full(),
            promises => self.len() + (promises as usize) < self.capacity(),
        }
    }

    /// Sets room aside for one value. The caller must then [end the promise](Self::end_promise).
    ///
    /// While any is out, every push needs one. A call that is refused has had one for a moment.
    pub fn promise(&self) -> bool {
        if !self.has_room() {
            return false;
        }
        let earlier = self.promises.fetch_add(1, SeqCst) as usize;
        // A push that saw no promise can only be aiming at this cell.
        self.board.find(End::Tail).set(Content::PROMISED);
        let [before, tail, after] =
            [End::Head, End::Tail, End::Head].map(|end| self.board.find(end));
        // A later push is one of the earlier promises or has counted this one, so each pop since has made
        // room. An eviction has made none, and looks the same.
        let head = if self.has_evicted.load(SeqCst) { before } else { after };
        let fits = self.board.between(head, tail) + earlier < self.capacity();
        if !fits {
            reached("cells: took a promise back");
            self.end_promise();
        }
        fits
    }

    /// Ends a promise, whether or not a push has used its room.
    pub fn end_promise(&self) {
        self.promises.fetch_sub(1, SeqCst);
    }
}

impl Drop for Cells {
    fn drop(&mut self) {
        let layout = Board::layout(self.board.capacity, self.board.own_hands(), self.value_bytes)
            .expect("it was allocated");
        // SAFETY: allocated with this layout, and no call is in flight.
        unsafe {
            self.free_spares();
            deallocate(self.board.block, layout);
        }
    }
}
