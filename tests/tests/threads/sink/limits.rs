//! In a sink that is not lossy, callers wait at the limit.

use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::sink::{Builder, Writer};

use super::support::{BOTH, File, Sink, all, gate, line, lines, start, wait_until, write_lines};

fn waiting() -> Builder {
    Builder::new().lossy(false)
}

#[test]
fn a_caller_gets_no_further_ahead_of_a_slow_destination_than_the_limit() {
    const LIMIT: usize = 50;
    for which in BOTH {
        let (file, sent) = (File::default(), Arc::new(AtomicUsize::new(0)));
        let ((tell, leads), seen, mut taken) = (mpsc::channel(), sent.clone(), 0);
        // It takes a line only when the caller is as far ahead as it may be.
        let destination = file.behind(move |bytes| {
            wait_until(|| seen.load(SeqCst) >= (taken + LIMIT).min(300));
            tell.send(seen.load(SeqCst) - taken).unwrap();
            taken += 1;
            all(bytes)
        });
        let Sink { mut writer, end } =
            start!(which, destination, buffered_lines_limit(LIMIT), lossy(false));
        for number in 0..300 {
            write_lines(&mut writer, [number]);
            sent.fetch_add(1, SeqCst);
        }
        drop(writer);
        assert_eq!(end(), 0);
        // tracing-appender does not count the line that is being written.
        assert!(leads.iter().all(|lead| lead <= LIMIT + 1), "{which:?}");
        assert!(file.final_text() == lines(0..300), "{which:?}");
    }
}

#[test]
fn racing_callers_all_get_through_a_small_cap() {
    for (builder, most) in [
        (waiting().buffered_lines_limit(1), 100),
        (waiting().buffered_lines_limit(3), 300),
        (waiting().max_backlog_bytes(250), 200),
        (waiting().max_backlog_bytes(1), 100),
    ] {
        let (file, (tell, lens)) = (File::default(), mpsc::channel());
        let destination = file.behind(move |bytes| all(bytes).inspect(|n| tell.send(*n).unwrap()));
        let (writer, guard) = builder.max_batch_bytes(usize::MAX).finish(destination);
        on_threads(4, |id| write_lines(&writer, id * 500..(id + 1) * 500));
        assert_eq!(guard.finish().unwrap(), Default::default());
        assert!(lens.iter().all(|len| len <= most));
        let (text, mut order) = (file.text(), OrderCheck::new(4, 500));
        text.lines().for_each(|line| order.see(line.parse().unwrap()));
        assert_eq!(text.len(), 200_000);
    }
}

#[test]
fn a_record_over_the_cap_gets_in_while_short_ones_keep_coming() {
    let file = File::default();
    let (writer, guard) = waiting().max_backlog_bytes(1000).finish(file.behind(all));
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| while (&writer).write_all(b"short").is_ok() {});
        }
        wait_until(|| writer.stats().backlog_bytes > 0 || !file.flushed().is_empty());
        (0..20).for_each(|_| (&writer).write_all(&[b'L'; 5000]).unwrap());
        assert_eq!(guard.finish().unwrap().dropped_records, 0);
    });
    assert_eq!(file.text().matches('L').count(), 100_000);
}

#[test]
fn a_shutdown_refuses_the_callers_that_wait() {
    let (_gate, script) = gate();
    let (writer, guard) = waiting().buffered_lines_limit(2).finish(File::default().behind(script));
    write_lines(&writer, 0..2);
    thread::scope(|scope| {
        let callers = [(); 3].map(|()| scope.spawn(|| (&writer).write_all(line(2).as_bytes())));
        // Most likely they are asleep by then. The outcome is the same if not.
        thread::sleep(Duration::from_millis(50));
        assert!(guard.finish_timeout(Duration::ZERO).is_err());
        for caller in callers {
            assert_eq!(caller.join().unwrap().unwrap_err().kind(), ErrorKind::BrokenPipe);
        }
    });
    assert_eq!(writer.stats().unwritten_records, 2);
}

#[test]
fn a_destination_that_logs_at_the_limit_does_not_wait_for_itself() {
    let (file, (lend, lent)) = (File::default(), mpsc::channel::<Writer>());
    let destination = file.behind(move |bytes| {
        lent.recv().unwrap().write_all(b"note")?;
        all(bytes)
    });
    let (mut writer, guard) = waiting().buffered_lines_limit(1).finish(destination);
    lend.send(writer.clone()).unwrap();
    writer.write_all(b"line").and_then(|()| writer.flush()).unwrap();
    assert_eq!((guard.finish().unwrap().dropped_records, file.text().as_str()), (1, "line"));
}
