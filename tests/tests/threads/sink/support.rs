//! Destinations for the tests.

use std::io::{self, IoSlice, Write};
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

/// A destination that takes all the slices of a call as one write, as a file does.
pub struct Gathering<W>(pub W);

impl<W: Write> Write for Gathering<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.0.write(&slices.iter().map(|slice| &**slice).collect::<Vec<_>>().concat())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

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

        fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
            self.0.write_vectored(slices)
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
