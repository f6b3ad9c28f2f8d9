//! Shutting down, with a time limit and without.

use std::io::{self, ErrorKind, Write};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use wcq_tests::values::on_threads;
use wcq_unbounded::sink::{Builder, Guard, Writer};

use super::support::{
    BOTH, Crate, File, Sink, all, gate, held, line, lines, sink, start, unwritten, write_lines,
};

const SHORT: Duration = Duration::from_millis(20);

/// A destination that says when it is flushed, and then blocks until the sender is dropped.
struct Stuck(mpsc::Sender<()>, mpsc::Receiver<()>);

impl Write for Stuck {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        let _ = (self.0.send(()), self.1.recv());
        Ok(())
    }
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
fn a_time_limit_that_passes_gives_the_count_of_what_was_not_written() {
    type Finish = fn(Guard) -> io::Result<wcq_unbounded::sink::Stats>;
    let ways: [(_, Finish); 3] = [
        (Builder::new(), |guard| guard.finish_timeout(SHORT)),
        (Builder::new().shutdown_timeout(SHORT), Guard::finish),
        (Builder::new().shutdown_timeout(Duration::MAX), |guard| {
            guard.finish_timeout(Duration::ZERO)
        }),
    ];
    for (builder, finish) in ways {
        let (_gate, mut script) = gate();
        let destination = File::default().behind(move |bytes| {
            if bytes < line(10).as_bytes() { all(bytes) } else { script(bytes) }
        });
        let (mut writer, guard) = builder.finish(destination);
        write_lines(&writer, 0..10);
        writer.flush().unwrap();
        write_lines(&writer, 10..1000);
        let error = finish(guard).unwrap_err();
        assert!(
            error.to_string().ends_with("990 records (99000 bytes) were not written"),
            "{error}"
        );
        assert_eq!((error.kind(), unwritten(error)), (ErrorKind::TimedOut, (990, 99_000)));
        assert_eq!((writer.stats().unwritten_records, writer.stats().backlog_bytes), (990, 0));
        assert!(writer.write_all(b"late").is_err() && writer.flush().is_err());
    }
}

#[test]
fn after_the_time_limit_only_the_call_under_way_ends_and_the_destination_is_dropped() {
    let ((gate, mut script), (tell, told)) = (gate(), mpsc::channel());
    let destination = File::default().behind(move |bytes| {
        tell.send(()).unwrap();
        script(bytes)
    });
    let (writer, guard) = Builder::new().shutdown_timeout(SHORT).finish(destination);
    write_lines(&writer, 0..1000);
    told.recv().unwrap();
    drop(guard);
    assert_eq!(writer.stats().unwritten_records, 1000);
    drop(gate);
    assert_eq!((told.iter().count(), writer.stats().unwritten_records), (0, 999));
}

#[test]
fn the_time_limit_ends_the_tries_at_a_destination_that_would_block() {
    let (alive, ended) = mpsc::channel::<()>();
    let (_, writer, guard) = sink(move |_| {
        let _ = &alive;
        Err(ErrorKind::WouldBlock.into())
    });
    write_lines(&writer, 0..100);
    assert_eq!(unwritten(guard.finish_timeout(SHORT).unwrap_err()), (100, 10_000));
    ended.recv().unwrap_err();
    assert_eq!((writer.stats().unwritten_records, writer.stats().failures), (100, 0));
}

#[test]
fn the_time_limit_covers_the_last_flush() {
    let (_gate, _writer, guard) = held(Builder::new(), io::sink());
    let error = guard.finish_timeout(SHORT).unwrap_err();
    assert!(error.to_string().ends_with("may not have stored them"), "{error}");
    assert_eq!(error.kind(), ErrorKind::TimedOut);
}

