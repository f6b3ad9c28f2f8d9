//! A log sink that neither blocks its callers nor drops their records.
//!
//! [`non_blocking`] replaces `tracing_appender::non_blocking`. Callers queue their records, and a
//! background thread writes them to any [`io::Write`] in batches.
//!
//! ```
//! use std::io::Write;
//!
//! let (mut writer, guard) = wcq_unbounded::sink::non_blocking(std::io::stdout());
//! writeln!(writer, "{} + {} = {}", 1, 2, 1 + 2)?;
//! drop(guard); // Writes what is left, and flushes.
//! assert!(writeln!(writer, "too late").is_err());
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! With the feature `tracing`, [`Writer`] implements `tracing_subscriber::fmt::MakeWriter`. For a
//! logger that flushes after each record, as env_logger does, use [`Writer::ignoring_flush`].

mod batch;
mod drain;
mod guard;
mod record;
mod stats;
mod supply;
mod writer;

use std::boxed::Box;
use std::sync::Arc;
use std::{io, thread};

use self::drain::{Drain, Failure};
pub use self::guard::Guard;
use self::record::Message;
use self::stats::Ledger;
pub use self::stats::Stats;
pub use self::writer::Writer;
use crate::engine::Tuning;
use crate::{Queue, channel};

/// Room for 2,048 messages, so that few writes have to link a segment.
const SEGMENT_BYTES: usize = 288 << 10;

/// Starts a sink that writes to `destination`, with no cap on its backlog.
///
/// Keep the guard for as long as records are written: `let (writer, _) = …` drops it at once.
///
/// # Panics
/// If a background thread cannot be started. [`Builder::spawn`] returns that error.
///
/// ```
/// use std::io::Write;
///
/// let (mut writer, _guard) = wcq_unbounded::sink::non_blocking(std::io::stderr());
/// writer.write_all(b"started\n")?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[must_use = "the sink shuts down when its guard is dropped"]
pub fn non_blocking<W: io::Write + Send + 'static>(destination: W) -> (Writer, Guard) {
    Builder::new().spawn(destination).expect("failed to start the log sink's thread")
}

/// Starts a sink with other than the default settings.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    max_backlog_bytes: Option<usize>,
}

impl Builder {
    /// The settings of [`non_blocking`].
    ///
    /// ```
    /// assert!(wcq_unbounded::sink::Builder::new().spawn(std::io::sink()).is_ok());
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    /// Drops, and counts, each record that would take the backlog over this many bytes.
    ///
    /// The write still returns `Ok`. The cap counts the records' own bytes, not their overhead.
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

    /// Starts the background threads.
    ///
    /// # Errors
    /// If the operating system refuses a thread.
    ///
    /// ```
    /// let (writer, _guard) = wcq_unbounded::sink::Builder::new().spawn(std::io::sink())?;
    /// assert_eq!(writer.stats().backlog_bytes, 0);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn spawn<W: io::Write + Send + 'static>(
        &self,
        destination: W,
    ) -> io::Result<(Writer, Guard)> {
        let tuning = Tuning { max_segment_bytes: SEGMENT_BYTES, ..Tuning::DEFAULT };
        let (sender, receiver) = channel::over(Queue::with_tuning(tuning));
        let ledger = Arc::new(Ledger::new(self.max_backlog_bytes));
        let named = |name: &str| thread::Builder::new().name(name.into());
        let drain = Drain::new(receiver, ledger.clone());
        let drain = named("wcq-sink").spawn(move || drain.run(Box::new(destination)))?;
        let shared = (sender.clone(), ledger.clone());
        let supply = named("wcq-sink-supply").spawn(move || supply::run(&shared.0, &shared.1))?;
        let writer = Writer::new(sender, ledger, drain.thread().id(), supply.thread().clone());
        Ok((writer.clone(), Guard::new(writer, drain, supply)))
    }
}
