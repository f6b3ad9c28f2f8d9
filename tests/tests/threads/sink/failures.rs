//! What a failing destination costs, and how that is reported.

use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex};

use wcq_unbounded::sink::{Builder, non_blocking};

use super::support::{File, all, gate, held, joining, lines, sink, unwritten, write_lines};

#[test]
fn one_failed_write_costs_one_counted_record() {
    for builder in [Builder::new(), joining(0), joining(64 << 10)] {
        let (file, mut calls) = (File::default(), 0);
        let destination = file.behind(move |bytes| {
            calls += 1;
            if calls == 2 { Err(ErrorKind::StorageFull.into()) } else { all(bytes) }
        });
        let (gate, writer, guard) = held(builder, destination);
        write_lines(&writer, 0..2000);
        drop(gate);
        let error = guard.finish().unwrap_err();
        assert_eq!((error.kind(), unwritten(error)), (ErrorKind::StorageFull, (1, 100)));
        assert_eq!((writer.stats().failures, writer.error_counter().dropped_lines()), (1, 1));
        let text = file.text();
        let lost = text.lines().zip(0..).position(|(line, nth)| line.parse() != Ok(nth)).unwrap();
        assert!(text == lines((0..2000).filter(|number| *number != lost)));
    }
}

#[test]
fn one_failure_within_a_record_costs_nothing() {
    let (file, mut answers) =
        (File::default(), [Ok(250), Err(ErrorKind::StorageFull.into())].into_iter());
    let destination = file.behind(move |bytes| answers.next().unwrap_or_else(|| all(bytes)));
    let (gate, writer, guard) = held(joining(4096), destination);
    write_lines(writer, 0..100);
    drop(gate);
    assert_eq!(unwritten(guard.finish().unwrap_err()), (0, 0));
    assert_eq!(file.text(), lines(0..100));
}

#[test]
fn whatever_fails_each_record_is_written_whole_or_counted() {
    for seed in 0..60 {
        let (file, mut rng) = (File::default(), fastrand::Rng::with_seed(seed));
        let destination = file.behind(move |_| match rng.u8(..8) {
            0 | 1 => Err(ErrorKind::StorageFull.into()),
            2 => Err(ErrorKind::Interrupted.into()),
            3 => Ok(100 * rng.usize(..4)),
            _ => Ok(rng.usize(1..400)),
        });
        let builder = joining([0, 700, 4096][seed as usize % 3]);
        let (gate, writer, guard) = held(builder, destination);
        write_lines(&writer, 0..300);
        drop(gate);
        let (records, bytes) = unwritten(guard.finish().unwrap_err());
        let text = file.text();
        let whole = &text[..text.len() / 100 * 100];
        let numbers: Vec<usize> = whole.lines().map(|line| line.parse().unwrap()).collect();
        assert!(numbers.is_sorted_by(|a, b| a < b) && whole == lines(numbers.clone()), "{seed}");
        assert_eq!((numbers.len() as u64 + records, text.len() as u64 + bytes), (300, 30_000));
        assert!(records <= writer.stats().failures && writer.stats().backlog_bytes == 0, "{seed}");
    }
}

#[test]
fn a_destination_that_always_fails_is_reported_and_holds_no_backlog() {
    type Fault = fn() -> io::Result<usize>;
    let faults: [(_, Fault, _); 5] = [
        (Builder::new(), || Err(ErrorKind::StorageFull.into()), ErrorKind::StorageFull),
        (Builder::new(), || Ok(0), ErrorKind::WriteZero),
        (joining(0), || Err(ErrorKind::StorageFull.into()), ErrorKind::StorageFull),
        (joining(0), || Ok(0), ErrorKind::WriteZero),
        (joining(0), || Err(ErrorKind::Interrupted.into()), ErrorKind::Other),
    ];
    for (builder, fault, kind) in faults {
        let (mut writer, guard) = builder.finish(File::default().behind(move |_| fault()));
        let mut other = writer.clone();
        (0..1000).for_each(|_| writer.write_all(b"abc").unwrap());
        assert_eq!(
            [writer.flush(), other.flush()].map(|flush| flush.unwrap_err().kind()),
            [kind; 2]
        );
        writer.flush().expect("each writer hears of a failure once");
        let stats = writer.stats();
        assert_eq!(
            (stats.backlog_bytes, stats.unwritten_records, stats.unwritten_bytes),
            (0, 1000, 3000)
        );
        let error = guard.finish().unwrap_err().to_string();
        assert!(error.ends_with("1000 records (3000 bytes) were not written"), "{error}");
    }
}

