//! Logs a million `tracing` events in one burst, through the sink, into a slow file.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::time::{Duration, Instant};
use std::{env, mem, process, thread};

use wcq_unbounded::sink::non_blocking; // was: use tracing_appender::non_blocking;

const LINES: usize = 1_000_000;

/// A file that takes about 20 MB a second.
struct Slow {
    file: File,
    /// The time that its writes have taken, and that it has yet to sleep.
    owed: Duration,
}

impl Write for Slow {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.owed += Duration::from_nanos(50 * bytes.len() as u64);
        if self.owed > Duration::from_millis(1) {
            thread::sleep(mem::take(&mut self.owed));
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

fn main() -> io::Result<()> {
    let path = env::temp_dir().join(format!("wcq-log-burst-{}.log", process::id()));
    let (writer, guard) =
        non_blocking(Slow { file: File::create_new(&path)?, owed: Duration::ZERO });
    tracing_subscriber::fmt().with_writer(writer).init();

    let start = Instant::now();
    (0..LINES).for_each(|request| tracing::info!(request, status = 200, "served"));
    let backlog = guard.stats().backlog_bytes as f64 / 1e6;
    println!("logged {LINES} lines in {:.2?}, with {backlog:.1} MB still queued", start.elapsed());

    let finished = guard.finish();
    let written = File::open(&path).map(|file| BufReader::new(file).lines().count());
    fs::remove_file(&path)?;
    let lost = LINES - finished.and(written)?;
    println!("all written after {:.2?}; lines lost: {lost}", start.elapsed());
    Ok(())
}
