//! What only a process of its own can show: forks, standard error, and the count of threads.

use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{fmt, reload};
use wcq_unbounded::sink::{Builder, non_blocking};

use super::support::{File, all, gate, lines, sink, write_lines};

/// Runs the calling test again in a new process, where this runs `body` and returns `None`. Here it
/// returns that process's standard error, which nobody reads until the process has ended.
fn apart(body: impl FnOnce()) -> Option<String> {
    const IS_APART: &str = "WCQ_SINK_APART";
    if env::var_os(IS_APART).is_some() {
        body();
        println!("{IS_APART} is done");
        return None;
    }
    // Tests for another processor have a runner.
    let is_runner = |name: &str| name.starts_with("CARGO_TARGET_") && name.ends_with("_RUNNER");
    let runner = env::vars().find(|(name, _)| is_runner(name)).unwrap_or_default().1;
    // ThreadSanitizer's report of an unjoined thread would block on a stalled standard error.
    let sanitizer =
        env::var("TSAN_OPTIONS").unwrap_or_default() + " die_after_fork=0 report_thread_leaks=0";
    let mut child = Command::new("env")
        .args(runner.split_whitespace())
        .arg(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap(), "--nocapture"])
        .envs([(IS_APART, "1"), ("TSAN_OPTIONS", &sanitizer), ("RUST_BACKTRACE", "0")])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let stdout = io::read_to_string(child.stdout.take().unwrap()).unwrap();
    let output = child.wait_with_output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success() && stdout.contains(IS_APART), "{stdout}{stderr}");
    Some(stderr)
}

/// Gives `value` to `child` in a forked process, which must succeed, and then returns it.
fn fork<T>(value: T, child: impl FnOnce(T)) -> T {
    // SAFETY: the test is alone in its process, and the child ends with `_exit`.
    unsafe {
        let id = libc::fork();
        if id == 0 {
            libc::_exit(catch_unwind(AssertUnwindSafe(|| child(value))).is_err().into());
        }
        let mut status = 0;
        assert_eq!((libc::waitpid(id, &mut status, 0), status), (id, 0));
    }
    value
}

#[test]
fn a_forked_child_is_refused_and_its_parent_goes_on() {
    let stderr = apart(|| {
        let (gate, script) = gate();
        let (file, mut writer, guard) = sink(script);
        write_lines(&writer, 0..10);
        let guard = fork(guard, |guard| {
            for refused in [writer.write_all(b"x"), writer.flush(), guard.finish().map(drop)] {
                let error = refused.unwrap_err();
                assert!(
                    error.kind() == ErrorKind::BrokenPipe && error.to_string().contains("fork")
                );
            }
        });
        write_lines(&writer, 10..20);
        drop(gate);
        assert_eq!((guard.finish().unwrap(), file.text()), (Default::default(), lines(0..20)));
    });
    if let Some(stderr) = stderr {
        assert_eq!(stderr, "");
    }
}

#[test]
fn a_forked_child_drops_the_guard_quietly_and_a_cap_does_not_hide_the_refusal() {
    let stderr = apart(|| {
        let (mut writer, guard) = Builder::new().max_backlog_bytes(1).finish(io::sink());
        writer.flush().unwrap();
        let _sink = fork((writer, guard), |(mut writer, guard)| {
            assert!(writer.write_all(b"too long").is_err());
            drop((writer, guard));
        });
    });
    if let Some(stderr) = stderr {
        assert_eq!(stderr, "");
    }
}

#[test]
fn a_daemon_that_forks_twice_gives_its_subscriber_a_new_sink() {
    let stderr = apart(|| {
        let (_, mut writer, guard) = sink(all);
        writer.flush().unwrap();
        let (layer, handle) = reload::Layer::new(fmt::layer().with_writer(writer));
        tracing_subscriber::registry().with(layer).init();
        let restart = |old_guard, name| {
            let (file, mut writer, guard) = sink(all);
            handle.modify(|layer| *layer.writer_mut() = writer.clone()).unwrap();
            drop(old_guard);
            tracing::info!("{name}");
            writer.flush().unwrap();
            assert!(file.text().ends_with(&format!(": {name}\n")));
            (writer, guard)
        };
        let _guard = fork(guard, |guard| {
            let (mut writer, guard) = restart(guard, "child");
            let guard = fork(guard, |guard| {
                assert!(writer.write_all(b"x").is_err());
                restart(guard, "grandchild").1.finish().unwrap();
            });
            guard.finish().unwrap();
        });
    });
    if let Some(stderr) = stderr {
        assert_eq!(stderr, "");
    }
}

#[test]
fn events_after_the_guard_is_gone_are_counted_and_cause_one_notice() {
    let stderr = apart(|| {
        let (mut writer, guard) = non_blocking(io::sink());
        tracing_subscriber::fmt().with_writer(writer.clone()).init();
        drop(guard);
        (0..1000).for_each(|n| tracing::info!(n));
        assert_eq!(writer.error_counter().dropped_lines(), 1000);
        assert!(writer.write_all(b"a direct write still fails").is_err());
    });
    let notice = "the log sink has shut down; events are being dropped\n";
    if let Some(stderr) = stderr {
        assert_eq!(stderr, notice);
    }
}