#[test]
fn a_destination_that_recovers_gets_the_rest_of_a_torn_record_first() {
    let room = Arc::new(Mutex::new(6));
    let left = room.clone();
    let file = File::default();
    let (mut writer, guard) = joining(0).finish(file.behind(move |bytes| {
        let mut left = left.lock().unwrap();
        let taken = bytes.len().min(*left);
        *left -= taken;
        if taken > 0 { Ok(taken) } else { Err(ErrorKind::StorageFull.into()) }
    }));
    ["one\n", "two\n", "lost\n"].iter().for_each(|line| write!(writer, "{line}").unwrap());
    assert!(writer.flush().unwrap_err().to_string().contains("2 records (7 bytes)"));
    *room.lock().unwrap() = 9;
    // With a cap, the rest could keep out every record that would prompt another try.
    while writer.stats().backlog_bytes > 0 {
        std::thread::yield_now();
    }
    ["four\n", "torn\n"].iter().for_each(|line| write!(writer, "{line}").unwrap());
    assert!(guard.finish().is_err());
    let stats = writer.stats();
    assert_eq!(file.text(), "one\ntwo\nfour\nto");
    assert_eq!((stats.unwritten_records, stats.unwritten_bytes, stats.backlog_bytes), (2, 8, 0));
}

#[test]
fn a_destination_that_panics_shuts_the_sink_down_and_is_reported() {
    let (gate, mut script) = gate();
    let (_, mut writer, guard) =
        sink(move |bytes| panic!("disk {} on fire", script(bytes)?.min(1)));
    (0..100_000).for_each(|_| writer.write_all(b"abc").unwrap());
    drop(gate);
    assert!(writer.flush().is_err());
    let error = guard.finish().unwrap_err().to_string();
    assert!(error.contains("disk 1 on fire; 100000 records (300000 bytes)"), "{error}");
    assert!(writer.write_all(b"abc").is_err());
    assert_eq!(writer.stats().backlog_bytes, 0);
}

#[test]
fn an_error_that_panics_when_it_is_shown_ends_every_wait_and_is_counted() {
    #[derive(Debug)]
    struct Shy;

    impl std::fmt::Display for Shy {
        fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            panic!("no text")
        }
    }

    impl std::error::Error for Shy {}

    let destination = File::default().behind(|_| Err(io::Error::other(Shy)));
    let (mut writer, guard) =
        Builder::new().buffered_lines_limit(1).lossy(false).finish(destination);
    writer.write_all(b"abc").unwrap();
    assert!(writer.write_all(b"waits").is_err() && writer.flush().is_err());
    assert!(guard.finish().unwrap_err().to_string().contains("panicked"));
    assert_eq!(writer.error_counter().dropped_lines(), 1);
}

#[test]
fn a_failed_flush_and_a_panic_in_drop_are_reported() {
    struct Sour;

    impl Write for Sour {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            all(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Err(ErrorKind::TimedOut.into())
        }
    }

    impl Drop for Sour {
        fn drop(&mut self) {
            panic!("no close");
        }
    }

    let (mut writer, guard) = non_blocking(Sour);
    assert_eq!(writer.flush().unwrap_err().kind(), ErrorKind::TimedOut);
    assert!(guard.finish().unwrap_err().to_string().contains("it panicked: no close"));
}
