//! The log sink, with destinations that behave and that do not.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::io::{self, ErrorKind, IoSlice, Write};
use std::sync::{Arc, Mutex, mpsc};

use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::sink::{Builder, Guard, Writer, non_blocking};

/// What a destination has taken, and how much of that it has flushed.
#[derive(Clone, Default)]
struct File(Arc<Mutex<(Vec<u8>, usize)>>);

impl File {
    fn flushed(&self) -> Vec<u8> {
        let (bytes, flushed) = &*self.0.lock().unwrap();
        bytes[..*flushed].to_vec()
    }

    fn text(&self) -> String {
        String::from_utf8(self.flushed()).unwrap()
    }

    /// A destination that takes as many bytes of each write as `takes` says.
    fn behind<F: FnMut(&[u8]) -> io::Result<usize>>(&self, takes: F) -> Scripted<F> {
        Scripted(self.clone(), takes)
    }
}

struct Scripted<F>(File, F);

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

fn sink(takes: impl FnMut(&[u8]) -> io::Result<usize> + Send + 'static) -> (File, Writer, Guard) {
    let file = File::default();
    let (writer, guard) = non_blocking(file.behind(takes));
    (file, writer, guard)
}

fn all(bytes: &[u8]) -> io::Result<usize> {
    Ok(bytes.len())
}

/// A destination's script that blocks until the sender is dropped.
fn gate() -> (mpsc::Sender<()>, impl FnMut(&[u8]) -> io::Result<usize>) {
    let (gate, opened) = mpsc::channel();
    (gate, move |bytes: &[u8]| opened.recv().map_or_else(|_| all(bytes), |()| unreachable!()))
}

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
fn a_destination_that_would_block_for_a_moment_loses_nothing() {
    let mut answers =
        (0..).map(|nth| if nth % 2 == 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(50_000) });
    let (file, mut writer, guard) = sink(move |_| answers.next().unwrap());
    (0..300).for_each(|_| writer.write_all(&[7; 1000]).unwrap());
    assert_eq!((guard.finish().unwrap(), file.flushed().len()), (Default::default(), 300_000));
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
fn a_write_that_races_shutdown_is_either_refused_or_written() {
    for _ in 0..50 {
        let (file, writer, guard) = sink(all);
        let guard = Mutex::new(Some(guard));
        let accepted = on_threads(3, |id| {
            let write = |nth: &usize| {
                if (id, *nth) == (0, 200) {
                    drop(guard.lock().unwrap().take());
                }
                (&writer).write_all(&[7; 500]).is_ok()
            };
            (0..).take_while(write).count()
        });
        assert_eq!(file.flushed().len(), 500 * accepted.iter().sum::<usize>());
        assert_eq!(writer.stats(), Default::default());
        for late in
            [(&writer).write(b"x").map(drop), (&writer).write(b"").map(drop), (&writer).flush()]
        {
            assert_eq!(late.unwrap_err().kind(), ErrorKind::BrokenPipe);
        }
    }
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
fn a_destination_that_always_fails_is_reported_and_holds_no_backlog() {
    type Fault = fn() -> io::Result<usize>;
    let faults: [(Fault, _); 4] = [
        (|| Err(ErrorKind::WouldBlock.into()), ErrorKind::WouldBlock),
        (|| Err(ErrorKind::StorageFull.into()), ErrorKind::StorageFull),
        (|| Ok(0), ErrorKind::WriteZero),
        (|| Err(ErrorKind::Interrupted.into()), ErrorKind::Other),
    ];
    for (fault, kind) in faults {
        let (_, mut writer, guard) = sink(move |_| fault());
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
    let (file, mut writer, guard) = sink(move |bytes| {
        let mut left = left.lock().unwrap();
        let taken = bytes.len().min(*left);
        *left -= taken;
        if taken > 0 { Ok(taken) } else { Err(ErrorKind::StorageFull.into()) }
    });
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

#[test]
fn a_destination_can_use_its_own_sink_without_a_deadlock() {
    let (lend, lent) = mpsc::channel::<(Writer, Guard)>();
    let (tell, told) = mpsc::channel();
    let (_, mut writer, guard) = sink(move |bytes| {
        if let Ok((mut own, guard)) = lent.try_recv() {
            tell.send((own.write(b"note").is_ok(), own.flush().is_err(), guard.finish().is_ok()))
                .unwrap();
        }
        all(bytes)
    });
    lend.send((writer.clone(), guard)).unwrap();
    writer.write_all(b"x").unwrap();
    assert_eq!(told.recv(), Ok((true, true, true)));
}

#[test]
fn a_value_that_fails_to_format_leaves_no_partial_record() {
    let (file, mut writer, guard) = sink(all);
    assert!(write!(writer, "half {}", std::fmt::from_fn(|_| Err(std::fmt::Error))).is_err());
    drop(guard);
    assert_eq!(file.text(), "");
}

#[test]
fn tracing_subscriber_writes_through_it() {
    let (file, writer, guard) = sink(all);
    let subscriber = tracing_subscriber::fmt().with_writer(writer).without_time().finish();
    let dispatch = tracing::Dispatch::new(subscriber);
    on_threads(4, |id| {
        tracing::dispatcher::with_default(&dispatch, || {
            (0..500).for_each(|n| tracing::info!(id, n))
        });
    });
    drop(guard);
    let text = file.text();
    for id in 0..4 {
        let own = text.lines().filter(|line| line.contains(&format!("id={id}")));
        assert!(own.eq((0..500).map(|n| format!(" INFO sink: id={id} n={n}"))));
    }
}

#[test]
fn env_logger_writes_through_it_without_waiting() {
    let (gate, script) = gate();
    let (file, writer, guard) = sink(script);
    env_logger::Builder::new()
        .filter_level(log::LevelFilter::Info)
        .target(env_logger::Target::Pipe(Box::new(writer.ignoring_flush())))
        .init();
    (0..3).for_each(|n| log::info!("event {n}"));
    drop((gate, guard));
    assert_eq!(file.text(), "[INFO  sink] event 0\n[INFO  sink] event 1\n[INFO  sink] event 2\n");
}
