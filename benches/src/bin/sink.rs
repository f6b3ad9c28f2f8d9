//! Our sink beside tracing-appender: what a caller pays, how fast a backlog drains, and what a sink
//! costs to have.
//!
//! Usage: `sink [--update-docs] [ROUNDS] [TABLE]...`, where the tables are `callers`, `drain` and
//! `footprint`. Each run is a process of its own, so that none inherits a warm heap. Bytes are counted only after all timing,
//! since counting slows the allocator.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{self, Command, ExitCode};
use std::sync::{Arc, Barrier, OnceLock};
use std::time::{Duration, Instant};
use std::{env, hint, thread};

use tracing_appender::non_blocking as theirs;
use wcq_benches::heap::{self, Metered};
use wcq_benches::report::{Plot, Row, Table};
use wcq_benches::side;
use wcq_benches::stats::{Histogram, Summary};
use wcq_unbounded::sink as ours;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

const LINES: usize = 1_000_000;
const LINE_BYTES: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum Sink {
    Ours,
    Capped,
    Joined,
    Lossy,
    Blocking,
}

type Started = (Vec<Box<dyn Write + Send>>, Box<dyn Send>);

impl Sink {
    fn label(self) -> &'static str {
        match self {
            Self::Ours => "wcq",
            Self::Capped => "wcq, lossy",
            Self::Joined => "wcq, batches of 64 KiB",
            Self::Lossy => "tracing-appender, lossy",
            Self::Blocking => "tracing-appender, blocking",
        }
    }

    /// Returns this many writers, and the guard.
    fn start(self, destination: impl Write + Send + 'static, writers: usize) -> Started {
        fn erase<W: Write + Clone + Send + 'static>(
            (writer, guard): (W, impl Send + 'static),
            writers: usize,
        ) -> Started {
            ((0..writers).map(|_| Box::new(writer.clone()) as _).collect(), Box::new(guard))
        }
        let builder = match self {
            Self::Ours => ours::Builder::new(),
            Self::Capped => ours::Builder::new().lossy(true),
            Self::Joined => ours::Builder::new().max_batch_bytes(64 << 10),
            Self::Lossy | Self::Blocking => {
                let builder = theirs::NonBlockingBuilder::default().lossy(self == Self::Lossy);
                return erase(builder.finish(destination), writers);
            }
        };
        erase(builder.finish(destination), writers)
    }
}

/// A file's path. Dropping it removes the file.
struct Scratch(PathBuf);

impl Scratch {
    fn new() -> io::Result<(Self, File)> {
        let path = env::temp_dir().join(format!("wcq-sink-{}.log", process::id()));
        let file = File::create_new(&path)?;
        Ok((Self(path), file))
    }

    /// tracing-appender's guard gives up after a second, so runs wait for this before they drop it.
    fn settle(&self) -> io::Result<()> {
        let mut size = None;
        while size.replace(fs::metadata(&self.0)?.len()) != size {
            thread::sleep(Duration::from_millis(100));
        }
        Ok(())
    }

