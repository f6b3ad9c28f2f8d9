//! Shutting a sink down.

use std::io::{self, Write};
use std::thread::JoinHandle;

use super::{Failure, Stats, Writer};

/// Keeps a sink running.
///
/// Dropping it refuses later records, waits until all that was accepted has been written, and then
/// flushes and drops the destination. If the destination ever failed, it says so on standard
/// error; [`finish`](Self::finish) returns that error instead.
///
/// The wait has no time limit, so a destination that blocks for ever blocks the drop too.
#[derive(Debug)]
#[must_use = "the sink shuts down when its guard is dropped"]
pub struct Guard {
    writer: Writer,
    threads: Option<(JoinHandle<Option<Failure>>, JoinHandle<()>)>,
}

impl Guard {
    pub(super) fn new(
        writer: Writer,
        drain: JoinHandle<Option<Failure>>,
        supply: JoinHandle<()>,
    ) -> Self {
        Self { writer, threads: Some((drain, supply)) }
    }

    /// The sink's backlog and losses, for when a logger owns the [`Writer`].
    ///
    /// ```
    /// let (_writer, guard) = wcq_unbounded::sink::non_blocking(std::io::sink());
    /// assert_eq!(guard.stats().dropped_records, 0);
    /// ```
    pub fn stats(&self) -> Stats {
        self.writer.stats()
    }

    /// Shuts the sink down as dropping the guard does, and returns its final counts.
    ///
    /// # Errors
    /// If the destination ever failed. The error has the latest failure's kind, and its text says
    /// how much was not written.
    ///
    /// ```
    /// use std::io::{Cursor, Write};
    ///
    /// let (mut writer, guard) = wcq_unbounded::sink::non_blocking(Cursor::new([0; 4]));
    /// writer.write_all(b"too long")?;
    /// assert!(guard.finish().is_err());
    /// assert_eq!(writer.stats().unwritten_bytes, 4);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn finish(mut self) -> io::Result<Stats> {
        self.shut_down().map(|()| self.stats())
    }

    fn shut_down(&mut self) -> io::Result<()> {
        self.writer.close();
        let Some((drain, supply)) = self.threads.take() else { return Ok(()) };
        supply.thread().unpark();
        if self.writer.is_on_drain_thread() {
            return Ok(());
        }
        match supply.join().and(drain.join()) {
            Ok(None) => Ok(()),
            Ok(Some(failure)) => Err(failure.report(self.writer.ledger())),
            Err(_) => Err(io::Error::other("a thread of the log sink panicked")),
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            let _ = writeln!(io::stderr(), "{error}");
        }
    }
}
