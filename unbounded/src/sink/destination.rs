//! Calls to the destination: which are tried again, and which have failed.

use std::any::Any;
use std::boxed::Box;
use std::io::{self, ErrorKind, IoSlice, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::string::String;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{format, thread};

use super::failure::Failure;
use super::notice;
use super::shared::Shared;

/// A destination that is interrupted this many times in a row has failed.
const MAX_INTERRUPTS: usize = 10_000;

/// The pause after `WouldBlock` doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

/// A shutdown with no time limit gives up on one call that says `WouldBlock` for this long.
const MAX_BLOCKED_AT_SHUTDOWN: Duration = Duration::from_secs(10);

pub struct Destination {
    writer: Box<dyn Write>,
    shared: Arc<Shared>,
    /// Whether it must not be called again.
    is_lost: bool,
    /// How many calls in a row have been interrupted.
    interrupts: usize,
    failure: Option<Failure>,
}

impl Destination {
    pub fn new(writer: Box<dyn Write>, shared: Arc<Shared>) -> Self {
        Self { writer, shared, is_lost: false, interrupts: 0, failure: None }
    }

    /// Offers slices that are not empty. Returns how many bytes it took, or `None` if it failed.
    pub fn write(&mut self, slices: &[IoSlice<'_>]) -> Option<usize> {
        self.call(|writer| {
            let taken = match slices {
                [only] => writer.write(only)?,
                _ => writer.write_vectored(slices)?,
            };
            if taken == 0 { Err(ErrorKind::WriteZero.into()) } else { Ok(taken) }
        })
    }

    pub fn flush(&mut self) {
        self.call(|writer| writer.flush());
    }

    /// Its latest failure.
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// Drops the writer, and returns its latest failure.
    pub fn close(mut self) -> Option<Failure> {
        let dropped = catch_unwind(AssertUnwindSafe(|| self.writer = Box::new(io::sink())));
        match dropped {
            Err(panic) if !self.is_lost => self.fail(&panicked(&*panic)),
            _ => {}
        }
        self.failure
    }

    /// Repeats `call` while the destination is only busy.
    fn call<R>(&mut self, mut call: impl FnMut(&mut dyn Write) -> io::Result<R>) -> Option<R> {
        let (mut pause, mut blocked_since) = (SHORTEST_PAUSE, None);
        while !self.is_lost && !self.shared.ledger.is_written_off() {
            let error = match catch_unwind(AssertUnwindSafe(|| call(&mut self.writer))) {
                Ok(Ok(outcome)) => {
                    self.interrupts = 0;
                    return Some(outcome);
                }
                Ok(Err(error)) => error,
                Err(panic) => {
                    self.lose(&panicked(&*panic));
                    break;
                }
            };
            let is_interrupt = error.kind() == ErrorKind::Interrupted;
            self.interrupts =
                if is_interrupt { MAX_INTERRUPTS.min(self.interrupts + 1) } else { 0 };
            match error.kind() {
                ErrorKind::WouldBlock if self.holds_up_shutdown(&mut blocked_since) => {
                    self.lose(&error);
                }
                ErrorKind::WouldBlock => {
                    thread::sleep(pause);
                    pause = LONGEST_PAUSE.min(2 * pause);
                }
                ErrorKind::Interrupted if self.interrupts < MAX_INTERRUPTS => {}
                ErrorKind::Interrupted => {
                    self.fail(&io::Error::other("it was interrupted again and again"));
                    break;
                }
                _ => {
                    self.fail(&error);
                    break;
                }
            }
        }
        None
    }

    fn holds_up_shutdown(&self, blocked_since: &mut Option<Instant>) -> bool {
        self.shared.is_closed_without_limit()
            && blocked_since.get_or_insert_with(Instant::now).elapsed() >= MAX_BLOCKED_AT_SHUTDOWN
    }

    /// Nothing more can be written, so nothing more is accepted.
    fn lose(&mut self, error: &io::Error) {
        self.is_lost = true;
        self.shared.close();
        self.fail(error);
    }

    fn fail(&mut self, error: &io::Error) {
        let failure = Failure::new(self.shared.ledger.failed(), error);
        // Most loggers never flush, and a server may run for days before it drops its guard.
        if failure.number == 1 {
            notice::print(&failure, notice::PATIENCE);
        }
        self.failure = Some(failure);
    }
}

fn panicked(panic: &(dyn Any + Send)) -> io::Error {
    let formatted = || panic.downcast_ref::<String>().map(String::as_str);
    let text = panic.downcast_ref().copied().or_else(formatted).unwrap_or("no message");
    io::Error::other(format!("it panicked: {text}"))
}
