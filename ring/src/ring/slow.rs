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

use wcq_sync::raw::atomic::{Ordering::SeqCst, fence};
use wcq_sync::raw::{Caller, Peers, RecordId, Site, about_to, reached};

use super::line::Work;
use super::meet::Probe;
use super::{MAX_BATCH, Popped, Pushed, Ring};
use crate::entry::{Entry, Index, State};
use crate::request::{Kind, Phase, Request, Status};
use crate::ticket::{Count, Counter, Span, Ticket};

impl<S: Span> Ring<S> {
    /// Pops through a request, whose outcome others can read until the caller clears it.
    ///
    /// A ring that is plainly used up answers `Last` with no request.
    pub fn pop_published<R: AsRef<Request>>(&self, caller: Caller<'_, R>) -> Popped {
        match self.peek_empty() {
            Some(Popped::Last) => Popped::Last,
            _ => self.pop_slow(caller),
        }
    }

    /// Pushes through a request.
    #[cold]
    pub fn push_slow<R: AsRef<Request>>(&self, index: Index, me: Caller<'_, R>) -> Pushed {
        let tail = self.tail.load();
        if self.refuses(tail) {
            return Pushed::Closed;
        }
        reached("ring: slow push");
        let status = self.request(Kind::Push, tail, index, me);
        let outcome = if status.phase() == Phase::Done {
            // The request is the only proof that the index counts, so confirm it before clearing.
            self.confirm(status);
            Pushed::Inserted
        } else {
            Pushed::Closed
        };
        me.record().as_ref().clear();
        outcome
    }

    #[cold]
    pub(super) fn pop_slow<R: AsRef<Request>>(&self, me: Caller<'_, R>) -> Popped {
        reached("ring: slow pop");
        let status = self.request(Kind::Pop, self.head.load(), Index::default(), me);
        match status.phase() {
            Phase::Done => Popped::Value(self.entries.read(status.ticket()).take()),
            Phase::Empty => Popped::Empty,
            Phase::Last => Popped::Last,
            phase => unreachable!("a pop ended as {phase:?}"),
        }
    }

    /// Publishes a request and sees it through.
    ///
    /// Each earlier request of this record and kind moved the counter or found the ring closed, and
    /// none needed a ticket after its last. So the first status is new too.
    fn request<R: AsRef<Request>>(
        &self,
        kind: Kind,
        count: Count<S>,
        index: Index,
        me: Caller<'_, R>,
    ) -> Status {
        let request = me.record().as_ref();
        self.line.join();
        let status = self.status(kind, Phase::Need, count.ticket().minus(1));
        request.publish(me.peers().next_serial(), status, index);
        self.wait_in_line(me)
    }

    /// Sees to it that the request of record `owner` is answered now or never, if it is on this
    /// ring, which must be used up. Only one that holds a ticket, or may, can still find an index.
    pub fn decide_request<R: AsRef<Request>>(&self, owner: RecordId, peers: &Peers<R>) {
        let Some(request) = peers.get(owner).map(R::as_ref) else { return };
        let may_hold_ticket = |status: &Status| {
            matches!(status.phase(), Phase::Claim | Phase::Have)
                && status.kind() == Kind::Pop
                && status.is_on::<S>(self.tag)
        };
        // Bound: as for `serve`, since such a request is at the front of the line. A pop that finds
        // the ring used up makes no further request on it.
        while let Some(status) = Some(request.status()).filter(may_hold_ticket) {
            self.step(owner, request, status, Index::default(), peers);
        }
    }

    /// One round of a live request, which was read as `status` and `index`.
    pub(super) fn step<R: AsRef<Request>>(
        &self,
        owner: RecordId,
        request: &Request,
        status: Status,
        index: Index,
        peers: &Peers<R>,
    ) -> Work {
        match (status.phase(), status.kind()) {
            (Phase::Have, Kind::Push) => self.step_push(request, status, index, peers),
            (Phase::Have, Kind::Pop) => self.step_pop(request, status, peers),
            _ => return self.step_draw(owner, request, status, peers),
        }
        Work(1)
    }

    /// The cooperative fetch-and-add: however many threads run it, the request gets one ticket.
    fn step_draw<R: AsRef<Request>>(
        &self,
        owner: RecordId,
        request: &Request,
        status: Status,
        peers: &Peers<R>,
    ) -> Work {
        let kind = status.kind();
        let count = self.counter(kind).load();
        if kind == Kind::Push && self.refuses(count) {
            reached("ring: a slow push was refused");
            self.advance(request, status, Phase::Closed);
        } else if let Some(claimant) = count.claimant() {
            self.grant(kind, count, claimant, peers);
        } else {
            // A ticket costs a request four rounds, so useless ones are passed without it.
            let passed = match kind {
                Kind::Push => self.catch_up().into(),
                Kind::Pop => self.pass_holes(count, peers),
            };
            if passed == 0
                && request.replace(status, self.status(kind, Phase::Claim, count.ticket()))
            {
                about_to(Site::DrawForRequest);
                self.counter(kind).replace(count, count.plus(1).with_claimant(Some(owner)));
            }
            return Work(1 + passed);
        }
        Work(1)
    }

