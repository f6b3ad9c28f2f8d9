//! The line of requests on a ring, which all calls serve together, one request at a time.
//!
//! A call draws a ticket of its own only after it has seen the line empty. So while a request
//! waits, each other thread draws at most once. A cursor names the one request that is being
//! served, and goes round the members that have one, so a request waits for each other at most once.
//!
//! Only calls on a ring can hinder a request on it, so each ring has its own line, and a helper
//! never needs to protect another ring. While the line is empty, all this costs one load.

use wcq_hazard::raw::Members;
use wcq_sync::raw::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to, reached};

use super::{Ring, Tuning};
use crate::request::{Kind, Name, Phase, Request, Status};

pub(super) struct Line {
    /// A [`Name`]. It leaves a request only once that has ended, so no value occurs twice.
    cursor: AtomicU64,
    /// At least the number of requests that wait. With no patience it never falls to zero, which
    /// keeps all calls off the fast path. A flag rides here, so that path tests one word for both.
    ///
    /// ```text
    /// | remapped: 1 | requests: 31 |
    /// ```
    waiting: AtomicU32,
    pub patience: u16,
    goodwill: Option<u8>,
}

const REMAPPED: u32 = 1 << 31;

impl Line {
    #[inline]
    pub fn new(&Tuning { patience, goodwill, cache_remap, .. }: &Tuning) -> Self {
        let waiting = AtomicU32::new(u32::from(cache_remap) * REMAPPED + u32::from(patience == 0));
        Self { cursor: AtomicU64::new(0), waiting, patience, goodwill }
    }

    /// Whether a request may be waiting.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.waiting.load(SeqCst) & !REMAPPED != 0
    }

    /// Whether no request waits, and the ring is not remapped.
    #[inline(always)]
    pub fn is_straight(&self) -> bool {
        self.waiting.load(SeqCst) == 0
    }

    pub fn join(&self) {
        self.waiting.fetch_add(1, SeqCst);
    }

    pub fn leave(&self) {
        self.waiting.fetch_sub(1, SeqCst);
    }

    /// The request that is being served, or was served last.
    pub fn cursor(&self) -> Name {
        Name(self.cursor.load(SeqCst))
    }
}

/// What a thread has done for the line: a unit is a round of a request, a hole or three members.
#[derive(Clone, Copy)]
pub(super) struct Work(pub u32);

impl Ring {
    /// Serves the line until it is empty, and returns true, or until the call's goodwill runs out.
    ///
    /// Goodwill is enough for a full line, so a line does not feed on the calls that come to it.
    #[inline]
    pub(super) fn clear_the_line(&self, goodwill: &mut Option<u32>, members: &Members) -> bool {
        let Some(each) = self.line.goodwill.filter(|_| self.line.is_open()) else { return true };
        reached("ring: helped");
        self.serve_line(goodwill.get_or_insert_with(|| u32::from(each) * members.count()), members)
    }

    #[cold]
    fn serve_line(&self, left: &mut u32, members: &Members) -> bool {
        let mut spend = |Work(done)| {
            *left = left.saturating_sub(done);
            *left > 0
        };
        // Bound: the goodwill.
        loop {
            let cursor = self.line.cursor();
            if !self.serve(cursor, &mut spend) {
                break;
            }
            let Some(work) = self.move_on(cursor, members) else { return true };
            if !spend(work) {
                break;
            }
        }
        reached("ring: goodwill ran out");
        false
    }

    /// Serves the line as a call would before a draw, whatever the ring's goodwill.
    #[cfg(wcq_sim)]
    pub fn help(&self, members: &Members) {
        self.serve_line(&mut (8 * members.count()), members);
    }

    /// Serves the line until the caller's own request has ended, and returns its last status.
    pub(super) fn wait_in_line(&self, own: Request, members: &Members) -> Status {
        let ended = || own.status().filter(|status| !status.phase.is_live());
        // Bound: `members + 2` moves of the cursor.
        loop {
            let cursor = self.line.cursor();
            // Read after the cursor, so that no request behind this one is served.
            if let Some(status) = ended() {
                return status;
            }
            self.serve(cursor, &mut |_| true);
            if cursor != own.name {
                self.move_on(cursor, members);
            }
        }
    }

    /// Sees the request that `cursor` names to its end, unless `goes_on` says no after a round.
    fn serve(&self, cursor: Name, goes_on: &mut dyn FnMut(Work) -> bool) -> bool {
        let Some(request) = Request::named(cursor, self.address()) else { return true };
        // Bound: a round is lost only to a hole, or to the one draw that each other thread has left.
        while let Some(status) = request.status() {
            if !status.phase.is_live() {
                if (status.phase, status.kind) == (Phase::Done, Kind::Push) {
                    // `settle` counts on this coming before the cursor moves.
                    self.confirm(status);
                }
                return true;
            }
            if !goes_on(self.step(request, status)) {
                return false;
            }
        }
        reached("ring: a helper's request was replaced");
        true
    }

    /// Moves the cursor from a request that has ended to the next that waits. `None` if none does.
    fn move_on(&self, cursor: Name, members: &Members) -> Option<Work> {
        // Bound: the number of members.
        let (next, passed) =
            members.after(cursor.owner()).zip(0..).find_map(|((id, record), passed)| {
                Some((Name::waiting_on(self.address(), id, record)?, passed))
            })?;
        about_to(Site::Choose);
        let _ = self.line.cursor.compare_exchange(cursor.0, next.0, SeqCst, SeqCst);
        Some(Work(2 + passed / 3))
    }
}
