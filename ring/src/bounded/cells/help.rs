//! The slow path: a call that keeps losing its cell asks the others to make its exchange.
//!
//! Its hand shows its *wish*, and the cell's word at which all helpers *aim*. A word never comes up
//! twice, so they exchange it at most once. They succeeded if the next word has the wish's slot.
//! Nobody replaces a word before any request that put it there has been told.
//!
//! A call neither tries nor asks until it has seen no request in flight, or has served them all. So
//! while a request waits, each other thread makes at most one call take effect.

use core::mem;

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::reached;

use super::Refusal;
use super::cell::{Cell, Op};
use super::hands::Hand;
use super::state::{Cells, Miss};
use crate::entry::Index;

/// What a request adds to the queue's count of them, and what it takes off again.
///
/// ```text
/// | the requests so far: 44 | those in flight: 20 |
/// ```
const MADE: u64 = 1 << 20;
const IN_FLIGHT: u64 = 1;

/// How far a request has got. Its kind lies in the two bits that a cell leaves free.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Refused(Refusal),
    /// It has no aim yet. This is its number.
    New(u64),
    Aimed(Cell),
    /// It has replaced this word.
    Done(Cell),
}

impl Status {
    fn pack(self) -> u64 {
        match self {
            Self::Refused(refusal) => (refusal as u64) << 2,
            Self::New(number) => number << 2 | 1,
            Self::Aimed(cell) => cell.0 | 2,
            Self::Done(cell) => cell.0 | 3,
        }
    }

    fn unpack(word: u64) -> Self {
        match word & 3 {
            0 => Self::Refused(Refusal::ALL[word as usize >> 2]),
            1 => Self::New(word >> 2),
            2 => Self::Aimed(Cell(word & !3)),
            _ => Self::Done(Cell(word & !3)),
        }
    }
}

/// What a request asks for. Its number tells it from the hand's other requests.
///
/// ```text
/// | number: 43 | slot: 19 | op: 2 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
struct Wish(u64);

impl Wish {
    fn new(number: u64, op: Op, slot: Index) -> Self {
        Self(number << 21 | u64::from(slot.0) << 2 | op as u64)
    }

    fn op(self) -> Op {
        Op::ALL[self.0 as usize % 4]
    }

    fn slot(self) -> Index {
        Index((self.0 as u32 % (1 << 21)) >> 2)
    }
}

/// One reading of a hand. If the wish is a later request's, the status and its aim have gone for good.
#[derive(Clone, Copy)]
struct Request<'a> {
    hand: &'a Hand,
    status: Status,
    wish: Wish,
}

impl<'a> Request<'a> {
    fn read(hand: &'a Hand) -> Self {
        let status = Status::unpack(hand.status.load(SeqCst));
        Self { hand, status, wish: Wish(hand.wish.load(SeqCst)) }
    }

    fn outcome(self) -> Option<Result<Cell, Refusal>> {
        match self.status {
            Status::Done(old) => Some(Ok(old)),
            Status::Refused(refusal) => Some(Err(refusal)),
            Status::New(_) | Status::Aimed(_) => None,
        }
    }

    /// A failure means that another helper was sooner.
    fn advance(self, next: Status) {
        let _ = self.hand.status.compare_exchange(self.status.pack(), next.pack(), SeqCst, SeqCst);
    }
}

impl Cells {
    /// Whether no request is in flight. If so, any word that was read before may be replaced.
    #[inline(always)]
    pub(super) fn is_calm(&self) -> bool {
        self.requests.load(SeqCst) % MADE == 0
    }

    /// Exchanges `slot`, which came from `hand`, for that of a cell. Returns the word that it replaced.
    #[inline]
    pub(super) fn persist(
        &self,
        op: Op,
        hand: &Hand,
        slot: Index,
        mut on_loss: impl FnMut(),
    ) -> Result<Cell, Refusal> {
        let mut has_served = false;
        // Bound: `patience` tries; the caller then asks for help.
        for _ in 0..self.patience {
            match self.look(op) {
                Err(Miss::Refused(refusal)) => return Err(refusal),
                Err(Miss::Moved) => {}
                Ok(aim) => {
                    if !self.is_calm() {
                        self.serve_all(&mut has_served);
                        self.tell_owner(aim);
                    }
                    if self.board.exchange(aim.position(), aim, op, slot) {
                        return Ok(aim);
                    }
                }
            }
            on_loss();
        }
        self.serve_all(&mut has_served);
        self.ask(op, hand, slot)
    }

    #[cold]
    fn ask(&self, op: Op, hand: &Hand, slot: Index) -> Result<Cell, Refusal> {
        reached("cells: asked for help");
        let number = self.requests.fetch_add(MADE + IN_FLIGHT, SeqCst) / MADE;
        hand.wish.store(Wish::new(number, op, slot).0, SeqCst);
        hand.status.store(Status::New(number).pack(), SeqCst);
        self.serve(hand);
        self.requests.fetch_sub(IN_FLIGHT, SeqCst);
        Request::read(hand).outcome().expect("it has been served")
    }

    /// Serves each request that is in flight, unless the call has done so before.
    #[cold]
    fn serve_all(&self, has_served: &mut bool) {
        if !mem::replace(has_served, true) && self.helps {
            // Bound: the number of hands.
            self.hands().for_each(|hand| self.serve(hand));
        }
    }

    /// Works for the request in `hand` until it has ended.
    fn serve(&self, hand: &Hand) {
        let mut request = Request::read(hand);
        let wish = request.wish;
        // Bound: a round in vain follows another thread's one call, or a flag on that call's cell.
        while request.wish == wish && request.outcome().is_none() {
            self.step(request);
            request = Request::read(hand);
        }
    }

    fn step(&self, request: Request<'_>) {
        if let Status::Aimed(aim) = request.status {
            self.board.exchange(aim.position(), aim, request.wish.op(), request.wish.slot());
            if self.confirm(request, self.board.read(aim.position())) {
                return;
            }
            reached("cells: a request lost its cell");
        }
        match self.look(request.wish.op()) {
            Ok(aim) => {
                self.tell_owner(aim);
                request.advance(Status::Aimed(aim));
            }
            Err(Miss::Refused(refusal)) => request.advance(Status::Refused(refusal)),
            Err(Miss::Moved) => {}
        }
    }

    /// Ends `request` if `cell` is what its exchange left. Returns whether it is.
    fn confirm(&self, request: Request<'_>, cell: Cell) -> bool {
        let Request { status: Status::Aimed(aim), wish, .. } = request else { return false };
        let is_made = cell.has_content_of(aim.after(wish.op(), wish.slot(), self.board.lap));
        if is_made {
            request.advance(Status::Done(aim));
        }
        is_made
    }

    /// Ends any request that put `cell` there, so that it may be replaced.
    fn tell_owner(&self, cell: Cell) {
        // Bound: the number of hands.
        if self.hands().any(|hand| self.confirm(Request::read(hand), cell)) {
            reached("cells: told a request of its exchange");
        }
    }
}
