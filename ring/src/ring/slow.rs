//! The slow path: any number of threads carry out one request, a step at a time.
//!
//! ```text
//! Need --> Claim --> Have --> Done, Empty or Last
//!  ^ |       |        |
//!  | +-------+--------|-----> Closed
//!  +------------------+
//! ```
//!
//! Nobody acts on a private conclusion: an outcome exists once it is in the request's status.

use wcq_hazard::raw::{Hold, Record, RecordId};
use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};
use wcq_sync::raw::{Site, about_to, reached};

use super::line::Work;
use super::{Lack, MAX_BATCH, Pushed, Ring};
use crate::entry::{Entry, Index, State};
use crate::request::{Kind, Name, Phase, Request, Status, clear_request};
use crate::ticket::{Count, Counter};

impl Ring {
    /// Pushes `index` through a request.
    #[cold]
    pub(super) fn push_slow(&self, index: Index, me: &Hold<'_>) -> Pushed {
        reached("ring: slow push");
        let status = self.request(Kind::Push, index, me);
        if status.phase == Phase::Done {
            // The request is the only proof that the index counts, so confirm it before clearing.
            self.confirm(status);
        }
        clear_request(me.held());
        if status.phase == Phase::Done { Pushed::Inserted } else { Pushed::Closed }
    }

