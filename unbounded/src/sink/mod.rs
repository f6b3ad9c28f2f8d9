//! A log sink that neither blocks its callers nor drops their records.
//!
//! [`non_blocking()`] replaces `tracing_appender::non_blocking`. Callers queue their records, and a
//! background thread writes them to any [`io::Write`]. The module
//! [`non_blocking`](mod@non_blocking) has the rest of tracing-appender's names.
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
mod builder;
mod destination;
mod drain;
mod failure;
mod fork;
mod guard;
mod limit;
mod manner;
pub mod non_blocking;
mod notice;
mod record;
mod shared;
#[cfg(wcq_sim)]
pub(crate) mod simulated;
mod stats;
#[cfg(feature = "tracing")]
mod subscriber;
mod supply;
mod writer;

use std::io;

pub use self::builder::Builder;
pub use self::failure::Unwritten;
pub use self::guard::Guard;
#[doc(no_inline)]
pub use self::non_blocking::{ErrorCounter, NonBlocking, NonBlockingBuilder, WorkerGuard};
pub use self::stats::Stats;
pub use self::writer::Writer;

/// Starts a sink that writes to `destination`, with no cap on its backlog.
///
/// Keep the guard for as long as records are written: `let (writer, _) = …` drops it at once.
///
/// # Panics
/// If the background thread cannot be started. [`Builder::spawn`] returns that error.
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
    Builder::new().finish(destination)
}