#[test]
fn events_in_a_forked_child_are_counted_and_cause_one_notice() {
    let stderr = apart(|| {
        let (mut writer, _guard) = non_blocking(io::sink());
        tracing_subscriber::fmt().with_writer(writer.clone()).init();
        writer.flush().unwrap();
        fork((), |()| {
            (0..1000).for_each(|n| tracing::info!(n));
            assert_eq!(writer.stats().dropped_records, 1000);
        });
    });
    if let Some(text) = stderr {
        assert!(text.lines().count() == 1 && text.contains("fork"), "{text}");
    }
}

#[test]
fn a_failing_destination_causes_one_notice_and_the_guard_adds_the_count() {
    let stderr = apart(|| {
        let (_, writer, _guard) = sink(|_| Err(io::Error::other("no disk")));
        write_lines(writer, 0..1000);
    });
    let failed = "the log destination failed: no disk";
    let notices = format!("{failed}\n{failed}; 1000 records (100000 bytes) were not written\n");
    if let Some(stderr) = stderr {
        assert_eq!(stderr, notices);
    }
}

#[test]
fn a_dropped_guard_says_what_its_time_limit_cost() {
    let stderr = apart(|| {
        let (_gate, script) = gate();
        let builder = Builder::new().shutdown_timeout(Duration::from_millis(5));
        let (writer, _guard) = builder.finish(File::default().behind(script));
        write_lines(writer, 0..7);
    });
    let notice =
        "the log sink did not shut down within 5ms; 7 records (700 bytes) were not written\n";
    if let Some(stderr) = stderr {
        assert_eq!(stderr, notice);
    }
}

#[test]
fn a_stalled_standard_error_holds_up_neither_a_time_limit_nor_a_late_event() {
    apart(|| {
        let builder = Builder::new().shutdown_timeout(Duration::from_millis(5));
        let (writer, guard) = builder.finish(io::stderr());
        tracing_subscriber::fmt().with_writer(writer.clone()).init();
        // More than a pipe holds, in one record, so that the sink's thread keeps the lock.
        (&writer).write_all(&vec![b'.'; 4 << 20]).unwrap();
        let mut stderr = libc::pollfd { fd: 2, events: libc::POLLOUT, revents: 0 };
        // SAFETY: the pointer is to one valid entry.
        while unsafe { libc::poll(&mut stderr, 1, 0) } != 0 {
            thread::yield_now();
        }
        drop(guard);
        tracing::info!("late");
        assert_eq!((writer.stats().unwritten_records, writer.stats().dropped_records), (1, 1));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_pipe_and_a_file_get_as_many_records_a_call_as_a_pipe_keeps_whole() {
    use std::os::fd::AsRawFd;

    fn system_writes() -> usize {
        let counts = std::fs::read_to_string("/proc/self/io").unwrap();
        counts.lines().find_map(|line| line.strip_prefix("syscw: ")?.parse().ok()).unwrap()
    }

    /// The first call has some of the records, and the others all that fit.
    fn check_standard_error() {
        let (lock, before) = (io::stderr().lock(), system_writes());
        let (writer, guard) = non_blocking(io::stderr());
        write_lines(writer, 0..400);
        drop((lock, guard));
        let calls = system_writes() - before;
        assert!((10..=11).contains(&calls), "{calls}");
    }

    let stderr = apart(|| {
        check_standard_error();
        let path = env::temp_dir().join(format!("wcq-sink-batches-{}", std::process::id()));
        let file = std::fs::File::create_new(&path).unwrap();
        std::fs::remove_file(path).unwrap();
        // SAFETY: the test is alone in its process, and standard error stays open.
        assert_eq!(unsafe { libc::dup2(file.as_raw_fd(), 2) }, 2);
        check_standard_error();
        assert_eq!(file.metadata().unwrap().len(), 40_000);
    });
    assert!(stderr.is_none_or(|stderr| stderr == lines(0..400)));
}

#[test]
#[cfg(target_os = "linux")]
fn only_a_burst_starts_the_second_thread_and_shutdown_ends_both() {
    use super::support::held;

    fn threads() -> usize {
        std::fs::read_dir("/proc/self/task").unwrap().count()
    }

    apart(|| {
        // A sanitizer may start a thread of its own with the first.
        let (_writer, _guard) = non_blocking(io::sink());
        let before = threads();
        let (gate, mut writer, guard) = held(Builder::new(), io::sink());
        write_lines(&writer, 0..2000);
        assert_eq!(threads(), before + 1);
        write_lines(&writer, 0..20_000);
        assert_eq!(threads(), before + 2, "a write starts it, as the first thread is stuck");
        drop(gate);

        let (gate, mut other, other_guard) = held(Builder::new(), io::sink());
        write_lines(&other, 0..5000);
        assert_eq!(threads(), before + 3);
        drop(gate);
        writer.flush().and(other.flush()).unwrap();
        assert_eq!(threads(), before + 4, "the first thread starts it, once it sees a backlog");

        drop((guard, other_guard));
        // The system lists a thread for a moment after it has been joined.
        while threads() > before {
            thread::yield_now();
        }
    });
}
