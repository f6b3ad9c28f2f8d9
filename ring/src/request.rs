//! The request in which a thread asks the others to finish its push or pop.

use wcq_sync::raw::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use crate::entry::Index;
use crate::ticket::{Span, Ticket};

/// Which of a pair of rings this is.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    /// The paper's `aq`: the slots that hold values, in order.
    Queued = 0,
    /// The paper's `fq`: the free slots.
    Free = 1,
}

/// What tells a ring from every other that shares its records and is not yet freed.
///
/// It comes from the ring's address, so it cannot wrap while a stalled helper pins an old ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(u64);

impl Tag {
    /// Rings that end have tags from their addresses, which must be this many bytes apart.
    pub const SPACING: usize = 1 << 10;

    /// The tag of one of the two rings of the block at `address`.
    ///
    /// In a ring that ends, bits 10 to 47 of the address count. An endless ring shares its records
    /// with its twin alone, and its wider tickets leave room for the role and 10 bits.
    pub fn new(address: usize, role: Role) -> Self {
        Self(((address / Self::SPACING) as u64) << 1 | role as u64)
    }
}

/// The operation that a request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Push = 0,
    Pop = 1,
}

/// How far a request has come. `Need`, `Claim` and `Have` are live; the others are final.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// There is no request.
    Idle = 0,
    /// It needs a ticket later than this one.
    Need,
    /// It bids for this ticket.
    Claim,
    /// It holds this ticket.
    Have,
    /// It took effect with this ticket.
    Done,
    /// The ring refused the push.
    Closed,
    /// The pop found the ring empty.
    Empty,
    /// The pop found the ring finalized and used up.
    Last,
}

/// The one word that decides a request. No live value occurs twice, so a stale update fails.
///
/// ```text
/// | tag | ticket: 21 in a ring that ends, else 49 | kind: 1 | phase: 3 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status(u64);

impl Status {
    /// How many bits of a ticket fit, in a ring that ends.
    pub const MORTAL_TICKET_BITS: u32 = 21;
    const TICKET_SHIFT: u32 = 4;

    const fn tag_shift<S: Span>() -> u32 {
        Self::TICKET_SHIFT + if S::ENDS { Self::MORTAL_TICKET_BITS } else { S::TICKET_BITS }
    }

    pub fn new<S: Span>(tag: Tag, kind: Kind, phase: Phase, ticket: Ticket<S>) -> Self {
        let ticket = ticket.number() << Self::TICKET_SHIFT;
        // Counters pass the ticket limit by a few tickets a thread, and threads are limited.
        assert!(ticket >> Self::tag_shift::<S>() == 0, "a ticket outgrew its request");
        Self(tag.0 << Self::tag_shift::<S>() | ticket | (kind as u64) << 3 | phase as u64)
    }

    pub fn phase(self) -> Phase {
        use Phase::*;
        [Idle, Need, Claim, Have, Done, Closed, Empty, Last][self.0 as usize & 7]
    }

    pub fn kind(self) -> Kind {
        if self.0 & 8 == 0 { Kind::Push } else { Kind::Pop }
    }

    pub fn ticket<S: Span>(self) -> Ticket<S> {
        Ticket::new((self.0 & ((1 << Self::tag_shift::<S>()) - 1)) >> Self::TICKET_SHIFT)
    }

    pub fn is_live(self) -> bool {
        matches!(self.phase(), Phase::Need | Phase::Claim | Phase::Have)
    }

    pub fn is_on<S: Span>(self, tag: Tag) -> bool {
        (self.0 ^ tag.0 << Self::tag_shift::<S>()) >> Self::tag_shift::<S>() == 0
    }

    /// Whether the request is waiting in the line of the ring with this tag.
    pub fn waits_on<S: Span>(self, tag: Tag) -> bool {
        self.is_live() && self.is_on::<S>(tag)
    }

    pub fn with_phase(self, phase: Phase) -> Self {
        Self(self.0 & !7 | phase as u64)
    }
}

/// The ring's part of a thread record. It serves every ring of the queue, one at a time.
#[derive(Debug, Default)]
pub struct Request {
    status: AtomicU64,
    /// Tells the request from all others of its queue, so that a helper notices when its own has been replaced.
    serial: AtomicU64,
    /// What a push inserts.
    index: AtomicU32,
}

impl Request {
    /// Whether a published pop has got its answer: an index, or that the ring is empty.
    pub fn is_answered(&self) -> bool {
        matches!(self.status().phase(), Phase::Done | Phase::Empty)
    }

    /// Withdraws a finished request. Only the record's holder calls this.
    pub fn clear(&self) {
        self.status.store(Phase::Idle as u64, SeqCst);
    }

    pub(crate) fn publish(&self, serial: u64, status: Status, index: Index) {
        self.serial.store(serial, SeqCst);
        self.index.store(index.0, SeqCst);
        self.status.store(status.0, SeqCst);
    }

    pub(crate) fn serial(&self) -> u64 {
        self.serial.load(SeqCst)
    }

    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn status(&self) -> Status {
        Status(self.status.load(SeqCst))
    }

    /// What a push inserts. It is that of a request only if [`Self::read`] then finds the request.
    pub(crate) fn index(&self) -> Index {
        Index(self.index.load(SeqCst))
    }

    /// The status of request number `serial`, unless a later one has begun.
    pub(crate) fn read(&self, serial: u64) -> Option<Status> {
        let status = self.status();
        (self.serial() == serial).then_some(status)
    }

    #[cfg_attr(wcq_sim, track_caller)]
    pub(crate) fn replace(&self, old: Status, new: Status) -> bool {
        self.status.compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }
}

impl AsRef<Self> for Request {
    fn as_ref(&self) -> &Self {
        self
    }
}
