//! Shutting a sink down.

use std::io::{self, Write};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;
use std::{fmt, mem};

use super::failure::{self, Failure};
use super::shared::{Refusal, Shared};
use super::{Stats, notice};
use crate::channel::{Receiver, RecvTimeoutError};

/// Keeps a sink running.
///
/// Dropping it refuses later records, waits until all that was accepted has been written, and then
/// flushes and drops the destination. If the destination ever failed, it says so on standard
/// error; [`finish`](Self::finish) returns that error instead. In a forked child it does nothing.
///
/// The wait has no time limit unless [`Builder::shutdown_timeout`](super::Builder::shutdown_timeout)
/// sets one, so a destination that blocks for ever blocks the drop too. One that says nothing but
/// `WouldBlock` for ten seconds of that wait has failed.
#[must_use = "the sink shuts down when its guard is dropped"]
pub struct Guard {
    shared: Arc<Shared>,
    /// The draining thread, and what it sends as it ends.
    drain: Option<(JoinHandle<()>, Receiver<Option<Failure>>)>,
    limit: Option<Duration>,
}

impl Guard {
    pub(super) fn new(
        shared: Arc<Shared>,
        thread: JoinHandle<()>,
        outcome: Receiver<Option<Failure>>,
        limit: Option<Duration>,
    ) -> Self {
        Self { shared, drain: Some((thread, outcome)), limit }
    }

    /// The sink's backlog and losses, for when a logger owns the [`Writer`](super::Writer).
    ///
    /// ```
    /// let (_writer, guard) = wcq_unbounded::sink::non_blocking(std::io::sink());
    /// assert_eq!(guard.stats().dropped_records, 0);
    /// ```
    pub fn stats(&self) -> Stats {
        self.shared.ledger.stats()
    }

    /// Shuts the sink down as dropping the guard does, and returns its final counts.
    ///
    /// # Errors
    /// If the destination ever failed, with the latest failure's kind, or if the builder's time
    /// limit passes. The error holds an [`Unwritten`](super::Unwritten), which has the counts. It
    /// also fails in a forked child.
    ///
    /// ```
    /// use std::io::{Cursor, Write};
    ///
    /// let (mut writer, guard) = wcq_unbounded::sink::non_blocking(Cursor::new([0; 4]));
    /// writer.write_all(b"too long")?;
    /// assert!(guard.finish().is_err());
    /// assert_eq!(writer.stats().unwritten_records, 1);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn finish(mut self) -> io::Result<Stats> {
        self.shut_down().map(|()| self.stats())
    }

    /// [`finish`](Self::finish) with this time limit, in place of the builder's.
    ///
    /// When the limit passes, the backlog is counted as not written and the destination gets no
    /// further call. A call that is under way cannot be stopped, so its records may still arrive.
    /// A `flush` that is waiting fails at once. The thread ends, and drops the destination, once
    /// that call returns.
    ///
    /// # Errors
    /// As for `finish`. A limit that has passed is of the kind `TimedOut`.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let (_writer, guard) = wcq_unbounded::sink::non_blocking(std::io::stdout());
    /// if let Err(error) = guard.finish_timeout(Duration::from_secs(2)) {
    ///     eprintln!("{error}");
    /// }
    /// ```
    pub fn finish_timeout(mut self, limit: Duration) -> io::Result<Stats> {
        self.limit = Some(limit);
        self.finish()
    }

    fn shut_down(&mut self) -> io::Result<()> {
        let Some((thread, outcome)) = self.drain.take() else { return Ok(()) };
        if !self.shared.process.is_current() {
            // The thread is not in this process, and a new one may have been given its handle.
            mem::forget((thread, outcome));
            return Err(Refusal::Forked.into());
        }
        if self.limit.is_some() {
            self.shared.set_time_limit();
        }
        self.shared.close();
        if self.shared.is_drained_here() {
            return Ok(());
        }
        let limit = self.limit.unwrap_or(Duration::MAX);
        let outcome = match outcome.recv_timeout(limit) {
            Ok(None) => Ok(()),
            Ok(Some(failure)) => Err(failure.report(self.stats())),
            Err(RecvTimeoutError::Disconnected) => {
                Err(io::Error::other("the log sink's thread panicked"))
            }
            Err(RecvTimeoutError::Timeout) => {
                self.shared.write_off();
                return Err(failure::out_of_time(limit, self.stats()));
            }
        };
        let _ = thread.join();
        outcome
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        match self.shut_down() {
            Ok(()) => {}
            // The parent still writes all that was accepted.
            Err(_) if !self.shared.process.is_current() => {}
            Err(error) if self.limit.is_some() => notice::print(&error, notice::PATIENCE),
            Err(error) => drop(writeln!(io::stderr(), "{error}")),
        }
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
