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

use wcq_sync::raw::{Caller, Peers, RecordId, reached};

use super::meet::Probe;
use super::{Popped, Pushed, Ring};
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

    #[cold]
    pub(super) fn push_slow<R: AsRef<Request>>(&self, index: Index, me: Caller<'_, R>) -> Pushed {
        let tail = self.tail.load();
        if self.refuses(tail) {
            return Pushed::Closed;
        }
        reached("ring: slow push");
        let status = self.request(Kind::Push, tail, index, me);
        let outcome = if status.phase() == Phase::Done {
            // The request is the only proof that the index counts, so confirm it before clearing.
            let entry = self.entries.read(status.ticket());
            if entry.is_own(State::Tentative) {
                entry.fill(index, State::Filled);
            }
            self.inserted(status.ticket());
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
        self.helping.open();
        request.publish(Status::new(self.tag, kind, Phase::Need, count.ticket().minus(1)), index);
        self.finish_request(me.id(), me.peers());
        request.status()
    }

    /// Drives the request of record `owner` to its end, if it is on this ring.
    #[cold]
    pub fn finish_request<R: AsRef<Request>>(&self, owner: RecordId, peers: &Peers<R>) {
        let Some(request) = peers.get(owner).map(R::as_ref) else { return };
        let serial = request.serial();
        // Bound: a round fails only through another call on this ring, and `help` soon brings every
        // such call here. See "Steps" in docs/guarantees.md.
        while let Some((status, index)) = request.read(serial) {
            if !status.is_live() || !status.is_on::<S>(self.tag) {
                return;
            }
            match (status.phase(), status.kind()) {
                (Phase::Have, Kind::Push) => self.step_push(request, status, index, peers),
                (Phase::Have, Kind::Pop) => self.step_pop(request, status, peers),
                _ => self.step_draw(owner, request, status, peers),
            }
        }
        reached("ring: a helper's request was replaced");
    }

    /// The cooperative fetch-and-add: however many threads run it, the request gets one ticket.
    fn step_draw<R: AsRef<Request>>(
        &self,
        owner: RecordId,
        request: &Request,
        status: Status,
        peers: &Peers<R>,
    ) {
        let kind = status.kind();
        let count = self.counter(kind).load();
        if kind == Kind::Push && self.refuses(count) {
            reached("ring: a slow push was refused");
            self.advance(request, status, Phase::Closed);
        } else if let Some(claimant) = count.claimant() {
            self.grant(kind, count, claimant, peers);
        } else if request.replace(status, self.status(kind, Phase::Claim, count.ticket())) {
            self.counter(kind).replace(count, count.plus(1).with_claimant(Some(owner)));
        }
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
        let request = peers.get(claimant).expect("a claimant has a record").as_ref();
        let status = request.status();
        if status.phase() == Phase::Claim && status.kind() == kind && status.is_on::<S>(self.tag) {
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
            self.advance(request, status, Phase::Need);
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

    /// Decides a tentative entry: filled if its request ends on this ticket, and void if not.
    ///
    /// A slow helper may put an index in after another has given that ticket up. The paper bars
    /// this with a note in the entry; here the request's status is the note.
    #[cold]
    pub(super) fn settle<R: AsRef<Request>>(&self, entry: Entry<'_, S>, peers: &Peers<R>) {
        let have = self.status(Kind::Push, Phase::Have, entry.ticket());
        let done = have.with_phase(Phase::Done);
        // Bound: the number of records.
        let counts = peers.iter().map(R::as_ref).any(|request| {
            if request.status() == have {
                self.advance(request, have, Phase::Done);
            }
            request.status() == done
        });
        // If the request is done and already cleared, the entry is filled, and `void` fails.
        if counts {
            reached("ring: a tentative entry was confirmed");
            entry.fill(entry.index(), State::Filled);
        } else if entry.void() {
            reached("ring: a tentative entry was voided");
        }
    }

    fn advance(&self, request: &Request, status: Status, phase: Phase) {
        let next = status.with_phase(phase);
        if request.replace(status, next) && !next.is_live() {
            self.helping.close();
        }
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
