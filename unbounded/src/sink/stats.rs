//! The count of what waits, what the cap dropped, and what the destination did not take.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// A sink's counts, from [`Writer::stats`](super::Writer::stats). Each is read on its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The bytes that have been accepted, and that the destination has yet to take.
    pub backlog_bytes: u64,
    /// The records that the cap dropped.
    pub dropped_records: u64,
    /// Their bytes.
    pub dropped_bytes: u64,
    /// How often the destination has failed a write or a flush, or has panicked.
    pub failures: u64,
    /// The accepted records that a failure kept from being written, in whole or in part.
    pub unwritten_records: u64,
    /// Their bytes that were not written.
    pub unwritten_bytes: u64,
}

#[derive(Default)]
struct Loss {
    records: AtomicU64,
    bytes: AtomicU64,
}

impl Loss {
    fn add(&self, records: usize, bytes: usize) {
        self.records.fetch_add(records as u64, SeqCst);
        self.bytes.fetch_add(bytes as u64, SeqCst);
    }
}

#[derive(Default)]
pub struct Ledger {
    cap: u64,
    backlog: AtomicU64,
    dropped: Loss,
    failures: AtomicU64,
    unwritten: Loss,
}

impl Ledger {
    pub fn new(cap: Option<usize>) -> Self {
        Self { cap: cap.map_or(u64::MAX, |cap| cap as u64), ..Self::default() }
    }

    /// Adds a record to the backlog and returns that as it was, unless the cap would be passed.
    pub fn admit(&self, bytes: usize) -> Option<u64> {
        let fits = |backlog: u64| backlog + bytes as u64 <= self.cap;
        // Looking first keeps a record that cannot fit from crowding out those that can.
        if self.cap != u64::MAX && !fits(self.backlog.load(SeqCst)) {
            return None;
        }
        let backlog = self.backlog.fetch_add(bytes as u64, SeqCst);
        if !fits(backlog) {
            self.release(bytes);
        }
        fits(backlog).then_some(backlog)
    }

    pub fn release(&self, bytes: usize) {
        self.backlog.fetch_sub(bytes as u64, SeqCst);
    }

    pub fn dropped(&self, bytes: usize) {
        self.dropped.add(1, bytes);
    }

    /// Counts a failure, and returns its number.
    pub fn failed(&self) -> u64 {
        self.failures.fetch_add(1, SeqCst) + 1
    }

    /// Moves records from the backlog to the count of those not written.
    pub fn abandon(&self, records: usize, bytes: usize) {
        self.unwritten.add(records, bytes);
        self.release(bytes);
    }

    pub fn stats(&self) -> Stats {
        Stats {
            backlog_bytes: self.backlog.load(SeqCst).min(self.cap),
            dropped_records: self.dropped.records.load(SeqCst),
            dropped_bytes: self.dropped.bytes.load(SeqCst),
            failures: self.failures.load(SeqCst),
            unwritten_records: self.unwritten.records.load(SeqCst),
            unwritten_bytes: self.unwritten.bytes.load(SeqCst),
        }
    }
}
