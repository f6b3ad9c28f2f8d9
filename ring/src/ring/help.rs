//! Round-robin helping with a delay.
//!
//! Only calls on a ring can hinder a request on it, so each ring has its own cursor, and a helper
//! never needs to protect another ring. While no request is open, helping costs one load.

use core::num::NonZeroU16;

use wcq_sync::raw::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{Peers, RecordId, reached};

use super::{Ring, Tuning};
use crate::request::Request;
use crate::ticket::Span;

/// Whose request is next, and how many calls have passed it by.
///
/// ```text
/// | round: 24 | record: 24 | visits: 16 |
/// ```
#[derive(Clone, Copy)]
struct Cursor(u64);

impl Cursor {
    fn visits(self) -> u16 {
        self.0 as u16
    }

    fn record(self) -> RecordId {
        RecordId((self.0 >> 16) as u32 & 0xff_ffff)
    }

    fn visited(self) -> Self {
        Self(self.0 + 1)
    }

    fn next_record(self, records: u32) -> Self {
        let below = if self.record().0 + 1 < records { 16 } else { 40 };
        Self((self.0 | ((1 << below) - 1)).wrapping_add(1))
    }
}

pub(super) struct Helping {
    /// How many requests on this ring are live. With no patience it never falls to zero, which
    /// keeps all calls off the fast path.
    open: AtomicU32,
    delay: Option<NonZeroU16>,
    cursor: AtomicU64,
}

impl Helping {
    pub fn new(tuning: &Tuning) -> Self {
        let open = AtomicU32::new((tuning.patience == 0).into());
        Self { open, delay: tuning.help_delay, cursor: AtomicU64::new(0) }
    }

    #[inline(always)]
    pub fn is_wanted(&self) -> bool {
        self.open.load(SeqCst) != 0
    }

    pub fn open(&self) {
        self.open.fetch_add(1, SeqCst);
    }

    pub fn close(&self) {
        self.open.fetch_sub(1, SeqCst);
    }
}

impl<S: Span> Ring<S> {
    #[inline]
    pub(super) fn help<R: AsRef<Request>>(&self, peers: &Peers<R>) {
        if self.helping.is_wanted() {
            self.help_next(peers);
        }
    }

    /// Moves the cursor on, or sees it move. It leaves a record only once that record's request is
    /// finished, so within `records * delay` calls of each thread all are helping any given one.
    #[cold]
    fn help_next<R: AsRef<Request>>(&self, peers: &Peers<R>) {
        let Some(delay) = self.helping.delay else { return };
        let cursor = Cursor(self.helping.cursor.load(SeqCst));
        let next = if cursor.visits() + 1 < delay.get() {
            cursor.visited()
        } else {
            reached("ring: helped");
            self.finish_request(cursor.record(), peers);
            cursor.next_record(peers.count())
        };
        let _ = self.helping.cursor.compare_exchange(cursor.0, next.0, SeqCst, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cursor_counts_visits_and_comes_round_to_each_record_with_a_new_value() {
        let mut cursor = Cursor(0);
        for step in 1..=30 {
            assert_eq!(cursor.visited().visited().visits(), 2);
            let next = cursor.visited().next_record(3);
            assert_eq!((next.record(), next.visits()), (RecordId(step % 3), 0));
            assert!(next.0 > cursor.0);
            cursor = next;
        }
    }
}
