//! How a sink says that records were not written.

use std::io::{self, ErrorKind};
use std::string::{String, ToString};
use std::time::Duration;
use std::{error, fmt, format};

use super::Stats;

/// A failure of the destination.
#[derive(Clone)]
pub struct Failure {
    /// Counts from one.
    pub number: u64,
    kind: ErrorKind,
    cause: String,
    /// The rest of a torn record, which is still in the backlog.
    torn_bytes: u64,
}

impl Failure {
    pub fn new(number: u64, error: &io::Error) -> Self {
        Self { number, kind: error.kind(), cause: error.to_string(), torn_bytes: 0 }
    }

    pub fn with_torn(&self, bytes: usize) -> Self {
        Self { torn_bytes: bytes as u64, ..self.clone() }
    }

    pub fn report(&self, stats: Stats) -> io::Error {
        let records = stats.unwritten_records + u64::from(self.torn_bytes > 0);
        let bytes = stats.unwritten_bytes + self.torn_bytes;
        io::Error::new(self.kind, Unwritten { records, bytes, reason: self.to_string() })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the log destination failed: {}", self.cause)
    }
}

/// The error of a shutdown whose time limit has passed.
pub fn out_of_time(limit: Duration, stats: Stats) -> io::Error {
    let reason = format!("the log sink did not shut down within {limit:?}");
    let (records, bytes) = (stats.unwritten_records, stats.unwritten_bytes);
    io::Error::new(ErrorKind::TimedOut, Unwritten { records, bytes, reason })
}

/// How much a sink has not written. It is inside the [`io::Error`] that reports a failed
/// destination or a time limit that has passed.
///
/// ```
/// use std::io::{Cursor, Write};
/// use wcq_unbounded::sink::{Unwritten, non_blocking};
///
/// let (mut writer, guard) = non_blocking(Cursor::new([0; 4]));
/// writer.write_all(b"too long")?;
/// let unwritten: Unwritten = guard.finish().unwrap_err().downcast()?;
/// assert_eq!((unwritten.records, unwritten.bytes), (1, 8));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Unwritten {
    /// The accepted records that the destination has not taken, in whole or in part.
    pub records: u64,
    /// Their bytes that it has not taken. All that a failed `write_all` was given are counted.
    pub bytes: u64,
    reason: String,
}

impl fmt::Display for Unwritten {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { records, bytes, reason } = self;
        if *records == 0 {
            write!(f, "{reason}; the destination took every record, but may not have stored them")
        } else {
            write!(f, "{reason}; {records} records ({bytes} bytes) were not written")
        }
    }
}

impl error::Error for Unwritten {}
