//! Destinations for the tests.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, mpsc};

use wcq_unbounded::sink::{Builder, Guard, Unwritten, Writer, non_blocking};

/// What a destination has taken, and how much of that it has flushed.
#[derive(Clone, Default)]
pub struct File(Arc<Mutex<(Vec<u8>, usize)>>);

impl File {
    pub fn flushed(&self) -> Vec<u8> {
        let (bytes, flushed) = &*self.0.lock().unwrap();
        bytes[..*flushed].to_vec()
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.flushed()).unwrap()
    }

    /// Its text once every destination that is behind it has been dropped.
    pub fn final_text(&self) -> String {
        wait_until(|| Arc::strong_count(&self.0) == 1);
        String::from_utf8(self.0.lock().unwrap().0.clone()).unwrap()
    }

    /// A destination that takes as many bytes of each write as `takes` says.
    pub fn behind<F: FnMut(&[u8]) -> io::Result<usize>>(&self, takes: F) -> Scripted<F> {
        Scripted(self.clone(), takes)
    }
}

pub struct Scripted<F>(File, F);

impl<F: FnMut(&[u8]) -> io::Result<usize>> Write for Scripted<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = self.1(bytes)?.min(bytes.len());
        self.0.0.lock().unwrap().0.extend(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        let (bytes, flushed) = &mut *self.0.0.lock().unwrap();
        *flushed = bytes.len();
        Ok(())
    }
}

pub fn sink(
    takes: impl FnMut(&[u8]) -> io::Result<usize> + Send + 'static,
) -> (File, Writer, Guard) {
    let file = File::default();
    let (writer, guard) = non_blocking(file.behind(takes));
    (file, writer, guard)
}

pub fn all(bytes: &[u8]) -> io::Result<usize> {
    Ok(bytes.len())
}

/// A destination's script that blocks until the sender is dropped.
pub fn gate() -> (mpsc::Sender<()>, impl FnMut(&[u8]) -> io::Result<usize>) {
    let (gate, opened) = mpsc::channel();
    (gate, move |bytes: &[u8]| opened.recv().map_or_else(|_| all(bytes), |()| unreachable!()))
}

/// Settings under which any destination gets `write`, with up to so many bytes.
pub fn joining(bytes: usize) -> Builder {
    Builder::new().max_batch_bytes(bytes)
}

/// This crate, or the one that it replaces.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Crate {
    Ours,
    Appender,
}

pub const BOTH: [Crate; 2] = [Crate::Ours, Crate::Appender];

pub struct Sink {
    pub writer: Box<dyn Write + Send>,
    /// Drops the guard, which may give up on the destination, and counts the lost lines.
    pub end: Box<dyn FnOnce() -> usize>,
}

/// Starts a sink of either crate, with the same settings.
macro_rules! start {
    (@with $builder:ty, $destination:expr $(, $setting:ident($value:expr))*) => {{
        let (writer, guard) = <$builder>::default()$(.$setting($value))*.finish($destination);
        let counter = writer.error_counter();
        let end = move || {
            drop(guard);
            counter.dropped_lines()
        };
        $crate::support::Sink { writer: Box::new(writer), end: Box::new(end) }
    }};
    ($which:expr, $destination:expr $(, $setting:ident($value:expr))*) => {
        match $which {
            $crate::support::Crate::Ours => {
                start!(@with wcq_unbounded::sink::Builder, $destination $(, $setting($value))*)
            }
            $crate::support::Crate::Appender => start!(
                @with tracing_appender::non_blocking::NonBlockingBuilder,
                $destination $(, $setting($value))*
            ),
        }
    };
}

pub(crate) use start;

/// Starts a sink, and holds its thread in a flush until the sender is dropped. All that is written
/// meanwhile is then waiting at once, so the batches are the same in every run.
pub fn held<W: Write + Send + 'static>(
    builder: Builder,
    destination: W,
) -> (mpsc::Sender<()>, Writer, Guard) {
    struct Held<W>(W, Option<(mpsc::Sender<()>, mpsc::Receiver<()>)>);

    impl<W: Write> Write for Held<W> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            if self.1.is_some() { all(bytes) } else { self.0.write(bytes) }
        }

        fn flush(&mut self) -> io::Result<()> {
            let Some((arrive, opened)) = self.1.take() else { return self.0.flush() };
            drop(arrive);
            opened.recv().unwrap_err();
            Ok(())
        }
    }

    let ((gate, opened), (arrive, arrived)) = (mpsc::channel(), mpsc::channel());
    let (mut writer, guard) = builder.finish(Held(destination, Some((arrive, opened))));
    writer.write_all(b"-").unwrap();
    arrived.recv().unwrap_err();
    (gate, writer, guard)
}

pub fn wait_until(mut holds: impl FnMut() -> bool) {
    while !holds() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// A line of 100 bytes.
pub fn line(number: usize) -> String {
    format!("{number:099}\n")
}

pub fn lines(numbers: impl IntoIterator<Item = usize>) -> String {
    numbers.into_iter().map(line).collect()
}

pub fn write_lines(mut writer: impl Write, numbers: impl IntoIterator<Item = usize>) {
    numbers.into_iter().for_each(|number| writer.write_all(line(number).as_bytes()).unwrap());
}

/// The records and bytes that an error says were not written.
pub fn unwritten(error: io::Error) -> (u64, u64) {
    let unwritten: Unwritten = error.downcast().unwrap();
    (unwritten.records, unwritten.bytes)
}
