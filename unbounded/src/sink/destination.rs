//! Calls to the destination: which are tried again, and which have failed.

use std::any::Any;
use std::boxed::Box;
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::string::String;
use std::sync::Arc;
use std::time::Duration;
use std::{format, thread};

use super::failure::Failure;
use super::manner::{self, Manner};
use super::notice;
use super::shared::Shared;

/// A destination that is interrupted this many times in a row has failed.
const MAX_INTERRUPTS: usize = 10_000;

/// The pause after `WouldBlock` doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

/// A shutdown with no time limit gives up on one call that says `WouldBlock` for this long.
/// That is the sum of the pauses, so a clock that jumps cannot make it give up sooner.
const MAX_BLOCKED_AT_SHUTDOWN: Duration = Duration::from_secs(10);

/// What came of offering bytes.
pub enum Outcome {
    /// At least one, and no more than were offered.
    Took(usize),
    /// It failed, and took none.
    Refused,
    /// It failed, and may have taken any part, so none must be offered again.
    Spoiled,
}

pub struct Destination {
    writer: Box<dyn Write>,
    manner: Manner,
    shared: Arc<Shared>,
    /// Whether it must not be called again.
    is_lost: bool,
    /// How many calls in a row have been interrupted.
    interrupts: usize,
    failure: Option<Failure>,
}

impl Destination {
    pub fn new(writer: Box<dyn Write>, manner: Manner, shared: Arc<Shared>) -> Self {
        Self { writer, manner, shared, is_lost: false, interrupts: 0, failure: None }
    }

    /// Offers at least one byte.
    pub fn write(&mut self, bytes: &[u8]) -> Outcome {
        match self.manner {
            Manner::Exact | Manner::Trusted => self.write_some(bytes, false),
            Manner::Unknown | Manner::FansOut => self.write_all(bytes),
            Manner::InQuestion => {
                self.manner = self.question();
                self.write(bytes)
            }
        }
    }

    fn write_some(&mut self, bytes: &[u8], mut has_blocked: bool) -> Outcome {
        let taken = self.call(|writer| match writer.write(bytes) {
            Ok(0) => Err(ErrorKind::WriteZero.into()),
            answer => answer.inspect_err(|error| has_blocked |= would_block(error)),
        });
        if has_blocked && self.manner != Manner::Exact {
            self.shared.ledger.retried();
        }
        taken.map_or(Outcome::Refused, |taken| Outcome::Took(taken.min(bytes.len())))
    }

    fn write_all(&mut self, bytes: &[u8]) -> Outcome {
        // Its error is kept from `call`, which would repeat what the writer has taken.
        let error = match self.call(|writer| Ok(writer.write_all(bytes))) {
            Some(Ok(())) => return Outcome::Took(bytes.len()),
            Some(Err(error)) => error,
            None => return Outcome::Spoiled,
        };
        if self.manner == Manner::Unknown && would_block(&error) {
            self.manner = self.question();
            if self.manner == Manner::Trusted {
                return self.write_some(bytes, true);
            }
        }
        self.fail(&error);
        Outcome::Spoiled
    }

    /// The manner for a writer of an unknown type, whose `write` is needed.
    fn question(&mut self) -> Manner {
        let fans_out = self.call(|writer| Ok(manner::fans_out(writer)));
        if fans_out == Some(true) { Manner::FansOut } else { Manner::Trusted }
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
        let (mut pause, mut held_up) = (SHORTEST_PAUSE, Duration::ZERO);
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
                ErrorKind::WouldBlock if held_up >= MAX_BLOCKED_AT_SHUTDOWN => self.lose(&error),
                ErrorKind::WouldBlock => {
                    if self.shared.is_closed_without_limit() {
                        held_up += pause;
                    }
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

fn would_block(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock
}

fn panicked(panic: &(dyn Any + Send)) -> io::Error {
    let formatted = || panic.downcast_ref::<String>().map(String::as_str);
    let text = panic.downcast_ref().copied().or_else(formatted).unwrap_or("no message");
    io::Error::other(format!("it panicked: {text}"))
}
