//! A writer that works under tracing-appender works here, boxed or not.

use std::io::{self, ErrorKind, Write};

use tracing_subscriber::fmt::writer::Tee;

use super::support::{BOTH, Crate, File, Sink, all, joining, lines, start, unwritten, write_lines};

/// Writes 1,000 lines to `destination`, and returns how many were counted as lost.
fn lost(which: Crate, is_boxed: bool, destination: impl Write + Send + 'static) -> usize {
    let Sink { writer, end } = if is_boxed {
        start!(which, Box::new(destination) as Box<dyn Write + Send>)
    } else {
        start!(which, destination)
    };
    write_lines(writer, 0..1000);
    end()
}

fn each_way() -> impl Iterator<Item = (Crate, bool)> {
    BOTH.into_iter().flat_map(|which| [(which, false), (which, true)])
}

/// Takes part of each write, as a compressor may.
fn short(_: &[u8]) -> io::Result<usize> {
    Ok(30)
}

#[test]
fn both_halves_of_a_tee_get_every_byte_when_one_takes_less() {
    for (which, is_boxed) in each_way() {
        let (one, other) = (File::default(), File::default());
        assert_eq!(lost(which, is_boxed, Tee::new(one.behind(all), other.behind(short))), 0);
        assert!([one, other].iter().all(|file| file.final_text() == lines(0..1000)), "{which:?}");
    }
}

#[test]
fn a_tee_with_a_stalled_half_repeats_nothing_in_the_other() {
    for (which, is_boxed) in each_way() {
        let (file, stalled, mut calls) = (File::default(), File::default(), 0..);
        let stalling = stalled.behind(move |bytes| match calls.next() {
            Some(100..130) => Err(ErrorKind::WouldBlock.into()),
            _ => all(bytes),
        });
        let lost = lost(which, is_boxed, Tee::new(file.behind(all), stalling));
        assert!(file.final_text() == lines(0..1000), "{which:?}");
        assert!(stalled.final_text() == lines((0..100).chain(130..1000)), "{which:?}");
        assert_eq!(lost, if which == Crate::Ours { 30 } else { 0 });
    }
}

#[test]
fn a_writer_that_works_only_through_write_all_gets_one_for_each_record() {
    struct Quoting<W>(W);

    impl<W: Write> Write for Quoting<W> {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(ErrorKind::Unsupported.into())
        }

        fn write_all(&mut self, record: &[u8]) -> io::Result<()> {
            self.0.write_all(&[b"> ", record].concat())
        }

        fn flush(&mut self) -> io::Result<()> {
            self.0.flush()
        }
    }

    let quoted: String = (0..1000).map(|number| format!("> {}", lines([number]))).collect();
    for (which, is_boxed) in each_way() {
        let file = File::default();
        assert_eq!(lost(which, is_boxed, Quoting(file.behind(all))), 0);
        assert!(file.final_text() == quoted, "{which:?}");
    }
}

#[test]
fn batches_for_a_tee_arrive_once_and_all_of_a_failed_one_is_counted() {
    let (file, failing, mut taken) = (File::default(), File::default(), 0..);
    let half = failing.behind(move |bytes| match taken.next() {
        Some(500) => Err(ErrorKind::StorageFull.into()),
        _ => short(bytes),
    });
    let tee: Box<dyn Write + Send> = Box::new(Tee::new(file.behind(all), half));
    let (writer, guard) = joining(1000).finish(tee);
    write_lines(writer, 0..1000);
    let (records, bytes) = unwritten(guard.finish().unwrap_err());
    assert!(file.text() == lines(0..1000));
    let missing = 100_000 - failing.text().len() as u64;
    assert!((1..=bytes).contains(&missing) && bytes == 100 * records && records <= 10);
}