    /// Counts the lines, which must be whole and in each thread's order.
    fn lines(&self) -> io::Result<usize> {
        let (mut latest, mut count) = (vec![String::new(); 10], 0);
        for line in BufReader::new(File::open(&self.0)?).lines() {
            let line = line?;
            let latest = &mut latest[usize::from(line.as_bytes()[0] - b'0')];
            assert!(line.len() == LINE_BYTES - 1 && *latest < line, "{line:?} follows {latest:?}");
            (*latest, count) = (line, count + 1);
        }
        Ok(count)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// A file whose every write is preceded by a call, which is told how many bytes are offered.
struct Behind<F>(File, F);

impl<F: FnMut(usize)> Write for Behind<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1(bytes.len());
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Holds a file to 50 MB a second, however the bytes are split into writes.
fn slowly() -> impl FnMut(usize) {
    let mut free_at = Instant::now();
    move |bytes| {
        let now = Instant::now();
        // A sleep that overran is made up for, and idle time is not.
        free_at = free_at.max(now - Duration::from_millis(2));
        free_at += Duration::from_nanos(20 * bytes as u64);
        if free_at > now + Duration::from_millis(1) {
            thread::sleep(free_at - now);
        }
    }
}

/// Holds a file up until the cell is set.
fn until(opened: &Arc<OnceLock<()>>) -> impl FnMut(usize) + use<> {
    let opened = opened.clone();
    move |_| *opened.wait()
}

/// Gives `write` each of a thread's numbered lines.
fn each_line(thread: usize, lines: usize, mut write: impl FnMut(&[u8]) -> io::Result<()>) {
    let mut line = [b'.'; LINE_BYTES];
    line[LINE_BYTES - 1] = b'\n';
    for number in 0..lines {
        write!(&mut line[..], "{thread}{number:07}").and_then(|()| write(&line)).expect("a write");
    }
}

/// Writes `lines` in all, from a thread for each writer, with `gap` after each. Returns their times.
fn call(writers: &mut [Box<dyn Write + Send>], lines: usize, gap: Duration) -> Histogram {
    let (share, barrier) = (lines / writers.len(), &Barrier::new(writers.len()));
    let caller = |id, writer: &mut dyn Write| {
        let mut times = Histogram::default();
        barrier.wait();
        each_line(id, share, |line| {
            let before = Instant::now();
            writer.write_all(line)?;
            times.record(before.elapsed().as_nanos() as u64);
            while !gap.is_zero() && before.elapsed() < gap {
                hint::spin_loop();
            }
            Ok(())
        });
        times
    };
    thread::scope(|scope| {
        let writers = writers.iter_mut().enumerate();
        let threads: Vec<_> =
            writers.map(|(id, writer)| scope.spawn(move || caller(id, writer))).collect();
        let times = threads.into_iter().map(|thread| thread.join().expect("a caller ends"));
        times.reduce(Histogram::merge).expect("there is a caller")
    })
}

#[derive(Clone, Copy)]
enum Load {
    /// A burst into a file that takes 50 MB a second.
    Slow,
    /// A burst into a file that takes nothing until it is over.
    Stalled,
    /// A burst into a file at its own speed.
    Fast,
    /// Lines so far apart that the sink's thread sleeps between them.
    Sparse,
}

const LATENCY: &[&str] = &["lines lost", "all (ms)", "p50 (ns)", "p99.9 (ns)", "p99.99 (ns)"];

fn latency(sink: Sink, load: Load, threads: usize) -> io::Result<Vec<f64>> {
    let ((scratch, file), opened) = (Scratch::new()?, Arc::default());
    let (mut writers, guard) = match load {
        Load::Slow => sink.start(Behind(file, slowly()), threads),
        Load::Stalled => sink.start(Behind(file, until(&opened)), threads),
        Load::Fast | Load::Sparse => sink.start(file, threads),
    };
    let (lines, gap) = match load {
        Load::Sparse => (10_000, Duration::from_micros(50)),
        _ => (LINES, Duration::ZERO),
    };
    // Any sink's thread is asleep, or stuck in its first write, when the lines come.
    each_line(9, 1, |line| writers[0].write_all(line));
    thread::sleep(Duration::from_millis(10));
    let began = Instant::now();
    let mut times = call(&mut writers, lines, gap);
    let took = began.elapsed().as_secs_f64() * 1e3;
    opened.get_or_init(|| ());
    scratch.settle()?;
    drop(guard);
    let percentiles = [0.5, 0.999, 0.9999].map(|share| times.percentile(share) as f64);
    Ok([(lines + 1 - scratch.lines()?) as f64, took].into_iter().chain(percentiles).collect())
}

/// Nanoseconds for each line of a burst until all are written, to a file and then to a boxed one.
fn drain(sink: Sink) -> io::Result<Vec<f64>> {
    // tracing-appender holds this many without blocking, and writes them before its guard gives up.
    const BACKLOG: usize = 125_000;
    let time = |is_boxed| {
        let (scratch, file) = Scratch::new()?;
        let (mut writers, guard) = if is_boxed {
            sink.start(Box::new(file) as Box<dyn Write + Send>, 1)
        } else {
            sink.start(file, 1)
        };
        let began = Instant::now();
        each_line(0, BACKLOG, |line| writers[0].write_all(line));
        drop(guard);
        let took = began.elapsed();
        assert_eq!(scratch.lines()?, BACKLOG);
        Ok(took.as_nanos() as f64 / BACKLOG as f64)
    };
    [false, true].into_iter().map(time).collect()
}

/// The time of a short life, and the heap of an idle sink, of a burst, and after that burst.
fn footprint(sink: Sink) -> io::Result<Vec<f64>> {
    const SINKS: usize = 100;
    let used_once = |_| {
        let (mut writers, guard) = sink.start(io::sink(), 1);
        each_line(0, 1, |line| writers[0].write_all(line));
        (writers, guard)
    };
    let began = Instant::now();
    (0..SINKS).map(used_once).for_each(drop);
    let life = began.elapsed().as_secs_f64() * 1e6 / SINKS as f64;

    heap::start_counting();
    let (scratch, file) = Scratch::new()?;
    let (mut writers, _guard) = sink.start(Behind(file, slowly()), 1);
    each_line(0, LINES, |line| writers[0].write_all(line));
    scratch.settle()?;
    let (peak, afterwards) = (heap::peak(), heap::in_use());

    let _idle: Vec<_> = (0..SINKS).map(used_once).collect();
    thread::sleep(Duration::from_millis(100));
    let idle = (heap::in_use() - afterwards) / SINKS as f64;
    Ok(vec![life, idle / 1024.0, peak / 1024.0, afterwards / 1024.0])
}

struct Experiment {
    title: &'static str,
    columns: &'static [&'static str],
    sinks: &'static [Sink],
    run: fn(Sink) -> io::Result<Vec<f64>>,
}

const fn callers(title: &'static str, run: fn(Sink) -> io::Result<Vec<f64>>) -> Experiment {
    Experiment { title, columns: LATENCY, sinks: &[Sink::Ours, Sink::Lossy, Sink::Blocking], run }
}

/// The blocking mode would never end.
const fn stalled(title: &'static str, run: fn(Sink) -> io::Result<Vec<f64>>) -> Experiment {
    Experiment { sinks: &[Sink::Ours, Sink::Capped, Sink::Lossy], ..callers(title, run) }
}

const EXPERIMENTS: [Experiment; 9] = [
    callers("A slow file, 1 thread", |sink| latency(sink, Load::Slow, 1)),
    callers("A slow file, 4 threads", |sink| latency(sink, Load::Slow, 4)),
    callers("A fast file, 1 thread", |sink| latency(sink, Load::Fast, 1)),
    callers("A fast file, 4 threads", |sink| latency(sink, Load::Fast, 4)),
    stalled("A stalled file, 1 thread", |sink| latency(sink, Load::Stalled, 1)),
    stalled("A stalled file, 4 threads", |sink| latency(sink, Load::Stalled, 4)),
    callers("A sparse log, 1 thread", |sink| latency(sink, Load::Sparse, 1)),
    Experiment {
        title: "Writing out a burst",
        columns: &["file (ns a line)", "boxed (ns a line)"],
        sinks: &[Sink::Ours, Sink::Joined, Sink::Blocking],
        run: drain,
    },
    Experiment {
        title: "Having a sink",
        columns: &["short life (µs)", "idle (KiB)", "peak (KiB)", "afterwards (KiB)"],
        sinks: &[Sink::Ours, Sink::Lossy],
        run: footprint,
    },
];

fn run_apart(experiment: &Experiment, sink: Sink) -> Vec<f64> {
    let program = env::current_exe().expect("this program has a path");
    let arguments = ["--run", experiment.title, sink.label()];
    let run = Command::new(program).args(arguments).output().expect("a run starts");
    assert!(run.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&run.stderr));
    let figures = String::from_utf8_lossy(&run.stdout);
    figures.lines().map(|figure| figure.parse().expect("a run prints numbers")).collect()
}

