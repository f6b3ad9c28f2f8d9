//! Sends lines from several producers to several consumers, and checks what arrives.
//!
//! ```sh
//! cargo run --release --example pipeline [FILE]
//! ```
//!
//! With no file, it generates the lines. Lines are bytes, in any encoding.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Instant;
use std::{env, fs, io, thread};

use wcq_unbounded::Queue;

const PRODUCERS: usize = 4;
const CONSUMERS: usize = 4;
const GENERATED_LINES: usize = 2_000_000;

/// A line and its place in the input. Producer `p` sends every line whose number is `p` modulo
/// `PRODUCERS`, in order.
struct Line<'a> {
    number: usize,
    bytes: &'a [u8],
}

fn main() -> ExitCode {
    let report = read_input().and_then(|input| run(&input));
    match report.and_then(|text| writeln!(io::stdout(), "{text}").map_err(|e| e.to_string())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("pipeline: {message}");
            ExitCode::FAILURE
        }
    }
}

fn read_input() -> Result<Vec<u8>, String> {
    match &env::args_os().skip(1).collect::<Vec<_>>()[..] {
        [] => Ok((0..GENERATED_LINES).flat_map(|n| format!("line {n}\n").into_bytes()).collect()),
        [path] => fs::read(path).map_err(|e| format!("cannot read {:?}: {e}", Path::new(path))),
        _ => Err("usage: pipeline [FILE]".into()),
    }
}

fn run(input: &[u8]) -> Result<String, String> {
    let lines: Vec<&[u8]> = input.split_inclusive(|byte| *byte == b'\n').collect();
    let mut received: Vec<Vec<Line>> = (0..CONSUMERS).map(|_| Vec::new()).collect();
    received.iter_mut().for_each(|list| list.reserve(lines.len()));

    let heap_before = HEAP.restart_peak();
    let start = Instant::now();
    transfer(&lines, &mut received);
    let seconds = start.elapsed().as_secs_f64();
    let peak = HEAP.peak.load(SeqCst) - heap_before;

    check(&lines, &received)?;
    Ok(format!(
        "{} lines ({} bytes) went from {PRODUCERS} producers to {CONSUMERS} consumers\n\
         each arrived once, in its producer's order\n\
         rate: {:.2} million lines a second\n\
         peak memory: {} KiB on top of the input and the results",
        lines.len(),
        input.len(),
        lines.len() as f64 / seconds / 1e6,
        peak.div_ceil(1024),
    ))
}

fn transfer<'a>(lines: &[&'a [u8]], received: &mut [Vec<Line<'a>>]) {
    let queue = &Queue::new();
    let producing = &AtomicUsize::new(PRODUCERS);
    thread::scope(|scope| {
        for producer in 0..PRODUCERS {
            scope.spawn(move || {
                for (number, &bytes) in lines.iter().enumerate().skip(producer).step_by(PRODUCERS) {
                    queue.push(Line { number, bytes });
                }
                producing.fetch_sub(1, SeqCst);
            });
        }
        for list in received {
            scope.spawn(move || {
                let mut own = std::mem::take(list);
                loop {
                    // Read first: an empty queue is the end only if the producers had finished.
                    let finished = producing.load(SeqCst) == 0;
                    match queue.pop() {
                        Some(line) => own.push(line),
                        None if finished => break,
                        None => thread::yield_now(),
                    }
                }
                *list = own;
            });
        }
    });
}

fn check(lines: &[&[u8]], received: &[Vec<Line>]) -> Result<(), String> {
    let mut arrived = vec![false; lines.len()];
    for list in received {
        let mut latest = [None; PRODUCERS];
        for &Line { number, bytes } in list {
            let fault = if std::mem::replace(&mut arrived[number], true) {
                "twice"
            } else if latest[number % PRODUCERS].replace(number) > Some(number) {
                "out of order"
            } else if bytes != lines[number] {
                "changed"
            } else {
                continue;
            };
            return Err(format!("line {} arrived {fault}", number + 1));
        }
    }
    match arrived.iter().position(|arrived| !arrived) {
        Some(number) => Err(format!("line {} never arrived", number + 1)),
        None => Ok(()),
    }
}

/// The system allocator, with a count of the bytes in use and of their peak.
struct Heap {
    used: AtomicUsize,
    peak: AtomicUsize,
}

#[global_allocator]
static HEAP: Heap = Heap { used: AtomicUsize::new(0), peak: AtomicUsize::new(0) };

impl Heap {
    fn restart_peak(&self) -> usize {
        let used = self.used.load(SeqCst);
        self.peak.store(used, SeqCst);
        used
    }
}

// SAFETY: it passes every call on to the system allocator.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.peak.fetch_max(self.used.fetch_add(layout.size(), SeqCst) + layout.size(), SeqCst);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.used.fetch_sub(layout.size(), SeqCst);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}
