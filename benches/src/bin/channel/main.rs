//! Throughput of the channels beside their peers, on threads and on tasks.
//!
//! Usage: `channel [--update-docs] [ROUNDS] [TABLE]...`. Each round runs every channel once on every
//! workload, in an order that rotates, and checks what was delivered.

mod digest;
mod selecting;
mod tasks;
mod threads;

use std::process::ExitCode;

use wcq_benches::report::{self, Plot, Row};
use wcq_benches::side::{self, Side};
use wcq_benches::stats::{Summary, geometric_mean};
use wcq_benches::trial::Failure;

/// Gives messages a second, or `None` if the channel cannot run the workload.
type Run<W> = fn(W) -> Option<f64>;

struct Table<W: 'static> {
    id: &'static str,
    title: &'static str,
    workloads: &'static [(&'static str, W)],
    /// Ours, then the one that ratios are taken to, then the rest.
    channels: &'static [(&'static str, Run<W>)],
}

impl<W: Copy> Table<W> {
    fn show(&self, side: &mut Side) -> Result<(), String> {
        side.show(self.id, |rounds| self.measure(rounds))
    }

    fn measure(&self, rounds: usize) -> report::Table {
        let count = self.channels.len();
        let mut samples = vec![vec![Vec::new(); count]; self.workloads.len()];
        for round in 0..rounds {
            for ((_, workload), samples) in self.workloads.iter().zip(&mut samples) {
                for index in (0..count).map(|offset| (round + offset) % count) {
                    samples[index].extend(self.channels[index].1(*workload).map(|rate| rate / 1e6));
                }
            }
        }
        let (mut rows, mut ratios) = (Vec::new(), Vec::new());
        for ((name, _), mut samples) in self.workloads.iter().zip(samples) {
            samples
                .push(samples[0].iter().zip(&samples[1]).map(|(ours, peer)| ours / peer).collect());
            ratios.push(Summary::of(&samples[count]).median);
            let cell = |runs: &Vec<f64>| {
                (!runs.is_empty()).then(|| Summary::of(runs)).ok_or(Failure::NotApplicable)
            };
            rows.push(Row { label: (*name).into(), cells: samples.iter().map(cell).collect() });
        }
        let names = self.channels.iter().map(|(name, _)| name.to_string());
        let columns = names.chain([format!("wcq / {}", self.channels[1].0)]);
        let title =
            format!("{}, in millions of messages a second; median of {rounds} rounds", self.title);
        let mut table = report::Table::new(self.id, &title, columns, rows, Plot::None);
        if ratios.len() > 1 {
            table
                .notes
                .push(format!("Geometric mean of the ratios: **{:.2}**", geometric_mean(&ratios)));
        }
        table
    }
}

fn main() -> ExitCode {
    side::main("channel", "channel.md", 15, |side| {
        threads::TABLE.show(side)?;
        selecting::TABLE.show(side)?;
        tasks::TABLE.show(side)?;
        tasks::WAITERS_TABLE.show(side)
    })
}
