//! The callers' end of a sink.

#[cfg(feature = "tracing")]
use std::boxed::Box;
use std::fmt;
use std::io::{self, ErrorKind, IoSlice, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::vec::Vec;

use super::record::{self, Message};
use super::shared::{Refusal, Shared};
use super::stats::Amount;
use super::{ErrorCounter, Guard, Stats, supply};
use crate::channel;

/// The room that formatting starts with, which spares most records a reallocation.
const USUAL_RECORD_BYTES: usize = 256;

/// Queues records for a sink's background thread. `&Writer` is an [`io::Write`] too.
///
/// A record is one call of `write`, `write_all` or `write_vectored`, or one `write!`. It is never
/// split or interleaved with another. A write fails only once the sink has shut down, or in a forked
/// child. It takes no lock and waits for no thread, with two exceptions: the allocator, and the one
/// write that starts the sink's second thread if 1 MiB piles up while the destination is stuck.
/// Only a sink that has a cap and is not [`lossy`](super::Builder::lossy) makes it wait, at that cap.
///
/// As a `MakeWriter` it gives out a writer whose writes never fail, since the subscriber would print
/// each error. That one counts such events as dropped, and prints one notice on standard error.
///
/// `flush` waits until all that was accepted before it has been written and the destination has
/// been flushed. It fails if the destination has failed since this writer's last `flush`, or
/// if a shutdown's time limit passes first.
pub struct Writer {
    shared: Arc<Shared>,
    flush_waits: bool,
    /// The number of the latest failure that this writer has reported.
    reported: AtomicU64,
    /// The writer that a subscriber gets, or `None` if this is one.
    #[cfg(feature = "tracing")]
    for_subscriber: Option<Box<Self>>,
}

impl Writer {
    /// [`non_blocking`](super::non_blocking()) under another of tracing-appender's names.
    ///
    /// # Panics
    /// If the background thread cannot be started.
    ///
    /// ```
    /// let (_writer, _guard) = wcq_unbounded::sink::NonBlocking::new(std::io::stdout());
    /// ```
    #[must_use = "the sink shuts down when its guard is dropped"]
    pub fn new<W: Write + Send + 'static>(destination: W) -> (Self, Guard) {
        super::non_blocking(destination)
    }

    pub(super) fn of(shared: Arc<Shared>) -> Self {
        let writer = Self {
            shared,
            flush_waits: true,
            reported: 0.into(),
            #[cfg(feature = "tracing")]
            for_subscriber: None,
        };
        Self {
            #[cfg(feature = "tracing")]
            for_subscriber: Some(Box::new(writer.clone())),
            ..writer
        }
    }

    /// The sink's backlog and losses.
    ///
    /// ```
    /// use std::io::Write;
    ///
    /// let (mut writer, _guard) = wcq_unbounded::sink::non_blocking(std::io::sink());
    /// writer.write_all(b"one record\n")?;
    /// writer.flush()?;
    /// assert_eq!(writer.stats().backlog_bytes, 0);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn stats(&self) -> Stats {
        self.shared.ledger.stats()
    }

    /// A count of the records lost for any reason, which can outlive the writer.
    ///
    /// ```
    /// use std::io::Write;
    ///
    /// let builder = wcq_unbounded::sink::Builder::new().max_backlog_bytes(4);
    /// let (mut writer, _guard) = builder.finish(std::io::sink());
    /// let counter = writer.error_counter();
    /// writer.write_all(b"too long")?;
    /// assert_eq!(counter.dropped_lines(), 1);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn error_counter(&self) -> ErrorCounter {
        ErrorCounter(self.shared.ledger.clone())
    }

    /// This writer with a `flush` that does nothing, for loggers that flush after each record.
    ///
    /// The sink still flushes its destination whenever it has caught up.
    ///
    /// ```
    /// use std::io::Write;
    ///
    /// let (writer, _guard) = wcq_unbounded::sink::non_blocking(std::io::sink());
    /// writer.ignoring_flush().flush()?; // Returns at once.
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[must_use]
    pub fn ignoring_flush(self) -> Self {
        Self {
            flush_waits: false,
            #[cfg(feature = "tracing")]
            for_subscriber: self.for_subscriber.map(|writer| Box::new(writer.ignoring_flush())),
            ..self
        }
    }

    #[cfg(feature = "tracing")]
    pub(super) fn for_subscriber(&self) -> &Self {
        self.for_subscriber.as_deref().unwrap_or(self)
    }

    /// Queues a record, or counts it as dropped by a cap.
    fn accept(&self, record: &[u8]) -> Result<(), Refusal> {
        let (shared, amount) = (&self.shared, Amount::record(record.len()));
        shared.check_open()?;
        if record.is_empty() {
            return Ok(());
        }
        let Some(admitted) = shared.admit(amount)? else {
            shared.ledger.dropped(amount);
            return Ok(());
        };
        supply::after_admission(shared, admitted, amount);
        if !record::send(record, &shared.messages) {
            shared.ledger.withdraw(amount);
            return Err(Refusal::ShutDown);
        }
        Ok(())
    }
}

impl Write for &Writer {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        match self.accept(record) {
            Ok(()) => {}
            #[cfg(feature = "tracing")]
            Err(refusal) if self.for_subscriber.is_none() => {
                super::subscriber::drop_event(&self.shared, record.len(), refusal);
            }
            Err(refusal) => return Err(refusal.into()),
        }
        Ok(record.len())
    }

    fn write_vectored(&mut self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        let mut record = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
        // Bound: the caller's slices.
        parts.iter().for_each(|part| record.extend_from_slice(part));
        self.write(&record)
    }

    fn write_all(&mut self, record: &[u8]) -> io::Result<()> {
        self.write(record).map(drop)
    }

    fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
        let mut record = std::string::String::with_capacity(USUAL_RECORD_BYTES);
        fmt::write(&mut record, arguments).map_err(io::Error::other)?;
        self.write_all(record.as_bytes())
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.flush_waits {
            return Ok(());
        }
        self.shared.check_open()?;
        if self.shared.is_drained_here() {
            return Err(io::Error::new(ErrorKind::Deadlock, "a log destination flushed its sink"));
        }
        let (reply, replied) = channel::unbounded();
        self.shared.messages.send(Message::Flush(reply)).map_err(|_| Refusal::ShutDown)?;
        match self.shared.wait_for(&replied)? {
            Some(failure) if self.reported.fetch_max(failure.number, SeqCst) < failure.number => {
                Err(failure.report(self.stats()))
            }
            _ if self.shared.ledger.is_written_off() => Err(Refusal::ShutDown.into()),
            _ => Ok(()),
        }
    }
}

impl Write for Writer {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        (&*self).write(record)
    }

    fn write_vectored(&mut self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        (&*self).write_vectored(parts)
    }

    fn write_all(&mut self, record: &[u8]) -> io::Result<()> {
        (&*self).write_all(record)
    }

    fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
        (&*self).write_fmt(arguments)
    }

    fn flush(&mut self) -> io::Result<()> {
        (&*self).flush()
    }
}

impl Clone for Writer {
    fn clone(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            reported: self.reported.load(SeqCst).into(),
            #[cfg(feature = "tracing")]
            for_subscriber: self.for_subscriber.clone(),
            ..*self
        }
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
