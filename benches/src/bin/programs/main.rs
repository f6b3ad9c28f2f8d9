//! Time and peak heap of small programs, each compiled against our crate and the one that it replaces.
//!
//! Usage: `programs [--update-docs] [ROUNDS]`. Each run is a process of its own, so that none inherits
//! a warm heap. It times its program, and then repeats it to count bytes, which slows the allocator.

#![allow(clippy::duplicate_mod, reason = "one source is compiled against each crate")]

use std::env;
use std::process::{Command, ExitCode};
use std::time::Instant;

use wcq_benches::heap::{self, Metered};
use wcq_benches::report::{Plot, Row, Table};
use wcq_benches::stats::{Summary, geometric_mean};
use wcq_benches::{hop, side};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

#[path = "."]
mod ours {
    use wcq_unbounded::Queue;
    use wcq_unbounded::channel::{self, self as task_channel};
    use wcq_unbounded::concurrent::ConcurrentQueue;

    pub mod source;

    fn send<T>(to: &channel::Sender<T>, message: T) -> channel::SendFuture<'_, T> {
        to.send_async(message)
    }

    fn recv<T>(from: &channel::Receiver<T>) -> channel::RecvFuture<'_, T> {
        from.recv_async()
    }
}

#[path = "."]
mod theirs {
    use async_channel as task_channel;
    use concurrent_queue::ConcurrentQueue;
    use crossbeam_channel as channel;
    use crossbeam_queue::SegQueue as Queue;

    pub mod source;

    fn send<T>(to: &task_channel::Sender<T>, message: T) -> task_channel::Send<'_, T> {
        to.send(message)
    }

    fn recv<T>(from: &task_channel::Receiver<T>) -> task_channel::Recv<'_, T> {
        from.recv()
    }
}

struct Program {
    name: &'static str,
    /// The crate that ours replaces in it.
    peer: &'static str,
    /// It panics if its result is wrong.
    run: fn(),
}

const SIDES: [(&str, &[Program]); 2] =
    [("wcq", ours::source::PROGRAMS), ("peer", theirs::source::PROGRAMS)];

/// Milliseconds, and the peak of the heap in KiB.
type Cost = [f64; 2];

fn run_apart(side: &str, program: &Program) -> Cost {
    let path = env::current_exe().expect("this program has a path");
    let arguments = ["--run", side, program.name];
    let run = Command::new(path).args(arguments).output().expect("a run starts");
    assert!(run.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&run.stderr));
    let printed = String::from_utf8_lossy(&run.stdout);
    let figures = printed.lines().map(|figure| figure.parse().expect("a run prints numbers"));
    Vec::from_iter(figures).try_into().expect("a run prints two numbers")
}

/// The run that these arguments ask for, if they come from [`run_apart`].
fn run_here(arguments: &[String]) -> Option<Cost> {
    let [_, side, name] = arguments else { return None };
    let (_, programs) = SIDES.iter().find(|(label, _)| label == side)?;
    let program = programs.iter().find(|program| program.name == name)?;
    let start = Instant::now();
    (program.run)();
    let time = start.elapsed();
    heap::start_counting();
    (program.run)();
    Some([time.as_secs_f64() * 1e3, heap::peak() / 1024.0])
}

/// The sides take turns, and each round begins with the other.
fn row(program: &Program, rounds: usize) -> Row {
    let (mut runs, mut hops) = ([Vec::new(), Vec::new()], Vec::new());
    for side in (0..rounds).flat_map(|round| [round % 2, 1 - round % 2]) {
        runs[side].push(run_apart(SIDES[side].0, program));
        hops.push(hop::measure().unwrap_or_default());
    }
    let cells = |figure: usize| {
        let [ours, theirs] =
            runs.each_ref().map(|runs| Vec::from_iter(runs.iter().map(|cost| cost[figure])));
        let ratios = Vec::from_iter(ours.iter().zip(&theirs).map(|(ours, theirs)| theirs / ours));
        [ours, theirs, ratios].map(|samples| Ok(Summary::of(&samples)))
    };
    Row {
        label: format!("{} ({})", program.name, program.peer),
        cells: (0..2).flat_map(cells).chain([Ok(Summary::of(&hops))]).collect(),
    }
}

fn table(rounds: usize) -> Table {
    let rows = Vec::from_iter(SIDES[0].1.iter().map(|program| row(program, rounds)));
    let mean = |column: usize| {
        let cells = rows.iter().flat_map(|row| &row.cells[column]);
        geometric_mean(&Vec::from_iter(cells.map(|ratio| ratio.median)))
    };
    let note = format!(
        "Geometric mean of the ratios: **{:.2}** in time, **{:.2}** in memory",
        mean(2),
        mean(5)
    );
    let title = format!("Time and peak heap, median of {rounds} rounds; over 1 favours wcq");
    let columns = [
        "wcq (ms)",
        "peer (ms)",
        "peer / wcq",
        "wcq (KiB)",
        "peer (KiB)",
        "peer / wcq",
        "hop (ns)",
    ];
    let mut table = Table::new("programs", &title, columns, rows, Plot::None);
    table.notes.push(note);
    table
}

fn main() -> ExitCode {
    if let Some(cost) = run_here(&Vec::from_iter(env::args().skip(1))) {
        cost.iter().for_each(|figure| println!("{figure}"));
        return ExitCode::SUCCESS;
    }
    side::main("programs", "performance.md", 11, |side| side.show("programs", table))
}
