//! Records gathered for one call of the destination, and what becomes of them when it fails.

use std::vec::Vec;

use super::destination::{Destination, Outcome};
use super::stats::{Amount, Ledger};

/// Whole records, end to end: as many as the limit allows, or one longer record.
pub struct Batch {
    max_bytes: usize,
    bytes: Vec<u8>,
    lens: Vec<usize>,
    /// The rest of a record that a failure tore. Nothing else is written before it.
    torn: Vec<u8>,
}

impl Batch {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, bytes: Vec::new(), lens: Vec::new(), torn: Vec::new() }
    }

    pub fn has_room_for(&self, record: &[u8]) -> bool {
        self.lens.is_empty() || self.bytes.len() + record.len() <= self.max_bytes
    }

    pub fn add(&mut self, record: &[u8]) {
        self.bytes.extend_from_slice(record);
        self.lens.push(record.len());
    }

    pub fn torn_bytes(&self) -> usize {
        self.torn.len()
    }

    /// Empties the batch. Each refusal costs one record at most, so a destination that fails once
    /// loses little, and one that always fails holds no backlog.
    pub fn write(&mut self, destination: &mut Destination, ledger: &Ledger) {
        let mut left = Left { lens: &self.lens, bytes: &self.bytes, begun: 0 };
        if left.lens.is_empty() {
            mend(&mut self.torn, destination, ledger);
        }
        while !left.lens.is_empty() {
            let is_mended = mend(&mut self.torn, destination, ledger);
            match if is_mended { destination.write(left.bytes) } else { Outcome::Refused } {
                Outcome::Took(bytes) => ledger.written(left.advance(bytes)),
                Outcome::Refused if left.begun > 0 => self.torn = left.skip().to_vec(),
                Outcome::Refused => ledger.abandon(Amount::record(left.skip().len())),
                Outcome::Spoiled => ledger.abandon(left.advance(left.bytes.len())),
            }
        }
        self.clear();
    }

    /// Gives up the rest of a torn record.
    pub fn abandon(self, ledger: &Ledger) {
        if !self.torn.is_empty() {
            ledger.abandon(Amount::record(self.torn.len()));
        }
    }

    /// One huge record or batch must not pin its memory.
    fn clear(&mut self) {
        const KEPT_BYTES: usize = 128 << 10;
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_BYTES);
        self.lens.clear();
        self.lens.shrink_to(KEPT_BYTES / size_of::<usize>());
    }
}

/// Writes the rest of a torn record, and returns whether none is left.
fn mend(torn: &mut Vec<u8>, destination: &mut Destination, ledger: &Ledger) -> bool {
    let mut done = 0;
    while done < torn.len() {
        let Outcome::Took(bytes) = destination.write(&torn[done..]) else {
            torn.drain(..done);
            return false;
        };
        done += bytes;
        ledger.written(Amount { records: u64::from(done == torn.len()), bytes: bytes as u64 });
    }
    *torn = Vec::new();
    true
}

/// What the destination has yet to take of a batch.
struct Left<'a> {
    lens: &'a [usize],
    bytes: &'a [u8],
    /// How much it has taken of the first record.
    begun: usize,
}

impl<'a> Left<'a> {
    /// Passes over so many bytes. Returns them, with the records that they complete.
    fn advance(&mut self, bytes: usize) -> Amount {
        let before = self.lens.len();
        self.bytes = &self.bytes[bytes..];
        self.begun += bytes;
        while let Some(beyond) = self.lens.first().and_then(|len| self.begun.checked_sub(*len)) {
            (self.lens, self.begun) = (&self.lens[1..], beyond);
        }
        Amount { records: (before - self.lens.len()) as u64, bytes: bytes as u64 }
    }

    /// Passes over the first record, and returns what was left of it.
    fn skip(&mut self) -> &'a [u8] {
        let first = &self.bytes[..self.lens[0] - self.begun];
        self.advance(first.len());
        first
    }
}
