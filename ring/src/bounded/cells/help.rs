//! The slow path: a call that keeps losing its cell asks the others to make its exchange.
//!
//! Its hand shows the *request*. The requests form a line, and a cursor names the one that all helpers
//! work for. They agree on an *aim*, which is the content of the cell at its end, and exchange that. They
//! have succeeded once the cell before the end has the request's slot.
//!
//! **A call replaces a word on its own only if it read the word, and then saw no request waiting.** So
//! while a request waits, such calls can replace only the two words that were at the ends when it began.
//! Three things follow for the request at the cursor. It ends in a few rounds. Nobody passes or replaces
//! the word that it left until it has been told. And no slot that leaves a cell meanwhile returns to one,
//! so no aim comes up twice.

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{Site, about_to, reached};

use super::Refusal;
use super::cell::{Content, NUMBER_SHIFT, Op, Split};
use super::hands::Hand;
use super::state::{Cells, Miss};
use crate::entry::Index;

/// How far a request has got. In a hand, it follows the count of that hand's requests.
///
/// ```text
/// | count, in the place of a lap | content, or a refusal | kind: 2 |
/// ```
#[derive(Clone, Copy)]
enum Status {
    Refused(Refusal),
    New,
    Aimed(Content),
    /// It has replaced this.
    Done(Content),
}

impl Status {
    fn pack(self) -> u64 {
        match self {
            Self::Refused(refusal) => (refusal as u64) << 2,
            Self::New => 1,
            Self::Aimed(content) => content.0 | 2,
            Self::Done(content) => content.0 | 3,
        }
    }

    fn unpack(low: u64) -> Self {
        match low & 3 {
            0 => Self::Refused(Refusal::ALL[low as usize >> 2]),
            1 => Self::New,
            2 => Self::Aimed(Content(low & !3)),
            _ => Self::Done(Content(low & !3)),
        }
    }
}

/// What a request asks for. A helper may read a later request's, but then finds the status changed.
#[derive(Clone, Copy)]
struct Wish {
    op: Op,
    slot: Index,
}

impl Wish {
    fn pack(self) -> u64 {
        u64::from(self.slot.0) << 2 | self.op as u64
    }

    fn unpack(word: u64) -> Self {
        Self { op: Op::ALL[word as usize % 4], slot: Index((word >> 2) as u32) }
    }
}

/// One reading of a hand's status.
#[derive(Clone, Copy)]
struct Request<'a> {
    hand: &'a Hand,
    word: u64,
    split: Split,
}

impl Request<'_> {
    fn status(self) -> Status {
        Status::unpack(self.split.low(self.word))
    }

    fn outcome(self) -> Option<Result<Content, Refusal>> {
        match self.status() {
            Status::Done(old) => Some(Ok(old)),
            Status::Refused(refusal) => Some(Err(refusal)),
            Status::New | Status::Aimed(_) => None,
        }
    }

    /// What the cursor shows for it, unless it has ended. `place` is that of its hand among all.
    fn name(self, place: usize) -> Option<u64> {
        let name = self.split.high(self.word) | (place as u64) << NUMBER_SHIFT;
        self.outcome().is_none().then_some(name)
    }

    fn is_unchanged(self) -> bool {
        self.hand.status.load(SeqCst) == self.word
    }

    /// A failure means that another helper was sooner.
    fn advance(self, next: Status) {
        let next = self.split.high(self.word) | next.pack();
        let _ = self.hand.status.compare_exchange(self.word, next, SeqCst, SeqCst);
    }
}

impl Cells {
    /// Whether no request is in flight. If so, any word that was read before may be replaced.
    #[inline(always)]
    pub(super) fn is_calm(&self) -> bool {
        self.requests.load(SeqCst) == 0
    }

    /// Exchanges `slot`, which came from `hand`, for that of a cell. Returns what it replaced.
    #[inline]
    pub(super) fn persist(
        &self,
        op: Op,
        hand: &Hand,
        slot: Index,
        mut on_loss: impl FnMut(),
    ) -> Result<Content, Refusal> {
        // Bound: `patience` tries; the caller then asks for help.
        for _ in 0..self.patience {
            let cell = self.board.find(op.end());
            match self.judge(op, cell) {
                Err(Miss::Refused(refusal)) => return Err(refusal),
                Ok(()) if self.is_calm() || !self.serve_line() => {
                    if self.board.exchange(cell, op, slot) {
                        return Ok(cell.content());
                    }
                }
                Ok(()) | Err(Miss::Moved) => {}
            }
            on_loss();
        }
        self.ask(hand, Wish { op, slot })
    }

    #[cold]
    fn ask(&self, hand: &Hand, wish: Wish) -> Result<Content, Refusal> {
        reached("cells: asked for help");
        self.requests.fetch_add(1, SeqCst);
        hand.wish.store(wish.pack(), SeqCst);
        let count = self.board.split.next_high(self.request_in(hand).word);
        hand.status.store(count | Status::New.pack(), SeqCst);
        about_to(Site::Enlist);
        // Bound: the number of hands, and two more. The cursor moves in each round.
        loop {
            if let Some(outcome) = self.request_in(hand).outcome() {
                self.requests.fetch_sub(1, SeqCst);
                return outcome;
            }
            self.serve_line();
        }
    }

    fn request_in<'a>(&self, hand: &'a Hand) -> Request<'a> {
        Request { hand, word: hand.status.load(SeqCst), split: self.board.split }
    }

    /// Sees the request at the cursor to its end, and moves the cursor to the next that waits. Returns
    /// false if it saw each hand with none waiting, so that all which waited before have ended.
    #[cold]
    fn serve_line(&self) -> bool {
        let cursor = self.cursor.load(SeqCst);
        let front = self.board.split.number(cursor) as usize;
        let mut later = self.hands().enumerate().skip(front);
        let (_, hand) = later.next().expect("the cursor names a hand");
        // Bound: three rounds, and two more for each word that is lost or flagged.
        loop {
            match self.request_in(hand) {
                request if request.name(front) == Some(cursor) => self.step(request),
                _ => break,
            }
        }
        // Bound: the number of hands.
        let mut cycle = later.chain(self.hands().enumerate().take(front + 1));
        let Some(next) = cycle.find_map(|(place, hand)| self.request_in(hand).name(place)) else {
            return false;
        };
        about_to(Site::Choose);
        let _ = self.cursor.compare_exchange(cursor, next, SeqCst, SeqCst);
        true
    }

    fn step(&self, request: Request<'_>) {
        let Wish { op, slot } = Wish::unpack(request.hand.wish.load(SeqCst));
        let cell = self.board.find(op.end());
        match request.status() {
            _ if !cell.is_due(op.end()) => {}
            Status::Aimed(aim) if self.board.before(cell).content().slot() == slot => {
                request.advance(Status::Done(aim));
            }
            Status::Aimed(aim) if aim == cell.content() => {
                // Once the request has ended, the same content can come to the end in another cell.
                if request.is_unchanged() && !self.board.exchange(cell, op, slot) {
                    reached("cells: a helper lost its cell");
                }
            }
            _ => request.advance(match self.judge(op, cell) {
                Err(Miss::Refused(refusal)) => Status::Refused(refusal),
                _ => Status::Aimed(cell.content()),
            }),
        }
    }
}
