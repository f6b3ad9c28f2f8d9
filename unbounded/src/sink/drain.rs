//! The background thread, which gathers records into batches and writes them.

use std::any::Any;
use std::boxed::Box;
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::string::{String, ToString};
use std::sync::Arc;
use std::vec::Vec;
use std::{format, iter};

use super::{Ledger, Message};
use crate::channel::{Receiver, Sender};

/// A batch is written once it has this many bytes, or when no record is waiting.
const BATCH_BYTES: usize = 64 << 10;

/// A destination that is interrupted this many times in a row has failed.
const MAX_INTERRUPTS: usize = 10_000;

/// A failure of the destination.
#[derive(Clone)]
pub struct Failure {
    /// Counts from one.
    pub number: u64,
    kind: ErrorKind,
    cause: String,
}

impl Failure {
    pub fn report(&self, ledger: &Ledger) -> io::Error {
        let stats = ledger.stats();
        let text = format!(
            "the log destination failed: {}; {} records ({} bytes) were not written",
            self.cause, stats.unwritten_records, stats.unwritten_bytes
        );
        io::Error::new(self.kind, text)
    }
}

/// Whole records, end to end.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    /// Where each record ends.
    ends: Vec<usize>,
    /// How many of the bytes the destination has taken.
    written: usize,
}

impl Batch {
    fn add(&mut self, record: &[u8]) {
        self.bytes.extend_from_slice(record);
        self.ends.push(self.bytes.len());
    }

    fn unwritten(&self) -> &[u8] {
        &self.bytes[self.written..]
    }

    fn write(&mut self, destination: &mut dyn Write, ledger: &Ledger) -> io::Result<()> {
        while let bytes @ [_, ..] = self.unwritten() {
            let taken = uninterrupted(|| destination.write(bytes))?.min(bytes.len());
            if taken == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
            self.written += taken;
            ledger.release(taken);
        }
        Ok(())
    }

    /// Forgets the records that are written, and gives up those that are not begun. A record that
    /// a failure tore is kept, so that its rest comes before any later record.
    fn settle(&mut self, ledger: &Ledger) {
        let done = self.ends.partition_point(|end| *end <= self.written);
        let start = self.ends[..done].last().map_or(0, |end| *end);
        let torn_end = (start < self.written).then(|| self.ends[done]);
        let end = torn_end.unwrap_or(start);
        let begun = done + usize::from(torn_end.is_some());
        ledger.abandon(self.ends.len() - begun, self.bytes.len() - end);
        self.bytes.truncate(end);
        self.bytes.drain(..start);
        self.bytes.shrink_to(2 * BATCH_BYTES);
        self.ends.clear();
        self.ends.extend(torn_end.map(|end| end - start));
        self.written -= start;
    }

    fn abandon(&mut self, ledger: &Ledger) {
        let records = self.ends.iter().filter(|end| **end > self.written).count();
        ledger.abandon(records, self.unwritten().len());
        *self = Self::default();
    }
}

pub struct Drain {
    messages: Receiver<Message>,
    ledger: Arc<Ledger>,
    batch: Batch,
    failure: Option<Failure>,
    /// Who waits for the flush under way. It is kept here so that a panic is reported to it.
    flusher: Option<Sender<Option<Failure>>>,
}

impl Drain {
    pub fn new(messages: Receiver<Message>, ledger: Arc<Ledger>) -> Self {
        Self { messages, ledger, batch: Batch::default(), failure: None, flusher: None }
    }

    /// Runs until the sink is closed and empty. Returns the destination's latest failure.
    pub fn run(mut self, mut destination: Box<dyn Write>) -> Option<Failure> {
        let served = catch_unwind(AssertUnwindSafe(|| self.serve(&mut destination)));
        // After a panic nothing more can be written, so nothing more is accepted.
        self.messages.close();
        let dropped = catch_unwind(AssertUnwindSafe(|| drop(destination)));
        if let Err(panic) = served.and(dropped) {
            self.fail(&io::Error::other(format!("it panicked: {}", text_of(&*panic))));
        }
        self.batch.abandon(&self.ledger);
        self.answer_flusher();
        for message in self.messages.try_iter() {
            match message {
                Message::Record(record) => self.ledger.abandon(1, record.len()),
                Message::Flush(reply) => _ = reply.send(self.failure.clone()),
            }
        }
        self.failure
    }

    fn serve(&mut self, destination: &mut dyn Write) {
        while let Ok(first) = self.messages.recv() {
            let mut next = Some(first);
            while let Some(message) = next {
                match message {
                    Message::Record(record) => self.batch.add(&record),
                    Message::Flush(reply) => {
                        self.flusher = Some(reply);
                        self.flush(destination);
                        self.answer_flusher();
                    }
                }
                if self.batch.unwritten().len() >= BATCH_BYTES {
                    self.write(destination);
                }
                next = self.messages.try_recv().ok();
            }
            self.flush(destination);
        }
        // A torn record gets a last try.
        self.flush(destination);
    }

    fn answer_flusher(&mut self) {
        if let Some(reply) = self.flusher.take() {
            let _ = reply.send(self.failure.clone());
        }
    }

    fn flush(&mut self, destination: &mut dyn Write) {
        self.write(destination);
        if let Err(error) = uninterrupted(|| destination.flush()) {
            self.fail(&error);
        }
    }

    fn write(&mut self, destination: &mut dyn Write) {
        if let Err(error) = self.batch.write(destination, &self.ledger) {
            self.fail(&error);
        }
        self.batch.settle(&self.ledger);
    }

    fn fail(&mut self, error: &io::Error) {
        let number = self.ledger.failed();
        self.failure = Some(Failure { number, kind: error.kind(), cause: error.to_string() });
    }
}

fn uninterrupted<R>(call: impl FnMut() -> io::Result<R>) -> io::Result<R> {
    iter::repeat_with(call)
        .take(MAX_INTERRUPTS)
        .find(|outcome| !matches!(outcome, Err(error) if error.kind() == ErrorKind::Interrupted))
        .unwrap_or_else(|| Err(io::Error::other("it was interrupted again and again")))
}

fn text_of(panic: &(dyn Any + Send)) -> &str {
    let formatted = || panic.downcast_ref::<String>().map(String::as_str);
    panic.downcast_ref().copied().or_else(formatted).unwrap_or("no message")
}
