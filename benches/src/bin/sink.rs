//! A burst of a million lines into a slow file, through our sink and through tracing-appender.
//!
//! Usage: `sink [ROUNDS]`. Each run is a process of its own, so that none inherits a warm heap.
//! Times and memory come from separate runs, since counting bytes slows the allocator.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::process::{self, Command, ExitCode};
use std::time::{Duration, Instant};
use std::{env, thread};

use tracing_appender::non_blocking::NonBlockingBuilder;
use wcq_benches::heap::{self, Metered};
use wcq_benches::options::rounds_argument;
use wcq_benches::report::{Plot, Row, Table};
use wcq_benches::stats::{Histogram, Summary};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

const LINES: usize = 1_000_000;
const LINE_BYTES: usize = 100;
const SINKS: [&str; 3] = ["wcq", "tracing-appender, lossy", "tracing-appender, blocking"];

/// The columns of a timed run, and then those of a counted run.
const TIMED: [&str; 5] = ["lines lost", "burst (ms)", "p50 (ns)", "p99.9 (ns)", "p99.99 (ns)"];
const COUNTED: [&str; 2] = ["peak (KiB)", "afterwards (KiB)"];

/// A file that takes 50 MB a second, however the bytes are split into writes.
struct Slow {
    file: File,
    free_at: Instant,
}

impl Write for Slow {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let now = Instant::now();
        // A sleep that overran is made up for, and idle time is not.
        self.free_at = self.free_at.max(now - Duration::from_millis(2));
        self.free_at += Duration::from_nanos(20 * bytes.len() as u64);
        if self.free_at > now + Duration::from_millis(1) {
            thread::sleep(self.free_at - now);
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// The figures of one run, timed and then counted.
fn burst<W: Write, G>(start: impl FnOnce(Slow) -> (W, G), counts: bool) -> io::Result<[f64; 7]> {
    let path = env::temp_dir().join(format!("wcq-sink-{}.log", process::id()));
    let file = Slow { file: File::create_new(&path)?, free_at: Instant::now() };
    let (mut times, mut line) = (Histogram::default(), [b'.'; LINE_BYTES]);
    line[LINE_BYTES - 1] = b'\n';
    if counts {
        heap::start_counting();
    }
    let (mut writer, guard) = start(file);
    let began = Instant::now();
    for number in 0..LINES {
        write!(&mut line[..], "{number:07}")?;
        let before = Instant::now();
        writer.write_all(&line)?;
        if !counts {
            times.record(before.elapsed().as_nanos() as u64);
        }
    }
    let took = began.elapsed();
    // tracing-appender's guard gives up after a second, so wait until the file stops growing.
    let mut size = None;
    while size.replace(fs::metadata(&path)?.len()) != size {
        thread::sleep(Duration::from_millis(200));
    }
    let (peak, afterwards) = (heap::peak() / 1024.0, heap::in_use() / 1024.0);
    drop(guard);
    let lines = BufReader::new(File::open(&path)?).lines().collect::<io::Result<Vec<_>>>()?;
    fs::remove_file(&path)?;
    assert!(lines.is_sorted_by(|a, b| a < b) && lines.iter().all(|l| l.len() == LINE_BYTES - 1));
    let [p50, p999, p9999] =
        [0.5, 0.999, 0.9999].map(|share| if counts { 0.0 } else { times.percentile(share) as f64 });
    Ok([(LINES - lines.len()) as f64, took.as_secs_f64() * 1e3, p50, p999, p9999, peak, afterwards])
}

fn run_here(sink: &str, counts: bool) -> io::Result<[f64; 7]> {
    if sink == SINKS[0] {
        return burst(wcq_unbounded::sink::non_blocking, counts);
    }
    burst(|file| NonBlockingBuilder::default().lossy(sink == SINKS[1]).finish(file), counts)
}

fn run_apart(sink: &str, mode: &str) -> Vec<f64> {
    let program = env::current_exe().expect("this program has a path");
    let run = Command::new(program).args([mode, sink]).output().expect("a run starts");
    assert!(run.status.success(), "{sink}: {}", String::from_utf8_lossy(&run.stderr));
    let figures = String::from_utf8_lossy(&run.stdout);
    figures.lines().map(|figure| figure.parse().expect("a run prints numbers")).collect()
}

fn main() -> ExitCode {
    if let [_, mode, sink] = &env::args().collect::<Vec<_>>()[..] {
        let figures = run_here(sink, mode == "--counted").expect("the file can be written");
        figures.iter().for_each(|figure| println!("{figure}"));
        return ExitCode::SUCCESS;
    }
    let Some(rounds) = rounds_argument("sink", 7) else { return ExitCode::FAILURE };
    let mut runs = SINKS.map(|_| Vec::new());
    for index in (0..rounds).flat_map(|round| (round..round + 3).map(|index| index % 3)) {
        runs[index].push(run_apart(SINKS[index], "--timed"));
    }
    let row = |(sink, runs): (&str, Vec<Vec<f64>>)| {
        let timed = (0..TIMED.len()).map(|column| runs.iter().map(|run| run[column]).collect());
        let counted = run_apart(sink, "--counted").into_iter().skip(TIMED.len()).map(|n| vec![n]);
        let cells = timed.chain(counted).map(|samples| Ok(Summary::of(&samples))).collect();
        Row { label: sink.into(), cells }
    };
    let rows = SINKS.into_iter().zip(runs).map(row).collect();
    let title = format!("A million lines into a slow file, median of {rounds} rounds");
    let columns = TIMED.iter().chain(&COUNTED);
    print!("{}", Table::new("sink", &title, columns, rows, Plot::None).markdown());
    ExitCode::SUCCESS
}
