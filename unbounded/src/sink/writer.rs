//! The callers' end of a sink.

use std::fmt;
use std::io::{self, ErrorKind, IoSlice, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::{self, Thread, ThreadId};
use std::vec::Vec;

use super::supply::STRIDE_BYTES;
use super::{Ledger, Message, Stats, record};
use crate::channel::{self, Sender};

/// The room that formatting starts with, which spares most records a reallocation.
const USUAL_RECORD_BYTES: usize = 256;

/// Queues records for a sink's background thread. `&Writer` is an [`io::Write`] too.
///
/// A record is one call of `write`, `write_all` or `write_vectored`, or one `write!`. It is never
/// split or interleaved with another. Apart from the allocator, a write takes no lock and waits for
/// no thread. It fails only once the sink has shut down.
///
/// `flush` waits until all that was accepted before it has been written and the destination has
/// been flushed. It fails if the destination has failed since this writer's last `flush`.
pub struct Writer {
    messages: Sender<Message>,
    ledger: Arc<Ledger>,
    drain_thread: ThreadId,
    supply_thread: Thread,
    flush_waits: bool,
    /// The number of the latest failure that this writer has reported.
    reported: AtomicU64,
}

impl Writer {
    pub(super) fn new(
        messages: Sender<Message>,
        ledger: Arc<Ledger>,
        drain_thread: ThreadId,
        supply_thread: Thread,
    ) -> Self {
        Self {
            messages,
            ledger,
            drain_thread,
            supply_thread,
            flush_waits: true,
            reported: 0.into(),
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
        self.ledger.stats()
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
        Self { flush_waits: false, ..self }
    }

    pub(super) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Refuses all later records.
    pub(super) fn close(&self) {
        self.messages.close();
    }

    /// Whether the destination is calling, which must not wait for itself.
    pub(super) fn is_on_drain_thread(&self) -> bool {
        thread::current().id() == self.drain_thread
    }
}

fn shut_down() -> io::Error {
    io::Error::new(ErrorKind::BrokenPipe, "the log sink has shut down")
}

impl Write for &Writer {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        let len = record.len();
        if len > 0
            && let Some(backlog) = self.ledger.admit(len)
        {
            if backlog % STRIDE_BYTES + len as u64 >= STRIDE_BYTES {
                self.supply_thread.unpark();
            }
            if !record::send(record, &self.messages) {
                self.ledger.release(len);
                return Err(shut_down());
            }
        } else if self.messages.queue().engine.is_closing() {
            return Err(shut_down());
        } else if len > 0 {
            self.ledger.dropped(len);
        }
        Ok(len)
    }

    fn write_vectored(&mut self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        let mut record = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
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
        if self.is_on_drain_thread() {
            return Err(io::Error::new(ErrorKind::Deadlock, "a log destination flushed its sink"));
        }
        let (reply, replied) = channel::unbounded();
        self.messages.send(Message::Flush(reply)).map_err(|_| shut_down())?;
        match replied.recv().map_err(|_| shut_down())? {
            Some(failure) if self.reported.fetch_max(failure.number, SeqCst) < failure.number => {
                Err(failure.report(&self.ledger))
            }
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

#[cfg(feature = "tracing")]
impl<'a> tracing_subscriber::fmt::MakeWriter<'a> for Writer {
    type Writer = &'a Self;

    fn make_writer(&'a self) -> &'a Self {
        self
    }
}

impl Clone for Writer {
    fn clone(&self) -> Self {
        Self {
            messages: self.messages.clone(),
            ledger: self.ledger.clone(),
            supply_thread: self.supply_thread.clone(),
            reported: self.reported.load(SeqCst).into(),
            ..*self
        }
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
