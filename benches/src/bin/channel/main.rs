//! Throughput of the channel beside its peers, on threads and on tasks.
//!
//! Usage: `channel [ROUNDS]`. Each round runs every channel once on every workload, in an order
//! that rotates, and checks what was delivered. The figures are medians over the rounds.

mod digest;
mod tasks;
mod threads;

use std::process::ExitCode;

use wcq_benches::options::rounds_argument;
use wcq_benches::stats::Summary;

/// Gives messages a second, or `None` if the channel cannot run the workload.
type Run<W> = fn(W) -> Option<f64>;

struct Table<W: 'static> {
    title: &'static str,
    workloads: &'static [(&'static str, W)],
    /// Ours, then the one that ratios are taken to, then the rest.
    channels: &'static [(&'static str, Run<W>)],
}

impl<W: Copy> Table<W> {
    fn print(&self, rounds: usize) {
        let count = self.channels.len();
        let mut samples = vec![vec![Vec::new(); count]; self.workloads.len()];
        for round in 0..rounds {
            for ((_, workload), samples) in self.workloads.iter().zip(&mut samples) {
                for index in (0..count).map(|offset| (round + offset) % count) {
                    samples[index].extend(self.channels[index].1(*workload));
                }
            }
        }
        let names = Vec::from_iter(self.channels.iter().map(|(name, _)| *name));
        println!("\n| {} | {} | {} / {} |", self.title, names.join(" | "), names[0], names[1]);
        println!("|---|{}", "---:|".repeat(count + 1));
        for ((name, _), samples) in self.workloads.iter().zip(&samples) {
            let median = |runs: &Vec<f64>| (!runs.is_empty()).then(|| Summary::of(runs).median);
            let medians = Vec::from_iter(samples.iter().map(median));
            let cell =
                |rate: &Option<f64>| rate.map_or("n/a".into(), |r| format!("{:.2}", r / 1e6));
            let [Some(ours), Some(peer), ..] = medians[..] else { unreachable!("both run all") };
            let cells = Vec::from_iter(medians.iter().map(cell));
            println!("| {name} | {} | {:.2} |", cells.join(" | "), ours / peer);
        }
    }
}

fn main() -> ExitCode {
    let Some(rounds) = rounds_argument("channel", 21) else { return ExitCode::FAILURE };
    println!("Millions of messages a second, median of {rounds} rounds");
    threads::TABLE.print(rounds);
    tasks::TABLE.print(rounds);
    ExitCode::SUCCESS
}