#[test]
fn a_flush_that_the_time_limit_cuts_short_fails() {
    struct Busy(Option<mpsc::Sender<()>>);

    impl Write for Busy {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            all(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            self.0 = None;
            Err(ErrorKind::WouldBlock.into())
        }
    }

    let (arrive, arrived) = mpsc::channel();
    let (mut writer, guard) = Builder::new().finish(Busy(Some(arrive)));
    let flushing = std::thread::spawn(move || writer.flush());
    arrived.recv().unwrap_err();
    assert_eq!(guard.finish_timeout(SHORT).unwrap_err().kind(), ErrorKind::TimedOut);
    assert!(flushing.join().unwrap().is_err());
}

#[test]
fn a_thread_that_flushes_a_stuck_destination_can_be_joined_after_the_time_limit() {
    for which in BOTH {
        let ((gate, opened), (arrive, arrived)) = (mpsc::channel::<()>(), mpsc::channel());
        let Sink { mut writer, end } = match which {
            Crate::Ours => start!(@with Builder, Stuck(arrive, opened), shutdown_timeout(SHORT)),
            Crate::Appender => start!(which, Stuck(arrive, opened)),
        };
        // Its own `flush` does not reach the destination, and a record does.
        if which == Crate::Appender {
            writer.write_all(b"x").unwrap();
        }
        let flushing = std::thread::spawn(move || writer.flush());
        arrived.recv().unwrap();
        end();
        assert_eq!(flushing.join().unwrap().is_err(), which == Crate::Ours);
        drop(gate);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_guard_that_is_dropped_in_a_threads_last_exit_hook_writes_everything() {
    struct Late(libc::pthread_key_t, u32, Writer, Guard);

    /// Puts itself off, until the standard library has forgotten the thread.
    unsafe extern "C" fn hook(late: *mut libc::c_void) {
        // SAFETY: the key's value is a box, which this call now owns.
        let mut late = unsafe { Box::from_raw(late.cast::<Late>()) };
        if late.1 > 0 {
            late.1 -= 1;
            // SAFETY: the key exists.
            unsafe { libc::pthread_setspecific(late.0, Box::into_raw(late).cast()) };
        } else {
            let Late(_, _, mut writer, guard) = *late;
            write_lines(&writer, 0..10);
            writer.flush().unwrap();
            write_lines(&writer, 10..20);
            drop(guard);
        }
    }

    let (file, writer, guard) = sink(all);
    let exiting = std::thread::spawn(move || {
        let mut key = 0;
        // SAFETY: the value is of the type that the hook expects.
        unsafe {
            assert_eq!(libc::pthread_key_create(&mut key, Some(hook)), 0);
            let late = Box::new(Late(key, 1, writer, guard));
            libc::pthread_setspecific(key, Box::into_raw(late).cast());
        }
    });
    exiting.join().unwrap();
    assert_eq!(file.text(), lines(0..20));
}

#[test]
fn a_time_limit_that_does_not_pass_changes_nothing() {
    for limit in [Duration::from_secs(3600), Duration::MAX] {
        let (file, writer, guard) = sink(all);
        write_lines(writer, 0..1000);
        assert_eq!(guard.finish_timeout(limit).unwrap(), Default::default());
        assert!(file.text() == lines(0..1000));
    }
}

#[test]
fn by_default_shutdown_waits_for_a_destination_that_blocks() {
    let mut naps = Some(Duration::from_millis(1500)).into_iter();
    let (file, writer, guard) = sink(move |bytes| {
        naps.by_ref().for_each(std::thread::sleep);
        all(bytes)
    });
    write_lines(writer, 0..100);
    drop(guard);
    assert_eq!(file.text(), lines(0..100));
}

#[test]
fn by_default_shutdown_gives_up_after_ten_seconds_of_would_block() {
    let (_, writer, guard) = sink(|_| Err(ErrorKind::WouldBlock.into()));
    write_lines(writer, 0..1000);
    let began = Instant::now();
    let error = guard.finish().unwrap_err();
    assert!(began.elapsed() >= Duration::from_secs(10));
    assert_eq!((error.kind(), unwritten(error)), (ErrorKind::WouldBlock, (1000, 100_000)));
}
