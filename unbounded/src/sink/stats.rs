//! The count of what waits, what was dropped, and what the destination did not take.

use wcq_sync::raw::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

/// A sink's counts, from [`Writer::stats`](super::Writer::stats). Each is read on its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The bytes that have been accepted, and that the destination has yet to take.
    pub backlog_bytes: u64,
    /// The records that a cap dropped, and the `tracing` events that came too late.
    pub dropped_records: u64,
    /// Their bytes.
    pub dropped_bytes: u64,
    /// How often the destination has failed a write or a flush, or has panicked.
    pub failures: u64,
    /// The accepted records that a failure or a time limit kept from being written, in whole or in
    /// part.
    pub unwritten_records: u64,
    /// Their bytes that were not written. All that a failed `write_all` was given are counted.
    pub unwritten_bytes: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Amount {
    pub records: u64,
    pub bytes: u64,
}

impl Amount {
    pub const UNLIMITED: Self = Self { records: u64::MAX, bytes: u64::MAX };

    pub fn record(bytes: usize) -> Self {
        Self { records: 1, bytes: bytes as u64 }
    }

    fn plus(self, other: Self) -> Self {
        Self { records: self.records + other.records, bytes: self.bytes + other.bytes }
    }

    /// Totals are read one after another, so a later one may have overtaken an earlier.
    fn minus(self, other: Self) -> Self {
        Self {
            records: self.records.saturating_sub(other.records),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }

    fn is_within(self, cap: Self) -> bool {
        self.records <= cap.records && self.bytes <= cap.bytes
    }
}

/// A running total. Callers and the draining thread add to different ones, each on its own line.
#[derive(Default)]
#[repr(align(128))]
struct Total {
    records: AtomicU64,
    bytes: AtomicU64,
}

impl Total {
    /// Returns the new total.
    fn add(&self, amount: Amount) -> Amount {
        let records = self.records.fetch_add(amount.records, SeqCst);
        Amount { records, bytes: self.bytes.fetch_add(amount.bytes, SeqCst) }.plus(amount)
    }

    fn take_back(&self, amount: Amount) {
        self.records.fetch_sub(amount.records, SeqCst);
        self.bytes.fetch_sub(amount.bytes, SeqCst);
    }

    fn get(&self) -> Amount {
        Amount { records: self.records.load(SeqCst), bytes: self.bytes.load(SeqCst) }
    }
}

/// What a write does when its record would take the backlog over the cap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AtCap {
    Drop,
    /// A record that is longer than the cap waits for an empty backlog.
    Wait,
}

/// The backlog is what has been admitted, and is neither written nor abandoned.
pub struct Ledger {
    cap: Amount,
    at_cap: AtCap,
    admitted: Total,
    written: Total,
    abandoned: Total,
    dropped: Total,
    failures: AtomicU64,
    retries: AtomicU64,
    is_written_off: AtomicBool,
}

impl Ledger {
    pub fn new(cap: Amount, at_cap: AtCap) -> Self {
        let (admitted, written, abandoned, dropped) = Default::default();
        let (failures, retries, is_written_off) = Default::default();
        Self {
            cap,
            at_cap,
            admitted,
            written,
            abandoned,
            dropped,
            failures,
            retries,
            is_written_off,
        }
    }

    pub fn makes_writes_wait(&self) -> bool {
        self.at_cap == AtCap::Wait && self.cap != Amount::UNLIMITED
    }

    /// Adds a record to the backlog, unless a cap would be passed. Returns all ever admitted.
    #[inline]
    pub fn admit(&self, record: Amount) -> Option<Amount> {
        let cap = match self.at_cap {
            AtCap::Drop => self.cap,
            AtCap::Wait => Amount { bytes: self.cap.bytes.max(record.bytes), ..self.cap },
        };
        let fits = |admitted| self.backlog_of(admitted).is_within(cap);
        let is_capped = self.cap != Amount::UNLIMITED;
        // Looking first keeps a record that cannot fit from crowding out those that can.
        if is_capped && !(record.is_within(cap) && fits(self.admitted.get().plus(record))) {
            return None;
        }
        let admitted = self.admitted.add(record);
        if is_capped && !fits(admitted) {
            self.withdraw(record);
            return None;
        }
        Some(admitted)
    }

    /// Undoes `admit`.
    pub fn withdraw(&self, record: Amount) {
        self.admitted.take_back(record);
    }

    pub fn dropped(&self, record: Amount) {
        self.dropped.add(record);
    }

    pub fn written(&self, amount: Amount) {
        self.written.add(amount);
    }

    /// Moves records from the backlog to the count of those not written.
    pub fn abandon(&self, amount: Amount) {
        self.abandoned.add(amount);
    }

    /// Counts a failure, and returns its number.
    pub fn failed(&self) -> u64 {
        self.failures.fetch_add(1, SeqCst) + 1
    }

    /// Counts a write that may have repeated bytes.
    pub fn retried(&self) {
        self.retries.fetch_add(1, SeqCst);
    }

    pub fn retries(&self) -> u64 {
        self.retries.load(SeqCst)
    }

    /// Counts the whole backlog as not written, without the draining thread, which may be stuck.
    pub fn write_off(&self) {
        self.is_written_off.store(true, SeqCst);
    }

    pub fn is_written_off(&self) -> bool {
        self.is_written_off.load(SeqCst)
    }

    pub fn backlog_bytes(&self) -> u64 {
        if self.is_written_off() {
            return 0;
        }
        // A record that does not fit is in the total until it is withdrawn.
        let backlog = self.backlog_of(self.admitted.get());
        let is_alone = self.at_cap == AtCap::Wait && backlog.records == 1;
        if is_alone { backlog.bytes } else { backlog.bytes.min(self.cap.bytes) }
    }

    pub fn stats(&self) -> Stats {
        let (backlog_bytes, dropped) = (self.backlog_bytes(), self.dropped.get());
        let unwritten = if self.is_written_off() {
            self.admitted.get().minus(self.written.get())
        } else {
            self.abandoned.get()
        };
        Stats {
            backlog_bytes,
            dropped_records: dropped.records,
            dropped_bytes: dropped.bytes,
            failures: self.failures.load(SeqCst),
            unwritten_records: unwritten.records,
            unwritten_bytes: unwritten.bytes,
        }
    }

    fn backlog_of(&self, admitted: Amount) -> Amount {
        admitted.minus(self.written.get().plus(self.abandoned.get()))
    }
}
