//! How a destination is called, which depends on what is known of it.
//!
//! `write` tells how much was taken, so the sink can go on from there. But only `write_all` is right
//! for every writer: one that copies to two others has no true count to give.

use std::any::Any;
use std::boxed::Box;
use std::cell::Cell;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Stderr, Stdout, Write};
use std::net::TcpStream;
use std::process::ChildStdin;
use std::sync::Arc;

/// The longest write that a pipe keeps apart from those of its other writers.
pub const PIPE_BUF: usize =
    if cfg!(any(target_os = "linux", target_os = "android")) { 4096 } else { 512 };

/// Which method gets the records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    /// `write`, which is known to be exact.
    Exact,
    /// `write_all`, until the writer says `WouldBlock`.
    Unknown,
    /// `write` is needed, so the next call asks whether the writer [`fans_out`].
    InQuestion,
    /// `write`, which is taken at its word.
    Trusted,
    /// `write_all`, and never twice with the same bytes.
    FansOut,
}

/// The manner to begin with, and how many bytes of records may be joined for one call.
pub fn choose(destination: &dyn Any, max_batch_bytes: Option<usize>) -> (Manner, usize) {
    match (is_stream(destination), max_batch_bytes) {
        (Some(_), Some(bytes)) => (Manner::Exact, bytes),
        (Some(is_stream), None) => (Manner::Exact, if is_stream { PIPE_BUF } else { 0 }),
        (None, Some(bytes)) => (Manner::InQuestion, bytes),
        (None, None) => (Manner::Unknown, 0),
    }
}

/// Whether the writer passes each call to several others, as tracing-subscriber's `Tee` does.
///
/// Each of them then formats a value for itself, even behind a `Box`. This value has no text.
pub fn fans_out(writer: &mut dyn Write) -> bool {
    struct Counted(Cell<usize>);

    impl fmt::Display for Counted {
        fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0.set(self.0.get() + 1);
            Ok(())
        }
    }

    let formatted = Counted(Cell::new(0));
    let _: io::Result<()> = write!(writer, "{formatted}");
    formatted.0.get() > 1
}

/// Whether its reader cannot tell where a write ends. `None` if its type is not one of these.
fn is_stream(destination: &dyn Any) -> Option<bool> {
    #[cfg(unix)]
    if find::<std::os::unix::net::UnixStream>(destination).is_some() {
        return Some(true);
    }
    None.or_else(|| find::<File>(destination).map(is_file_or_pipe))
        .or_else(|| find::<Arc<File>>(destination).map(is_file_or_pipe))
        .or_else(|| find::<Stdout>(destination).map(is_file_or_pipe))
        .or_else(|| find::<Stderr>(destination).map(is_file_or_pipe))
        .or_else(|| find::<ChildStdin>(destination).map(is_file_or_pipe))
        .or_else(|| find::<TcpStream>(destination).map(|_| true))
}

fn find<T: Write + 'static>(destination: &dyn Any) -> Option<&T> {
    let boxed = || destination.downcast_ref::<Box<T>>().map(Box::as_ref);
    let buffered = || destination.downcast_ref().map(BufWriter::get_ref);
    destination.downcast_ref().or_else(boxed).or_else(buffered)
}

/// A socket or a device, such as `/dev/kmsg`, may make one message of each write.
#[cfg(all(unix, not(miri)))]
fn is_file_or_pipe(handle: &impl std::os::fd::AsFd) -> bool {
    use std::mem::ManuallyDrop;
    use std::os::fd::{AsRawFd, FromRawFd};
    use std::os::unix::fs::FileTypeExt;

    // Closing a copy of the descriptor would release the process's locks on the file.
    // SAFETY: the descriptor is borrowed, so it is open, and this file never closes it.
    let file = ManuallyDrop::new(unsafe { File::from_raw_fd(handle.as_fd().as_raw_fd()) });
    file.metadata().is_ok_and(|about| about.is_file() || about.file_type().is_fifo())
}

#[cfg(any(not(unix), miri))]
fn is_file_or_pipe<T>(_: &T) -> bool {
    false
}
