//! The line of requests on a ring, which all calls serve together, one request at a time.
//!
//! A call draws a ticket of its own only after it has seen the line empty. So while a request
//! waits, each other thread draws at most once. A cursor names the one request that is being
//! served, and goes round the records that have one, so a request waits for each other at most once.
//!
//! Only calls on a ring can hinder a request on it, so each ring has its own line, and a helper
//! never needs to protect another ring. While the line is empty, all this costs one load.

use core::ops::Range;

use wcq_sync::raw::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{Caller, MAX_THREADS, Peers, RecordId, Site, about_to, reached};

use super::{Ring, Tuning};
use crate::request::{Kind, Phase, Request, Status};
use crate::ticket::Span;

/// Names one request. It leaves a request only once that has ended, so no value occurs twice.
///
/// ```text
/// | the request's serial: 46 | record: 18 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
struct Cursor(u64);

impl Cursor {
    const RECORD_BITS: u32 = MAX_THREADS.ilog2();

    fn new(record: RecordId, serial: u64) -> Self {
        Self(serial << Self::RECORD_BITS | u64::from(record.0))
    }

    fn record(self) -> RecordId {
        RecordId((self.0 % MAX_THREADS as u64) as u32)
    }
}

#[repr(C)]
pub(super) struct Line {
    /// At least the number of requests that wait. With no patience it never falls to zero, which
    /// keeps all calls off the fast path. Two flags ride here, so that path tests one word for all.
    ///
    /// ```text
    /// | remapped: 1 | crowded: 1 | requests: 30 |
    /// ```
    waiting: AtomicU32,
    goodwill: Option<u8>,
    cursor: AtomicU64,
    /// A bit for each of the first [`LISTED`] records, set while its owner is in the line.
    listed: AtomicU64,
}

const REMAPPED: u32 = 1 << 31;
const CROWDED: u32 = 1 << 30;

/// Requests of later records than these are found by looking at each record.
const LISTED: u32 = if cfg!(wcq_sim) { 40 } else { u64::BITS };

impl Line {
    pub fn new(tuning: &Tuning) -> Self {
        let flags =
            u32::from(tuning.cache_remap) * REMAPPED + u32::from(tuning.is_crowded) * CROWDED;
        let waiting = AtomicU32::new(flags | u32::from(tuning.patience == 0));
        Self {
            waiting,
            goodwill: tuning.goodwill,
            cursor: AtomicU64::new(0),
            listed: AtomicU64::new(0),
        }
    }

    /// Whether a request may be waiting.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.waiting.load(SeqCst) & !(REMAPPED | CROWDED) != 0
    }

    /// Whether no request waits, and the ring is neither remapped nor crowded.
    #[inline(always)]
    pub fn is_straight(&self) -> bool {
        self.waiting.load(SeqCst) == 0
    }

    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.waiting.load(SeqCst) & CROWDED != 0
    }

    pub fn set_crowded(&self, is_crowded: bool) {
        // The results are unused, which makes each one instruction on x86-64.
        if is_crowded {
            self.waiting.fetch_or(CROWDED, SeqCst);
        } else {
            self.waiting.fetch_and(!CROWDED, SeqCst);
        }
    }

    pub fn join(&self) {
        self.waiting.fetch_add(1, SeqCst);
    }

    pub fn leave(&self) {
        self.waiting.fetch_sub(1, SeqCst);
    }

    /// The records that may have a request, in a cycle that ends with `last`.
    fn candidates(&self, last: RecordId, records: u32) -> impl Iterator<Item = RecordId> {
        let listed = self.listed.load(SeqCst);
        let within = move |ids: Range<u32>| {
            ids.filter(move |id| *id >= LISTED || listed >> id & 1 == 1).map(RecordId)
        };
        within(last.0 + 1..records).chain(within(0..records.min(last.0 + 1)))
    }

    /// The record whose request is being served, or was served last.
    pub fn front(&self) -> RecordId {
        self.cursor().record()
    }

    fn cursor(&self) -> Cursor {
        Cursor(self.cursor.load(SeqCst))
    }
}

/// What a thread has done for the line: a unit is a round of a request, a hole or three records.
#[derive(Clone, Copy)]
pub(super) struct Work(pub u32);