    #[cold]
    pub(super) fn pop_slow(&self, me: &Hold<'_>) -> Result<Entry<'_>, Lack> {
        reached("ring: slow pop");
        let status = self.request(Kind::Pop, Index::default(), me);
        match status.phase {
            Phase::Done => Ok(self.entries().read(status.ticket)),
            Phase::Empty => Err(Lack::Empty),
            Phase::Last => Err(Lack::Last),
            phase => unreachable!("a pop ended as {phase:?}"),
        }
    }

    /// Publishes a request and sees it through.
    fn request(&self, kind: Kind, index: Index, me: &Hold<'_>) -> Status {
        let status = Status {
            kind,
            phase: Phase::Need,
            ticket: self.counter(kind).load().ticket().minus(1),
        };
        self.line.join();
        let own = Request::publish(me.held(), self.address(), status, index);
        about_to(Site::Enlist);
        self.wait_in_line(own, me.members())
    }

    /// Sees to it that the request of a record is answered now or never, if it is on this ring,
    /// which must be used up. Only one that holds a ticket, or may, can still find an index.
    pub fn decide_request(&self, owner: RecordId, record: &Record) {
        let name = Name::waiting_on(self.address(), owner, record);
        let Some(request) = name.and_then(|name| Request::named(name, self.address())) else {
            return;
        };
        let may_hold_ticket = |status: &Status| {
            matches!(status.phase, Phase::Claim | Phase::Have) && status.kind == Kind::Pop
        };
        // Bound: as for `serve`, since such a request is at the front of the line.
        while let Some(status) = request.status().filter(may_hold_ticket) {
            self.step(request, status);
        }
    }

    /// One round of a live request, which was read as `status`.
    pub(super) fn step(&self, request: Request, status: Status) -> Work {
        match (status.phase, status.kind) {
            (Phase::Have, Kind::Push) => self.step_push(request, status),
            (Phase::Have, Kind::Pop) => self.step_pop(request, status),
            _ => return self.step_draw(request, status),
        }
        Work(1)
    }

    /// The cooperative fetch-and-add: however many threads run it, the request gets one ticket.
    fn step_draw(&self, request: Request, status: Status) -> Work {
        let (kind, counter) = (status.kind, self.counter(status.kind));
        let count = counter.load();
        if kind == Kind::Push && self.refuses(count) {
            reached("ring: a slow push was refused");
            self.advance(request, status, Phase::Closed);
        } else if count.is_claimed() {
            self.grant(kind, count);
        } else {
            // A ticket costs a request four rounds, so useless ones are passed without it.
            let passed = match kind {
                Kind::Push => self.catch_up().into(),
                Kind::Pop => self.pass_holes(count),
            };
            let bid = Status { kind, phase: Phase::Claim, ticket: count.ticket() };
            if passed == 0 && request.replace(status, bid) {
                about_to(Site::DrawForRequest);
                counter.replace(count, count.plus(1).with_claim(true));
            }
            return Work(1 + passed);
        }
        Work(1)
    }

    /// Voids the unfilled tickets at Head and moves it past them. Returns how many it dealt with.
    ///
    /// It leaves the last ticket, which may be that of a request, and from which a pop can say empty.
    fn pass_holes(&self, mut head: Count) -> u32 {
        let last = self.tail().load().ticket().minus(1);
        let passes = |_: &u32| {
            let is_hole = !head.is_claimed()
                && head.ticket().precedes(last)
                && self.find_or_void(head.ticket()).is_none();
            if is_hole {
                reached("ring: a slow pop passed a hole");
                head = self.head().pass(head);
            }
            is_hole
        };
        // Bound: `MAX_BATCH`.
        (0..MAX_BATCH as u32).take_while(passes).count() as u32
    }

    /// The request at the front of the line, with its status.
    fn front(&self) -> Option<(Request, Status)> {
        let request = Request::named(self.line.cursor(), self.address())?;
        Some((request, request.status()?))
    }

    /// Tells the request that claimed `count` of its ticket, and frees the counter for the next.
    ///
    /// That request is at the front of the line until it has been told.
    fn grant(&self, kind: Kind, count: Count) {
        let counter = self.counter(kind);
        let is_bid =
            |(_, status): &(_, Status)| (status.phase, status.kind) == (Phase::Claim, kind);
        if let Some((request, status)) = self.front().filter(is_bid) {
            // A bid is made only while there is no claim. So if the counter still has this one, the
            // bid just read is the one that won.
            if counter.load() != count {
                reached("ring: a grant was stale");
                return;
            }
            self.advance(request, status, Phase::Have);
        }
        counter.replace(count, count.with_claim(false));
    }

    fn step_push(&self, request: Request, status: Status) {
        // This thread did not draw the ticket, so it has to fence for `is_open`.
        fence(SeqCst);
        let entry = self.entries().read(status.ticket);
        if entry.is_own(State::Tentative) {
            self.advance(request, status, Phase::Done);
        } else if self.is_open(entry) {
            entry.fill(request.index, State::Tentative);
        } else {
            reached("ring: a slow push needs another ticket");
            if self.advance(request, status, Phase::Need) {
                self.give_up(status.ticket);
            }
        }
    }

    fn step_pop(&self, request: Request, status: Status) {
        let phase = match self.probe(status.ticket) {
            Some(Ok(_)) => Phase::Done,
            Some(Err(Lack::Empty)) => Phase::Empty,
            Some(Err(Lack::Last)) => Phase::Last,
            None => {
                reached("ring: a slow pop needs another ticket");
                Phase::Need
            }
        };
        self.advance(request, status, phase);
    }

    /// Makes the entry of a push that is done count without its request.
    pub(super) fn confirm(&self, done: Status) {
        let entry = self.entries().read(done.ticket);
        if entry.is_own(State::Tentative) {
            entry.fill(entry.index(), State::Filled);
        }
    }

    /// Decides a tentative entry: filled if its request ends on this ticket, and void if not.
    ///
    /// A slow helper may put an index in after another has given that ticket up. The paper bars
    /// this with a note in the entry; here the request's status is the note. Only the request at
    /// the front of the line can count, as each earlier one was confirmed before the cursor left it.
    #[cold]
    pub(super) fn settle(&self, entry: Entry<'_>) {
        let have = Status { kind: Kind::Push, phase: Phase::Have, ticket: entry.ticket() };
        let counts = self.front().is_some_and(|(request, status)| {
            if status == have {
                self.advance(request, have, Phase::Done);
            }
            request.status() == Some(Status { phase: Phase::Done, ..have })
        });
        // If the entry has been confirmed since it was read, `void` fails.
        if counts {
            reached("ring: a tentative entry was confirmed");
            entry.fill(entry.index(), State::Filled);
        } else if entry.void() {
            reached("ring: a tentative entry was voided");
        }
    }

    /// Moves a request on from `status`. Returns false if another thread was first.
    fn advance(&self, request: Request, status: Status, phase: Phase) -> bool {
        let is_first = request.replace(status, Status { phase, ..status });
        if is_first && !phase.is_live() {
            self.line.leave();
        }
        is_first
    }

    fn counter(&self, kind: Kind) -> &Counter {
        match kind {
            Kind::Push => self.tail(),
            Kind::Pop => self.head(),
        }
    }
}
