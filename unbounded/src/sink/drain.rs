//! The background thread that takes records from the queue to the destination.

use std::any::Any;
use std::boxed::Box;
use std::format;
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::string::{String, ToString};
use std::sync::Arc;
use std::time::Duration;

use super::batch::{Batch, uninterrupted};
use super::record::Assembly;
use super::{Ledger, Message};
use crate::channel::{Receiver, RecvTimeoutError, Sender};

/// How often the rest of a torn record is tried while no other record comes.
const RETRY: Duration = Duration::from_millis(100);

/// A failure of the destination.
#[derive(Clone)]
pub struct Failure {
    /// Counts from one.
    pub number: u64,
    kind: ErrorKind,
    cause: String,
    /// The rest of a torn record, which is still in the backlog.
    torn_bytes: u64,
}

impl Failure {
    pub fn report(&self, ledger: &Ledger) -> io::Error {
        let stats = ledger.stats();
        let records = stats.unwritten_records + u64::from(self.torn_bytes > 0);
        let (cause, bytes) = (&self.cause, stats.unwritten_bytes + self.torn_bytes);
        let text = format!(
            "the log destination failed: {cause}; {records} records ({bytes} bytes) were not written"
        );
        io::Error::new(self.kind, text)
    }
}

pub struct Drain {
    messages: Receiver<Message>,
    ledger: Arc<Ledger>,
    assembly: Assembly,
    batch: Batch,
    failure: Option<Failure>,
    /// Who waits for the flush under way. It is kept here so that a panic is reported to it.
    flusher: Option<Sender<Option<Failure>>>,
}

impl Drain {
    pub fn new(messages: Receiver<Message>, ledger: Arc<Ledger>) -> Self {
        let (assembly, batch) = Default::default();
        Self { messages, ledger, assembly, batch, failure: None, flusher: None }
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
        while let Ok(message) = self.messages.try_recv() {
            self.flusher = self.assembly.take(message, |lost| self.ledger.abandon(1, lost.len()));
            self.answer_flusher();
        }
        self.failure
    }

    fn serve(&mut self, destination: &mut dyn Write) {
        loop {
            let patience = if self.batch.unwritten().is_empty() { Duration::MAX } else { RETRY };
            match self.messages.recv_timeout(patience) {
                Ok(first) => self.catch_up(first, destination),
                Err(RecvTimeoutError::Timeout) => self.flush(destination),
                Err(RecvTimeoutError::Disconnected) => return self.flush(destination),
            }
        }
    }

    /// Handles messages until none is waiting, and leaves the destination flushed.
    fn catch_up(&mut self, first: Message, destination: &mut dyn Write) {
        let mut next = Some(first);
        while let Some(message) = next {
            self.flusher = self.assembly.take(message, |record| self.batch.add(record));
            if self.batch.is_full() {
                self.write(destination);
            }
            next = if self.flusher.is_some() { None } else { self.messages.try_recv().ok() };
        }
        self.flush(destination);
        self.answer_flusher();
    }

    fn answer_flusher(&mut self) {
        if let Some(reply) = self.flusher.take() {
            let torn_bytes = self.batch.unwritten().len() as u64;
            let _ = reply.send(self.failure.clone().map(|old| Failure { torn_bytes, ..old }));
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
    }

    fn fail(&mut self, error: &io::Error) {
        let (number, cause) = (self.ledger.failed(), error.to_string());
        // Most loggers never flush, and a server may run for days before it drops its guard.
        if number == 1 {
            let _ = writeln!(io::stderr(), "the log destination failed: {cause}");
        }
        self.failure = Some(Failure { number, kind: error.kind(), cause, torn_bytes: 0 });
    }
}

fn text_of(panic: &(dyn Any + Send)) -> &str {
    let formatted = || panic.downcast_ref::<String>().map(String::as_str);
    panic.downcast_ref().copied().or_else(formatted).unwrap_or("no message")
}