impl<S: Span> Ring<S> {
    /// Serves the line until it is empty, and returns true, or until the call's goodwill runs out.
    ///
    /// Goodwill is enough for a full line, so a line does not feed on the calls that come to it.
    #[inline]
    pub(super) fn clear_the_line<R: AsRef<Request>>(
        &self,
        goodwill: &mut Option<u32>,
        peers: &Peers<R>,
    ) -> bool {
        let Some(each) = self.line.goodwill.filter(|_| self.line.is_open()) else { return true };
        reached("ring: helped");
        self.serve_line(goodwill.get_or_insert_with(|| u32::from(each) * peers.count()), peers)
    }

    #[cold]
    fn serve_line<R: AsRef<Request>>(&self, left: &mut u32, peers: &Peers<R>) -> bool {
        let mut spend = |Work(done)| {
            *left = left.saturating_sub(done);
            *left > 0
        };
        // Bound: the goodwill.
        loop {
            let cursor = self.line.cursor();
            if !self.serve(cursor, peers, &mut spend) {
                break;
            }
            let Some(work) = self.move_on(cursor, peers) else { return true };
            if !spend(work) {
                break;
            }
        }
        reached("ring: goodwill ran out");
        false
    }

    /// Serves the line as a call would before a draw, whatever the ring's goodwill.
    #[cfg(wcq_sim)]
    pub fn help<R: AsRef<Request>>(&self, peers: &Peers<R>) {
        self.serve_line(&mut (8 * peers.count()), peers);
    }

    /// Serves the line until the caller's own request has ended, and returns its last status.
    pub(super) fn wait_in_line<R: AsRef<Request>>(&self, me: Caller<'_, R>) -> Status {
        let bit = if me.id().0 < LISTED { 1 << me.id().0 } else { 0 };
        about_to(Site::Enlist);
        self.line.listed.fetch_add(bit, SeqCst);
        let mut cursor = self.line.cursor();
        // Bound: `records + 2` moves of the cursor.
        loop {
            // Read after the cursor, so that no request behind this one is served.
            let status = me.record().as_ref().status();
            if !status.is_live() {
                self.line.listed.fetch_sub(bit, SeqCst);
                return status;
            }
            self.serve(cursor, me.peers(), |_| true);
            if cursor.record() != me.id() || me.record().as_ref().status().is_live() {
                self.move_on(cursor, me.peers());
            }
            cursor = self.line.cursor();
        }
    }

    /// Sees the request that `cursor` names to its end, unless `goes_on` says no after a round.
    fn serve<R: AsRef<Request>>(
        &self,
        cursor: Cursor,
        peers: &Peers<R>,
        mut goes_on: impl FnMut(Work) -> bool,
    ) -> bool {
        let owner = cursor.record();
        let Some(request) = peers.get(owner).map(R::as_ref) else { return true };
        let serial = request.serial();
        if cursor != Cursor::new(owner, serial) {
            reached("ring: a helper's request was replaced");
            return true;
        }
        let index = request.index();
        // Bound: a round is lost only to a hole, or to the one draw that each other thread has left.
        while let Some(status) = request.read(serial).filter(|status| status.is_on::<S>(self.tag)) {
            if !status.is_live() {
                if (status.phase(), status.kind()) == (Phase::Done, Kind::Push) {
                    // `settle` counts on this coming before the cursor moves.
                    self.confirm(status);
                }
                break;
            }
            if !goes_on(self.step(owner, request, status, index, peers)) {
                return false;
            }
        }
        true
    }

    /// Moves the cursor from a request that has ended to the next that waits. `None` if none does.
    fn move_on<R: AsRef<Request>>(&self, cursor: Cursor, peers: &Peers<R>) -> Option<Work> {
        // Bound: the number of records.
        let mut others = self.line.candidates(cursor.record(), peers.count()).zip(0..);
        let (next, passed) = others
            .find_map(|(id, passed)| Some((self.waiting(id, peers.get(id)?.as_ref())?, passed)))?;
        about_to(Site::Choose);
        let _ = self.line.cursor.compare_exchange(cursor.0, next.0, SeqCst, SeqCst);
        Some(Work(2 + passed / 3))
    }

    /// Names the record's request, if that waits in this line.
    fn waiting(&self, owner: RecordId, request: &Request) -> Option<Cursor> {
        let serial = request.status().waits_on::<S>(self.tag).then(|| request.serial())?;
        // That may be the serial of a later request, which is not published yet.
        let status = request.read(serial)?;
        status.waits_on::<S>(self.tag).then(|| Cursor::new(owner, serial))
    }
}
