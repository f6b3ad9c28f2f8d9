//! Records gathered for one call of the destination, and what becomes of them when it fails.

use std::any::type_name;
use std::io::IoSlice;
use std::vec::Vec;

use super::destination::Destination;
use super::stats::{Amount, Ledger};

/// The longest write that a pipe keeps apart from those of its other writers.
const PIPE_BUF: usize =
    if cfg!(any(target_os = "linux", target_os = "android")) { 4096 } else { 512 };

/// How records are offered to the destination.
#[derive(Clone, Copy)]
pub enum Framing {
    /// A slice for each, within `PIPE_BUF`. Unless it has its own `write_vectored`, the destination
    /// takes one a call.
    Slices,
    /// One slice of up to this many bytes.
    Joined(usize),
}

impl Framing {
    /// The default for a destination of this type.
    ///
    /// tracing-subscriber's `Tee` reports the most that either half took of a `write_vectored`, so
    /// a half that takes one slice would lose the others, and nothing would show it.
    pub fn suiting<W>() -> Self {
        let is_tee = type_name::<W>().contains("tracing_subscriber::fmt::writer::Tee<");
        if is_tee { Self::Joined(0) } else { Self::Slices }
    }
}

/// Whole records, end to end: as many as the framing allows, or one longer record.
pub struct Batch {
    framing: Framing,
    bytes: Vec<u8>,
    lens: Vec<usize>,
    /// The rest of a record that a failure tore. Nothing else is written before it.
    torn: Vec<u8>,
}

impl Batch {
    pub fn new(framing: Framing) -> Self {
        Self { framing, bytes: Vec::new(), lens: Vec::new(), torn: Vec::new() }
    }

    pub fn has_room_for(&self, record: &[u8]) -> bool {
        let limit = match self.framing {
            Framing::Slices => PIPE_BUF,
            Framing::Joined(limit) => limit,
        };
        self.lens.is_empty() || self.bytes.len() + record.len() <= limit
    }

    pub fn add(&mut self, record: &[u8]) {
        self.bytes.extend_from_slice(record);
        self.lens.push(record.len());
    }

    pub fn torn_bytes(&self) -> usize {
        self.torn.len()
    }

    /// Empties the batch. Each failed call costs one record at most, so a destination that fails
    /// once loses little, and one that always fails holds no backlog.
    pub fn write(&mut self, destination: &mut Destination, ledger: &Ledger) {
        let mut rest = &self.bytes[..];
        let cut = |len: &usize| {
            let record;
            (record, rest) = rest.split_at(*len);
            IoSlice::new(record)
        };
        let mut records: Vec<_> = self.lens.iter().map(cut).collect();
        let mut left = Left { records: &mut records, bytes: &self.bytes, is_begun: false };
        if left.records.is_empty() {
            mend(&mut self.torn, destination, ledger);
        }
        while !left.records.is_empty() {
            let taken = match self.framing {
                _ if !mend(&mut self.torn, destination, ledger) => None,
                Framing::Slices => destination.write(left.records),
                Framing::Joined(_) => destination.write(&[IoSlice::new(left.bytes)]),
            };
            match taken {
                Some(taken) => ledger.written(left.advance(taken)),
                None if left.is_begun => self.torn = left.skip().to_vec(),
                None => ledger.abandon(Amount::record(left.skip().len())),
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
        let Some(taken) = destination.write(&[IoSlice::new(&torn[done..])]) else {
            torn.drain(..done);
            return false;
        };
        let bytes = taken.min(torn.len() - done);
        done += bytes;
        ledger.written(Amount { records: u64::from(done == torn.len()), bytes: bytes as u64 });
    }
    *torn = Vec::new();
    true
}

/// What the destination has yet to take of a batch, both by record and in one piece.
struct Left<'a, 'b> {
    records: &'a mut [IoSlice<'b>],
    bytes: &'b [u8],
    /// Whether it has taken part of the first record.
    is_begun: bool,
}

impl<'b> Left<'_, 'b> {
    /// Passes over what the destination says that it took.
    fn advance(&mut self, taken: usize) -> Amount {
        let (bytes, before) = (taken.min(self.bytes.len()), self.records.len());
        let mut into_record = bytes;
        for record in self.records.iter() {
            let Some(beyond) = into_record.checked_sub(record.len()) else { break };
            into_record = beyond;
        }
        self.is_begun = into_record > 0;
        self.bytes = &self.bytes[bytes..];
        IoSlice::advance_slices(&mut self.records, bytes);
        Amount { records: (before - self.records.len()) as u64, bytes: bytes as u64 }
    }

    /// Passes over the first record, and returns what was left of it.
    fn skip(&mut self) -> &'b [u8] {
        let first = &self.bytes[..self.records[0].len()];
        self.advance(first.len());
        first
    }
}
