//! The queue with its type forgotten: what a look at either end shows, closing, and promises.

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::atomic::{AtomicBool, AtomicU32, AtomicU64};
use wcq_sync::raw::{PauseMark, allocate, deallocate, reached};

use super::board::Board;
use super::cell::{Cell, End, Op, Position};
use super::hands::Spares;
use super::{MAX_CELLS, Refusal};
use crate::bounded::no_room;
use crate::ring::Tuning;

/// All of a [`CellQueue`](super::CellQueue) that does not depend on the type of its values.
pub struct Cells {
    pub(super) board: Board,
    pub(super) value_bytes: usize,
    pub(super) patience: u16,
    pub(super) helps: bool,
    pub(super) pauses: bool,
    /// Whether a thread's first call sees to all the memory that its later ones need.
    pub(super) is_eager: bool,
    is_closing: AtomicBool,
    /// Set before the first eviction.
    has_evicted: AtomicBool,
    /// How many promises are out, or being asked for.
    promises: AtomicU32,
    /// See [`super::help`].
    pub(super) requests: AtomicU64,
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

impl Cells {
    pub(super) fn new(capacity: usize, value_bytes: usize, start: u64, tuning: &Tuning) -> Self {
        assert!((1..=MAX_CELLS).contains(&capacity));
        let layout =
            Board::layout(capacity as u32, value_bytes).unwrap_or_else(|| no_room(capacity, None));
        let block = allocate(layout).unwrap_or_else(|error| no_room(capacity, Some(error)));
        Self {
            // SAFETY: the block fits, and is freed only with this.
            board: unsafe { Board::new(block, capacity as u32, value_bytes, start) },
            value_bytes,
            patience: tuning.patience,
            helps: tuning.goodwill.is_some(),
            pauses: true,
            is_eager: false,
            is_closing: AtomicBool::default(),
            has_evicted: AtomicBool::default(),
            promises: AtomicU32::default(),
            requests: AtomicU64::default(),
            mark: PauseMark::default(),
            spares: Spares::default(),
        }
    }

    /// The cell that `op` would exchange. If its end has moved, another call has just taken effect.
    #[inline]
    pub(super) fn look(&self, op: Op) -> Result<Cell, Miss> {
        let (position, cell) = self.board.find(op.end());
        self.judge(op, position, cell)
    }

    /// A cell that is due at a position which its end has reached shows that end's state exactly.
    #[inline(always)]
    pub(super) fn judge(&self, op: Op, position: Position, cell: Cell) -> Result<Cell, Miss> {
        Err(Miss::Refused(match op {
            _ if cell.due(op.end(), self.board.lap) != position => return Err(Miss::Moved),
            Op::Pop if cell.is_full() => return Ok(cell),
            _ if cell.is_closed() => Refusal::Closed,
            Op::Pop => Refusal::Lack,
            Op::Force if cell.is_full() => {
                if !self.has_evicted.load(SeqCst) {
                    self.has_evicted.store(true, SeqCst);
                }
                return Ok(cell);
            }
            _ if cell.is_full() => Refusal::Lack,
            Op::Keep => return Ok(cell),
            _ if cell.is_promised() || self.promises.load(SeqCst) != 0 => Refusal::Promised,
            _ => return Ok(cell),
        }))
    }

    /// The most values that it holds.
    pub fn capacity(&self) -> usize {
        self.board.capacity as usize
    }

    /// At most what the queue held at some instant, and exactly that if either end stood still.
    pub fn len(&self) -> usize {
        let tail = self.board.find(End::Tail).0;
        let len = self.board.between(self.board.find(End::Head).0, tail);
        // Forced pushes move both ends, and keep it full.
        if self.is_full() { self.capacity() } else { len }
    }

    /// It is linearizable. If Head has moved on, there was a value.
    pub fn is_empty(&self) -> bool {
        matches!(self.look(Op::Pop), Err(Miss::Refused(_)))
    }

    /// It is linearizable. If Tail has moved on, the cell's latest change shows how things stood.
    pub fn is_full(&self) -> bool {
        let (position, cell) = self.board.find(End::Tail);
        cell.is_full() && (cell.due(End::Tail, self.board.lap) == position || cell.is_forced())
    }

    /// Makes all later pushes fail. Returns whether this was the first call to ask.
    pub fn close(&self) -> bool {
        let is_first = !self.is_closing.swap(true, SeqCst);
        self.finish_closing();
        is_first
    }

    fn finish_closing(&self) {
        // Bound: the capacity. A round that is too late has marked a cell that stops Tail on its next lap.
        loop {
            let (position, cell) = self.board.find(End::Tail);
            if cell.is_closed() && cell.due(End::Tail, self.board.lap) == position {
                return;
            }
            self.board.flag(position, Cell::CLOSED);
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
        self.board.flag(self.board.find(End::Tail).0, Cell::PROMISED);
        let [before, tail, after] =
            [End::Head, End::Tail, End::Head].map(|end| self.board.find(end).0);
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
        let layout =
            Board::layout(self.board.capacity, self.value_bytes).expect("it was allocated");
        // SAFETY: allocated with this layout, and no call is in flight.
        unsafe {
            self.free_spares();
            deallocate(self.board.block, layout);
        }
    }
}
