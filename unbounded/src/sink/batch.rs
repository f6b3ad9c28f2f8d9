//! Records gathered for one write, and what becomes of them when it fails.

use std::io::{self, ErrorKind, Write};
use std::time::{Duration, Instant};
use std::vec::Vec;
use std::{iter, thread};

use super::Ledger;

/// A batch is written once it has this many bytes, or when no record is waiting.
const FULL_BYTES: usize = 64 << 10;

/// A destination that is interrupted this many times in a row has failed.
const MAX_INTERRUPTS: usize = 10_000;

/// So has one that says `WouldBlock` for this long.
const MAX_BLOCKED: Duration = Duration::from_secs(1);

/// Whole records, end to end.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// Where each record ends.
    ends: Vec<usize>,
    /// How many of the bytes the destination has taken.
    written: usize,
    /// Since when the destination has said `WouldBlock` and taken nothing.
    blocked_since: Option<Instant>,
}

impl Batch {
    pub fn add(&mut self, record: &[u8]) {
        self.bytes.extend_from_slice(record);
        self.ends.push(self.bytes.len());
    }

    pub fn unwritten(&self) -> &[u8] {
        &self.bytes[self.written..]
    }

    pub fn is_full(&self) -> bool {
        self.unwritten().len() >= FULL_BYTES
    }

    /// Writes the batch. A failure gives up the records that are not begun. One that it tore is
    /// kept, so that its rest comes before any later record.
    pub fn write(&mut self, destination: &mut dyn Write, ledger: &Ledger) -> io::Result<()> {
        let outcome = self.write_all(destination, ledger);
        let done = self.ends.partition_point(|end| *end <= self.written);
        let start = self.ends[..done].last().map_or(0, |end| *end);
        let torn_end = (start < self.written).then(|| self.ends[done]);
        let (end, begun) = torn_end.map_or((start, done), |end| (end, done + 1));
        ledger.abandon(self.ends.len() - begun, self.bytes.len() - end);
        self.bytes.truncate(end);
        self.bytes.drain(..start);
        self.bytes.shrink_to(2 * FULL_BYTES);
        self.ends.clear();
        self.ends.extend(torn_end.map(|end| end - start));
        self.written -= start;
        outcome
    }

    /// Gives up all that is not written.
    pub fn abandon(&mut self, ledger: &Ledger) {
        let records = self.ends.iter().filter(|end| **end > self.written).count();
        ledger.abandon(records, self.unwritten().len());
        *self = Self::default();
    }

    fn write_all(&mut self, destination: &mut dyn Write, ledger: &Ledger) -> io::Result<()> {
        while let bytes @ [_, ..] = &self.bytes[self.written..] {
            match uninterrupted(|| destination.write(bytes)) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(taken) => {
                    let taken = taken.min(bytes.len());
                    (self.written, self.blocked_since) = (self.written + taken, None);
                    ledger.release(taken);
                }
                Err(error)
                    if error.kind() == ErrorKind::WouldBlock
                        && self.blocked_since.get_or_insert_with(Instant::now).elapsed()
                            < MAX_BLOCKED =>
                {
                    thread::sleep(Duration::from_millis(1));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// Repeats `call` while it is interrupted.
pub fn uninterrupted<R>(call: impl FnMut() -> io::Result<R>) -> io::Result<R> {
    iter::repeat_with(call)
        .take(MAX_INTERRUPTS)
        .find(|outcome| !matches!(outcome, Err(error) if error.kind() == ErrorKind::Interrupted))
        .unwrap_or_else(|| Err(io::Error::other("it was interrupted again and again")))
}
