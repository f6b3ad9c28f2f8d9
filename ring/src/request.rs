//! The request in which a thread asks the others to finish its push or pop.
//!
//! A record has one request at a time, on any ring of any queue. One word, its *status*, decides it.
//! **No live status occurs twice in a record,** so a helper's stale update fails. For that, the word
//! does not hold the ring's ticket itself: it counts on from where the record's last request ended.

use wcq_hazard::raw::{Held, MAX_RECORDS, Record, RecordId, RequestWords};
use wcq_sync::raw::atomic::Ordering::SeqCst;

use crate::entry::Index;
use crate::ticket::Ticket;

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

impl Phase {
    pub fn is_live(self) -> bool {
        matches!(self, Self::Need | Self::Claim | Self::Have)
    }
}

/// A status as it lies in a record.
///
/// ```text
/// | the ticket plus the request's offset: 60 | kind: 1 | phase: 3 |
/// ```
#[derive(Clone, Copy)]
struct Packed(u64);

impl Packed {
    #[cfg_attr(wcq_sim, track_caller)]
    fn load(words: &RequestWords) -> Self {
        Self(words.status.load(SeqCst))
    }

    fn new(count: u64, kind: Kind, phase: Phase) -> Self {
        Self(count << 4 | (kind as u64) << 3 | phase as u64)
    }

    fn count(self) -> u64 {
        self.0 >> 4
    }

    fn kind(self) -> Kind {
        if self.0 & 8 == 0 { Kind::Push } else { Kind::Pop }
    }

    fn phase(self) -> Phase {
        use Phase::*;
        [Idle, Need, Claim, Have, Done, Closed, Empty, Last][self.0 as usize & 7]
    }
}

/// What a request asks for, and how far it has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status {
    pub kind: Kind,
    pub phase: Phase,
    pub ticket: Ticket,
}

/// Tells one request from all others.
///
/// ```text
/// | how many requests its record had made: 46 | record: 18 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Name(pub u64);

impl Name {
    fn of(owner: RecordId, words: &RequestWords) -> Self {
        Self(words.serial.load(SeqCst) << MAX_RECORDS.ilog2() | u64::from(owner.0))
    }

    pub fn owner(self) -> RecordId {
        RecordId((self.0 % u64::from(MAX_RECORDS)) as u32)
    }

    /// The name of the record's request, if that is live and on the ring at this address.
    pub fn waiting_on(ring: usize, owner: RecordId, record: &Record) -> Option<Self> {
        let words = &record.request;
        let is_waiting =
            || Packed::load(words).phase().is_live() && words.ring.load(SeqCst) == ring;
        let name = is_waiting().then(|| Self::of(owner, words))?;
        // That may be the name of a later request, which is not published yet.
        (is_waiting() && Self::of(owner, words) == name).then_some(name)
    }
}

/// One request that has been published, and may since have been replaced.
#[derive(Clone, Copy)]
pub struct Request {
    words: &'static RequestWords,
    pub name: Name,
    offset: u64,
    /// What a push inserts.
    pub index: Index,
}

impl Request {
    /// Publishes the holder's next request, on the ring at this address.
    pub fn publish(me: Held<'_>, ring: usize, status: Status, index: Index) -> Self {
        let words = &me.record().request;
        let offset = (Packed::load(words).count() + 1).wrapping_sub(status.ticket.number().into());
        // The serial goes first, so that a helper who reads any new word sees that it has changed.
        words.serial.fetch_add(1, SeqCst);
        words.offset.store(offset, SeqCst);
        words.ring.store(ring, SeqCst);
        words.index.store(index.0, SeqCst);
        let request = Self { words, name: Name::of(me.id(), words), offset, index };
        words.status.store(request.pack(status), SeqCst);
        request
    }

    /// The request with this name, if it is on the ring at this address. Its words may be those of a
    /// later one; [`Self::status`] then says so.
    pub fn named(name: Name, ring: usize) -> Option<Self> {
        let words = &name.owner().record()?.request;
        (words.ring.load(SeqCst) == ring).then(|| {
            let (offset, index) = (words.offset.load(SeqCst), Index(words.index.load(SeqCst)));
            Self { words, name, offset, index }
        })
    }

    /// The status, unless a later request has begun.
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn status(self) -> Option<Status> {
        let packed = Packed::load(self.words);
        let ticket = Ticket::new(packed.count().wrapping_sub(self.offset) as u32);
        (Name::of(self.name.owner(), self.words) == self.name).then_some(Status {
            kind: packed.kind(),
            phase: packed.phase(),
            ticket,
        })
    }

    /// Changes the status from `old`, which needs a reading by [`Self::status`] to have come before.
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn replace(self, old: Status, new: Status) -> bool {
        self.words.status.compare_exchange(self.pack(old), self.pack(new), SeqCst, SeqCst).is_ok()
    }

    fn pack(self, Status { kind, phase, ticket }: Status) -> u64 {
        Packed::new(self.offset.wrapping_add(ticket.number().into()), kind, phase).0
    }
}

/// Whether the record's published pop has got its answer: a value, or that the ring is empty.
pub fn is_answered(record: &Record) -> bool {
    matches!(Packed::load(&record.request).phase(), Phase::Done | Phase::Empty)
}

/// Withdraws the holder's finished request.
pub fn clear_request(me: Held<'_>) {
    let words = &me.record().request;
    words.status.store(Packed::new(Packed::load(words).count(), Kind::Push, Phase::Idle).0, SeqCst);
}
