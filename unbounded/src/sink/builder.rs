//! A sink's settings, and starting it.

use std::boxed::Box;
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::string::String;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::drain::Drain;
use super::non_blocking::DEFAULT_BUFFERED_LINES_LIMIT;
use super::shared::Shared;
use super::stats::{Amount, AtCap, Ledger};
use super::supply::Supply;
use super::{Guard, Writer, manner};
use crate::Tuning;
use crate::channel;

/// A segment has room for 2,048 messages, so that few writes have to link one. A pause under
/// contention would be the longest part of a write.
pub(super) const TUNING: Tuning =
    Tuning { max_segment_bytes: 288 << 10, pauses: false, ..Tuning::DEFAULT };

/// Starts a sink with other than the default settings.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    max_backlog_bytes: Option<usize>,
    max_backlog_records: Option<usize>,
    is_lossy: Option<bool>,
    max_batch_bytes: Option<usize>,
    shutdown_timeout: Option<Duration>,
    thread_name: Option<String>,
}

impl Builder {
    /// The settings of [`non_blocking`](super::non_blocking()).
    ///
    /// ```
    /// assert!(wcq_unbounded::sink::Builder::new().spawn(std::io::sink()).is_ok());
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    /// Drops, and counts, each record that would take the backlog over this many bytes.
    ///
    /// The write still returns `Ok`. With [`lossy(false)`](Self::lossy) it waits instead. The cap
    /// counts the records' own bytes, not their overhead.
    ///
    /// ```
    /// use std::io::Write;
    ///
    /// let builder = wcq_unbounded::sink::Builder::new().max_backlog_bytes(4);
    /// let (mut writer, _guard) = builder.spawn(std::io::sink())?;
    /// writer.write_all(b"too long")?;
    /// assert_eq!(writer.stats().dropped_records, 1);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn max_backlog_bytes(mut self, bytes: usize) -> Self {
        self.max_backlog_bytes = Some(bytes);
        self
    }

    /// Drops, and counts, each record that would take the backlog over this many records.
    ///
    /// The write still returns `Ok`. With [`lossy(false)`](Self::lossy) it waits instead. A record
    /// is in the backlog until the destination has taken it, so a limit of 0 is taken as 1.
    ///
    /// ```
    /// let builder = wcq_unbounded::sink::Builder::new().buffered_lines_limit(10_000);
    /// let (_writer, _guard) = builder.finish(std::io::stdout());
    /// ```
    pub fn buffered_lines_limit(mut self, records: usize) -> Self {
        self.max_backlog_records = Some(records.max(1));
        self
    }

    /// Sets whether records may be dropped to bound the backlog. By default only a cap drops any.
    ///
    /// With `true`, a sink that was given no cap has one of [`DEFAULT_BUFFERED_LINES_LIMIT`]
    /// records. With `false`, a write that would pass a cap waits for room, or fails if the sink
    /// shuts down first. With no cap it never waits.
    ///
    /// ```
    /// use std::io::Write;
    ///
    /// let builder = wcq_unbounded::sink::Builder::new().buffered_lines_limit(1).lossy(false);
    /// let (mut writer, guard) = builder.finish(std::io::sink());
    /// (0..1000).try_for_each(|number| writeln!(writer, "{number}"))?;
    /// assert_eq!(guard.finish()?.dropped_records, 0);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn lossy(mut self, is_lossy: bool) -> Self {
        self.is_lossy = Some(is_lossy);
        self
    }

    /// Joins waiting records into one `write` of up to this many bytes. A longer record goes alone,
    /// so with 0 every record does.
    ///
    /// Large batches are faster, but the destination no longer sees where each record ends. By
    /// default only the standard library's files, pipes and streams get batches, of no more than a
    /// pipe keeps whole, and a writer of any other type gets one `write_all` for each record.
    ///
    /// Setting this also says that the counts from the destination's `write` are true. A `Tee` still
    /// gets `write_all`.
    ///
    /// ```
    /// let builder = wcq_unbounded::sink::Builder::new().max_batch_bytes(64 << 10);
    /// let (_writer, _guard) = builder.finish(std::io::sink());
    /// ```
    pub fn max_batch_bytes(mut self, bytes: usize) -> Self {
        self.max_batch_bytes = Some(bytes);
        self
    }

    /// Gives [`Guard::finish`], and dropping the guard, the time limit of [`Guard::finish_timeout`].
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let builder = wcq_unbounded::sink::Builder::new().shutdown_timeout(Duration::from_secs(1));
    /// let (_writer, _guard) = builder.finish(std::io::stdout());
    /// ```
    pub fn shutdown_timeout(mut self, limit: Duration) -> Self {
        self.shutdown_timeout = Some(limit);
        self
    }

    /// Names the thread that calls the destination. The default is `wcq-sink`.
    ///
    /// ```
    /// let builder = wcq_unbounded::sink::Builder::new().thread_name("audit-log");
    /// let (_writer, _guard) = builder.finish(std::io::stdout());
    /// ```
    pub fn thread_name(mut self, name: &str) -> Self {
        self.thread_name = Some(name.into());
        self
    }

    /// Starts the background thread.
    ///
    /// # Errors
    /// If the operating system refuses a thread, or its name has a NUL byte.
    ///
    /// ```
    /// let (writer, _guard) = wcq_unbounded::sink::Builder::new().spawn(std::io::sink())?;
    /// assert_eq!(writer.stats().backlog_bytes, 0);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn spawn<W: Write + Send + 'static>(&self, destination: W) -> io::Result<(Writer, Guard)> {
        let name = self.thread_name.as_deref().unwrap_or("wcq-sink");
        if name.contains('\0') {
            return Err(io::Error::new(ErrorKind::InvalidInput, "thread_name has a NUL byte"));
        }
        let (sender, receiver) = channel::with_tuning(None, TUNING);
        let shared = Arc::new(Shared::new(sender, self.ledger(), Supply::new(name))?);
        let (tell, outcome) = channel::unbounded();
        let manner = manner::choose(&destination, self.max_batch_bytes);
        let held = shared.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            held.drain_here();
            let drain = Drain::new(receiver, held.clone(), Box::new(destination), manner);
            // The destination's errors and panics have code of their own, which may panic too.
            let ended = catch_unwind(AssertUnwindSafe(|| drain.run()));
            if ended.is_err() {
                held.write_off();
            }
            held.supply.stop();
            if let Ok(failure) = ended {
                let _ = tell.send(failure);
            }
        })?;
        let writer = Writer::of(shared.clone());
        Ok((writer, Guard::new(shared, thread, outcome, self.shutdown_timeout)))
    }

    /// [`spawn`](Self::spawn) under the name that tracing-appender gives it.
    ///
    /// # Panics
    /// Where `spawn` returns an error.
    ///
    /// ```
    /// let (_writer, _guard) = wcq_unbounded::sink::Builder::new().finish(std::io::stdout());
    /// ```
    #[must_use = "the sink shuts down when its guard is dropped"]
    pub fn finish<W: Write + Send + 'static>(self, destination: W) -> (Writer, Guard) {
        self.spawn(destination).expect("failed to start the log sink's thread")
    }

    fn ledger(&self) -> Ledger {
        let (records, bytes) =
            match (self.is_lossy, self.max_backlog_records, self.max_backlog_bytes) {
                (Some(true), None, None) => (Some(DEFAULT_BUFFERED_LINES_LIMIT), None),
                (_, records, bytes) => (records, bytes),
            };
        let widen = |cap: Option<usize>| cap.map_or(u64::MAX, |cap| cap as u64);
        let at_cap = if self.is_lossy == Some(false) { AtCap::Wait } else { AtCap::Drop };
        Ledger::new(Amount { records: widen(records), bytes: widen(bytes) }, at_cap)
    }
}