    /// Voids the unfilled tickets at Head and moves it past them. Returns how many it dealt with.
    ///
    /// It leaves the last ticket, which may be that of a request, and from which a pop can say empty.
    fn pass_holes<R: AsRef<Request>>(&self, mut head: Count<S>, peers: &Peers<R>) -> u32 {
        let last = self.tail.load().ticket().minus(1);
        let passes = |_: &u32| {
            let is_hole = head.claimant().is_none()
                && head.ticket().precedes(last)
                && self.find_or_void(head.ticket(), peers).is_none();
            if is_hole {
                reached("ring: a slow pop passed a hole");
                head = self.head.pass(head);
            }
            is_hole
        };
        // Bound: `MAX_BATCH`.
        (0..MAX_BATCH as u32).take_while(passes).count() as u32
    }

    /// Tells the claimant that `count` names of its ticket, and frees the counter for the next.
    fn grant<R: AsRef<Request>>(
        &self,
        kind: Kind,
        count: Count<S>,
        claimant: RecordId,
        peers: &Peers<R>,
    ) {
        let counter = self.counter(kind);
        // A claimant may be left over from an earlier call, and its number may be nobody's by now.
        let bid = peers.get(claimant).map(R::as_ref).map(|request| (request, request.status()));
        let is_here = |status: Status| {
            status.phase() == Phase::Claim && status.kind() == kind && status.is_on::<S>(self.tag)
        };
        if let Some((request, status)) = bid.filter(|(_, status)| is_here(*status)) {
            // A bid is made only while there is no claimant. So if the counter still names this
            // one, the bid just read is the one that won.
            if counter.load() != count {
                reached("ring: a grant was stale");
                return;
            }
            self.advance(request, status, Phase::Have);
        }
        counter.replace(count, count.with_claimant(None));
    }

    fn step_push<R: AsRef<Request>>(
        &self,
        request: &Request,
        status: Status,
        index: Index,
        peers: &Peers<R>,
    ) {
        // This thread did not draw the ticket, so it has to fence for `is_open`.
        fence(SeqCst);
        let entry = self.entries.read(status.ticket());
        if entry.is_own(State::Tentative) {
            self.advance(request, status, Phase::Done);
        } else if entry.is(State::Tentative) && entry.is_behind() {
            reached("ring: a push settled an earlier lap's entry");
            self.settle(entry.as_written(), peers);
        } else if self.is_open(entry) {
            entry.fill(index, State::Tentative);
        } else {
            reached("ring: a slow push needs another ticket");
            if self.advance(request, status, Phase::Need) {
                self.give_up(status.ticket());
            }
        }
    }

    fn step_pop<R: AsRef<Request>>(&self, request: &Request, status: Status, peers: &Peers<R>) {
        let phase = match self.probe(status.ticket(), peers) {
            Probe::Found(_) => Phase::Done,
            Probe::Empty => Phase::Empty,
            Probe::Last => Phase::Last,
            Probe::Missed => {
                reached("ring: a slow pop needs another ticket");
                Phase::Need
            }
        };
        self.advance(request, status, phase);
    }

    /// Makes the entry of a push that is done count without its request.
    pub(super) fn confirm(&self, done: Status) {
        let entry = self.entries.read(done.ticket());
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
    pub(super) fn settle<R: AsRef<Request>>(&self, entry: Entry<'_, S>, peers: &Peers<R>) {
        let have = self.status(Kind::Push, Phase::Have, entry.ticket());
        let counts = peers.get(self.line.front()).map(R::as_ref).is_some_and(|request| {
            self.advance(request, have, Phase::Done);
            request.status() == have.with_phase(Phase::Done)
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
    fn advance(&self, request: &Request, status: Status, phase: Phase) -> bool {
        let next = status.with_phase(phase);
        let is_first = request.replace(status, next);
        if is_first && !next.is_live() {
            self.line.leave();
        }
        is_first
    }

    fn status(&self, kind: Kind, phase: Phase, ticket: Ticket<S>) -> Status {
        Status::new(self.tag, kind, phase, ticket)
    }

    fn counter(&self, kind: Kind) -> &Counter<S> {
        match kind {
            Kind::Push => &self.tail,
            Kind::Pop => &self.head,
        }
    }
}
