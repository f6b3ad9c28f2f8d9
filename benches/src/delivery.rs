//! The check that a queue delivered each value once, and in its producer's order.

/// The most threads of any workload.
pub const MAX_THREADS: usize = 1 << 10;

/// An id is its producer's index, then this many bits of sequence number.
const SEQUENCE_BITS: u32 = 48;

/// What one thread sent and received.
pub struct Ledger {
    first: u64,
    next: u64,
    received: u64,
    checksum: u64,
    reordered: bool,
    falsely_empty: bool,
}

/// The latest id that one thread has had from each producer.
pub struct Latest([u64; MAX_THREADS]);

impl Default for Latest {
    fn default() -> Self {
        Self([0; MAX_THREADS])
    }
}

impl Ledger {
    /// The ledger of the thread with this index.
    pub fn new(thread: usize) -> Self {
        let first = ((thread as u64) << SEQUENCE_BITS) + 1;
        Self {
            first,
            next: first,
            received: 0,
            checksum: 0,
            reordered: false,
            falsely_empty: false,
        }
    }

    /// The id of the next value to send.
    #[inline(always)]
    pub fn next_id(&self) -> u64 {
        self.next
    }

    /// Notes that the queue took the next `count` ids.
    #[inline(always)]
    pub fn sent(&mut self, count: u64) {
        self.next += count;
    }

    /// Notes that a pop returned `id`.
    #[inline(always)]
    pub fn received(&mut self, id: u64, latest: &mut Latest) {
        let latest = &mut latest.0[(id >> SEQUENCE_BITS) as usize % MAX_THREADS];
        self.reordered |= id <= *latest;
        *latest = id;
        self.received += 1;
        self.checksum = self.checksum.wrapping_add(id.wrapping_mul(id));
    }

    /// Notes that a pop found nothing in a queue known to hold a value.
    #[inline(always)]
    pub fn missed(&mut self) {
        self.falsely_empty = true;
    }

    fn expected_checksum(&self) -> u64 {
        (self.first..self.next).fold(0, |sum, id| sum.wrapping_add(id.wrapping_mul(id)))
    }
}

/// Checks the ledgers of all threads that used a queue, which has been drained.
pub fn audit(ledgers: &[Ledger]) -> Result<(), &'static str> {
    let total = |part: fn(&Ledger) -> u64| ledgers.iter().map(part).fold(0, u64::wrapping_add);
    let (sent, received) = (total(|one| one.next - one.first), total(|one| one.received));
    if received < sent {
        Err("lost values")
    } else if received > sent {
        Err("repeated values")
    } else if total(|one| one.checksum) != total(Ledger::expected_checksum) {
        Err("wrong values")
    } else if ledgers.iter().any(|one| one.reordered) {
        Err("reordered")
    } else if ledgers.iter().any(|one| one.falsely_empty) {
        Err("falsely empty")
    } else {
        Ok(())
    }
}
