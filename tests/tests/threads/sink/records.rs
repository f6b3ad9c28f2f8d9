//! What callers hand over arrives whole and in order, and they never wait for it.

use std::io::{ErrorKind, IoSlice, Write};

use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::sink::Builder;

use super::support::{File, all, gate, sink};

/// Lines come in one part, in several, and too long for parts.
fn half_line(number: usize) -> String {
    format!("{number} ").repeat(if number.is_multiple_of(5) { number % 101 + 1 } else { 1 })
}

#[test]
fn records_stay_whole_and_in_each_threads_order() {
    let (file, writer, guard) = sink(all);
    on_threads(4, |id| {
        let mut writer = writer.clone();
        for number in id * 20_000..(id + 1) * 20_000 {
            let half = half_line(number);
            match number % 3 {
                0 => writeln!(writer, "{half}{half}").unwrap(),
                1 => writer.write_all(format!("{half}{half}\n").as_bytes()).unwrap(),
                _ => {
                    let parts = [half.as_bytes(), half.as_bytes(), b"\n"].map(IoSlice::new);
                    assert_eq!(writer.write_vectored(&parts).unwrap(), 2 * half.len() + 1);
                }
            }
        }
    });
    drop(guard);
    let (text, mut order) = (file.text(), OrderCheck::new(4, 20_000));
    for line in text.lines() {
        let number = line.split(' ').next().unwrap().parse().unwrap();
        assert_eq!(line, half_line(number).repeat(2));
        order.see(number);
    }
    assert_eq!(text.lines().count(), 80_000);
}

#[test]
fn any_bytes_pass_unchanged_through_short_and_interrupted_writes() {
    let mut rng = fastrand::Rng::with_seed(1);
    let records = [0, 1, 116, 117, 118, 234, 936, 937, 300_000, 0, 64 << 10, 3]
        .map(|len| std::iter::repeat_with(|| rng.u8(..)).take(len).collect::<Vec<_>>());
    let (file, mut writer, guard) =
        sink(
            move |_| {
                if rng.bool() { Ok(rng.usize(1..50)) } else { Err(ErrorKind::Interrupted.into()) }
            },
        );
    records.iter().for_each(|record| assert_eq!(writer.write(record).unwrap(), record.len()));
    assert_eq!(guard.finish().unwrap(), Default::default());
    assert!(file.flushed() == records.concat());
}

#[test]
fn a_blocked_destination_blocks_no_write_and_shows_in_the_backlog() {
    let (gate, script) = gate();
    let (file, mut writer, _guard) = sink(script);
    (0..200_000).for_each(|_| writer.write_all(b"0123456789").unwrap());
    writer.clone().ignoring_flush().flush().unwrap();
    assert_eq!(writer.stats().backlog_bytes, 2_000_000);
    drop(gate);
    writer.flush().unwrap();
    assert_eq!((file.flushed().len(), writer.stats().backlog_bytes), (2_000_000, 0));
}

#[test]
fn an_idle_sink_flushes_its_destination_unasked() {
    let (file, mut writer, _guard) = sink(all);
    writer.write_all(b"line").unwrap();
    while file.flushed().is_empty() {
        std::thread::yield_now();
    }
    assert_eq!(file.text(), "line");
}

#[test]
fn the_cap_drops_and_counts_whole_records() {
    let (file, (gate, script)) = (File::default(), gate());
    let (mut writer, guard) =
        Builder::new().max_backlog_bytes(10).spawn(file.behind(script)).unwrap();
    for record in ["aaaa", "bbbb", "cccc", "dd", "e"] {
        writer.write_all(record.as_bytes()).unwrap();
    }
    drop(gate);
    writer.flush().unwrap();
    writer.write_all(b"ffff").unwrap();
    let stats = guard.finish().unwrap();
    assert_eq!(
        (file.text().as_str(), stats.dropped_records, stats.dropped_bytes),
        ("aaaabbbbddffff", 2, 5)
    );
    assert!(writer.write_all(b"late and too long").is_err());
}

#[test]
fn a_value_that_fails_to_format_leaves_no_partial_record() {
    let (file, mut writer, guard) = sink(all);
    assert!(write!(writer, "half {}", std::fmt::from_fn(|_| Err(std::fmt::Error))).is_err());
    drop(guard);
    assert_eq!(file.text(), "");
}

#[test]
fn racing_writers_never_take_the_backlog_over_a_cap() {
    for builder in
        [Builder::new().buffered_lines_limit(500), Builder::new().max_backlog_bytes(2000)]
    {
        let (file, (gate, script)) = (File::default(), gate());
        let (writer, guard) = builder.finish(file.behind(script));
        on_threads(4, |_| (0..5000).for_each(|_| (&writer).write_all(b"line").unwrap()));
        drop(gate);
        let (dropped, kept) = (guard.finish().unwrap().dropped_records, file.flushed().len() / 4);
        assert_eq!((kept, dropped), (500, 19_500));
    }
}
