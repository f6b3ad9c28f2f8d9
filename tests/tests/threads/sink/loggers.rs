//! The sink under `tracing` and under `log`.

use std::io::Write;
use std::{env, fs, process};

use tracing_subscriber::fmt::MakeWriter;
use wcq_tests::values::on_threads;
use wcq_unbounded::sink::{Writer, non_blocking};

use super::support::{all, gate, sink};

const TARGET: &str = module_path!();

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
        assert!(own.eq((0..500).map(|n| format!(" INFO {TARGET}: id={id} n={n}"))));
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
    assert!(file.text().lines().eq((0..3).map(|n| format!("[INFO  {TARGET}] event {n}"))));
}

#[test]
fn a_subscribers_writer_flushes_as_its_maker_does() {
    let (gate, script) = gate();
    let (file, writer, _guard) = sink(script);
    let mut made: &Writer = writer.make_writer();
    made.write_all(b"line").unwrap();
    writer.clone().ignoring_flush().clone().make_writer().flush().unwrap();
    drop(gate);
    made.flush().unwrap();
    assert_eq!(file.text(), "line");
}

#[test]
fn events_reach_tracing_appenders_rolling_files() {
    let folder = env::temp_dir().join(format!("wcq-sink-rolling-{}", process::id()));
    let (writer, guard) = non_blocking(tracing_appender::rolling::minutely(&folder, "log"));
    let subscriber = tracing_subscriber::fmt().with_writer(writer).without_time().finish();
    tracing::subscriber::with_default(subscriber, || (0..5000).for_each(|n| tracing::info!(n)));
    guard.finish().unwrap();
    let mut paths: Vec<_> =
        fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    let text: String = paths.iter().map(|path| fs::read_to_string(path).unwrap()).collect();
    fs::remove_dir_all(folder).unwrap();
    assert!(text.lines().eq((0..5000).map(|n| format!(" INFO {TARGET}: n={n}"))));
}
