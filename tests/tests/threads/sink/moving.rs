//! tracing-appender's names, and what each means here.

use std::io::{self, ErrorKind};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::mpsc;
use std::thread;

use wcq_unbounded::sink::non_blocking::DEFAULT_BUFFERED_LINES_LIMIT;
use wcq_unbounded::sink::{Builder, ErrorCounter, Guard, Writer};

use super::support::{File, all, gate, lines, write_lines};

/// One program, compiled against each crate.
macro_rules! program {
    ($($root:ident)::+) => {{
        use $($root)::+::non_blocking;
        use $($root)::+::non_blocking::{
            DEFAULT_BUFFERED_LINES_LIMIT, ErrorCounter, NonBlocking, NonBlockingBuilder, WorkerGuard,
        };

        let (tell, told) = mpsc::channel();
        let destination = || {
            let tell = tell.clone();
            File::default().behind(move |bytes| {
                let name = thread::current().name().map(String::from);
                tell.send((bytes.to_vec(), name.is_some_and(|name| name == "log"))).unwrap();
                all(bytes)
            })
        };
        let builder = NonBlockingBuilder::default()
            .lossy(false)
            .buffered_lines_limit(DEFAULT_BUFFERED_LINES_LIMIT)
            .thread_name("log");
        let sinks: [(NonBlocking, WorkerGuard); 3] = [
            non_blocking(destination()),
            NonBlocking::new(destination()),
            builder.finish(destination()),
        ];
        sinks.map(|(writer, _guard)| {
            let counter: ErrorCounter = writer.error_counter().clone();
            write_lines(writer.clone(), 0..50);
            (told.iter().take(50).collect::<Vec<_>>(), counter.dropped_lines())
        })
    }};
}

#[test]
fn a_program_for_tracing_appender_does_the_same_with_other_imports() {
    assert_eq!(program!(wcq_unbounded::sink), program!(tracing_appender));
}

#[test]
fn lossy_and_the_caps_decide_what_a_stalled_destination_keeps() {
    const MANY: usize = DEFAULT_BUFFERED_LINES_LIMIT + 5;
    let new = Builder::default;
    for (builder, sent, kept) in [
        (new(), MANY, MANY),
        (new().lossy(true), MANY, DEFAULT_BUFFERED_LINES_LIMIT),
        (new().lossy(true).max_backlog_bytes(100 * (MANY - 1)), MANY, MANY - 1),
        (new().buffered_lines_limit(7), 20, 7),
        (new().buffered_lines_limit(7).lossy(true), 20, 7),
        (new().buffered_lines_limit(0), 20, 1),
        (new().buffered_lines_limit(7).max_backlog_bytes(500), 20, 5),
        (new().buffered_lines_limit(7).max_backlog_bytes(900), 20, 7),
        (new().lossy(false), MANY, MANY),
    ] {
        let (file, (gate, script)) = (File::default(), gate());
        let (writer, guard) = builder.clone().finish(file.behind(script));
        let counter = writer.error_counter();
        write_lines(writer, 0..sent);
        drop((gate, guard));
        assert_eq!(counter.dropped_lines(), sent - kept, "{builder:?}");
        assert!(file.text() == lines(0..kept), "{builder:?}");
    }
}

#[test]
fn a_thread_name_with_a_nul_byte_is_an_error() {
    let error = Builder::new().thread_name("a\0b").spawn(io::sink()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
}

const _: () = {
    const fn is_shareable<T: Send + Sync + Unpin + std::fmt::Debug>() {}
    const fn is_unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    is_shareable::<(Builder, Writer, Guard, ErrorCounter)>();
    is_unwind_safe::<(Builder, Writer, ErrorCounter)>();
};
