//! The sink under the names of `tracing_appender::non_blocking`.
//!
//! ```
//! // was: use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
//! use wcq_unbounded::sink::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
//!
//! let (writer, _guard): (NonBlocking, WorkerGuard) = NonBlockingBuilder::default()
//!     .lossy(true)
//!     .buffered_lines_limit(10_000)
//!     .thread_name("log")
//!     .finish(std::io::stdout());
//! assert_eq!(writer.error_counter().dropped_lines(), 0);
//! ```

use std::fmt;
use std::sync::Arc;

use super::stats::Ledger;

/// Another name for [`Writer`](super::Writer).
pub type NonBlocking = super::Writer;

/// Another name for [`Guard`](super::Guard).
pub type WorkerGuard = super::Guard;

/// Another name for [`Builder`](super::Builder).
pub type NonBlockingBuilder = super::Builder;

/// The cap of a sink that is [`lossy`](super::Builder::lossy), and was given no other.
pub const DEFAULT_BUFFERED_LINES_LIMIT: usize = 128_000;

/// Counts a sink's lost records, for [`Writer::error_counter`](super::Writer::error_counter).
#[derive(Clone)]
pub struct ErrorCounter(pub(super) Arc<Ledger>);

impl ErrorCounter {
    /// The sum of the dropped and the unwritten records in [`Stats`](super::Stats).
    ///
    /// ```
    /// let (writer, _guard) = wcq_unbounded::sink::non_blocking(std::io::sink());
    /// assert_eq!(writer.error_counter().dropped_lines(), 0);
    /// ```
    pub fn dropped_lines(&self) -> usize {
        let stats = self.0.stats();
        usize::try_from(stats.dropped_records + stats.unwritten_records).unwrap_or(usize::MAX)
    }

    /// How many writes were tried again after `WouldBlock`, at a destination of a type that the sink
    /// does not know. Only these can have repeated bytes.
    ///
    /// The first follows a `write_all`, which does not tell how much it took. The others follow a
    /// `write`, and repeat nothing if that takes nothing when it fails, as `io::Write` requires.
    ///
    /// ```
    /// let (writer, _guard) = wcq_unbounded::sink::non_blocking(std::io::sink());
    /// assert_eq!(writer.error_counter().retried_writes(), 0);
    /// ```
    pub fn retried_writes(&self) -> usize {
        usize::try_from(self.0.retries()).unwrap_or(usize::MAX)
    }
}

impl fmt::Debug for ErrorCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ErrorCounter").field(&self.dropped_lines()).finish()
    }
}