/// The run that these arguments ask for, if they come from [`run_apart`].
fn run_here(arguments: &[String]) -> Option<io::Result<Vec<f64>>> {
    let [_, title, label] = arguments else { return None };
    let experiment = EXPERIMENTS.iter().find(|experiment| experiment.title == title)?;
    experiment.sinks.iter().find(|sink| sink.label() == label).map(|sink| (experiment.run)(*sink))
}

/// The sinks take turns, and each round begins with another.
/// A row for each sink. Where a table has several experiments, each label names its own.
fn rows(experiment: &Experiment, rounds: usize, is_named: bool) -> Vec<Row> {
    let Experiment { title, columns, sinks, .. } = *experiment;
    let mut runs = vec![Vec::new(); sinks.len()];
    for turn in (0..rounds).flat_map(|round| round..round + sinks.len()) {
        runs[turn % sinks.len()].push(run_apart(experiment, sinks[turn % sinks.len()]));
    }
    let row = |(sink, runs): (&Sink, Vec<Vec<f64>>)| {
        let samples = |column: usize| runs.iter().map(|run| run[column]).collect::<Vec<_>>();
        let cells = (0..columns.len()).map(|column| Ok(Summary::of(&samples(column)))).collect();
        Row {
            label: if is_named {
                format!("{title}: {}", sink.label())
            } else {
                sink.label().into()
            },
            cells,
        }
    };
    sinks.iter().zip(runs).map(row).collect()
}

fn table(id: &str, title: &str, experiments: &[Experiment], rounds: usize) -> Table {
    let rows =
        experiments.iter().flat_map(|one| rows(one, rounds, experiments.len() > 1)).collect();
    Table::new(
        id,
        &format!("{title}; median of {rounds} rounds"),
        experiments[0].columns,
        rows,
        Plot::None,
    )
}

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    if let Some(figures) = run_here(&arguments) {
        figures.expect("the file can be written").iter().for_each(|figure| println!("{figure}"));
        return ExitCode::SUCCESS;
    }
    let [callers @ .., drain, footprint] = EXPERIMENTS;
    side::main("sink", "sink.md", 7, |side| {
        side.show("callers", |rounds| {
            table("callers", "What a write costs its caller", &callers, rounds)
        })?;
        side.show("drain", |rounds| table("drain", drain.title, &[drain], rounds))?;
        side.show("footprint", |rounds| table("footprint", footprint.title, &[footprint], rounds))
    })
}
