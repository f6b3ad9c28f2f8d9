//! The predictions: each scenario and design, on each machine.

use std::time::Duration;

use wcq_benches::report::{Cell, Plot, Row, Table};
use wcq_benches::stats::Summary;
use wcq_benches::trial::Failure;
use wcq_tests::sim::Machine;

use super::run::{self, Design, Figures, Part, Run};

/// A run's first third is not counted. Over 64 threads that start together can take 3 ms to settle.
fn length(cores: usize) -> Duration {
    Duration::from_millis(if cores > 64 { 12 } else { 3 })
}

/// The cores from which a fall in throughput counts as a collapse.
const MANY_CORES: usize = 8;

/// A use of the queue, on any number of cores.
struct Scenario {
    id: &'static str,
    name: &'static str,
    part: Part,
    workload: fn(usize) -> String,
    /// Under this share of bare fetch-and-add's rate, it has collapsed.
    floor: f64,
}

const SCENARIOS: [Scenario; 7] = [
    Scenario {
        id: "pairs",
        name: "Pairs",
        part: Part::Queue,
        workload: |n| format!("pairs-{n}"),
        floor: 0.6,
    },
    Scenario {
        id: "work",
        name: "Pairs with work",
        part: Part::Queue,
        workload: |n| format!("work-{n}"),
        floor: 0.6,
    },
    Scenario {
        id: "coin",
        name: "Coin flips",
        part: Part::Queue,
        workload: |n| format!("coin-{n}"),
        floor: 0.6,
    },
    Scenario {
        id: "to-one",
        name: "Many to one",
        part: Part::Queue,
        workload: |n| stream(n - 1, n),
        floor: 0.6,
    },
    Scenario {
        id: "to-many",
        name: "Many to many",
        part: Part::Queue,
        workload: |n| stream(n / 2, n),
        floor: 0.6,
    },
    Scenario {
        id: "injector",
        name: "Injector",
        part: Part::Injector,
        workload: |n| stream(n.div_ceil(4), n),
        floor: 0.6,
    },
    // Only its writers' calls count, which draw from one counter, and some draw twice.
    Scenario {
        id: "sink",
        name: "Log sink",
        part: Part::Sink,
        workload: |n| stream(n - 1, n),
        floor: 0.22,
    },
];

fn stream(producers: usize, threads: usize) -> String {
    format!("{producers}p{}c", threads - producers)
}

/// Sockets, scenario, design and cores.
type Key = (usize, &'static str, Design, usize);

pub struct Predictions {
    cores: &'static [usize],
    keys: Vec<Key>,
    figures: Vec<Result<Figures, Failure>>,
}

impl Predictions {
    pub fn make(machine: Machine, is_quick: bool) -> Self {
        let cores: &[usize] = if is_quick { &[8, 64] } else { &[1, 2, 4, 8, 16, 32, 64, 128] };
        let mut runs = Vec::new();
        for (sockets, scenario) in
            [1, 2].into_iter().flat_map(|n| SCENARIOS.iter().map(move |s| (n, s)))
        {
            let designs: &[Design] = match (scenario.id, is_quick) {
                ("pairs", true) => &[Design::Wcq, Design::Faa],
                (_, true) => &[Design::Wcq],
                ("pairs", false) => &Design::ALL,
                (_, false) => &[Design::Wcq, Design::Paper, Design::Backoff],
            };
            for (&design, &cores) in designs.iter().flat_map(|d| cores.iter().map(move |n| (d, n)))
            {
                // A stream has no name for one thread.
                let Ok(workload) = (scenario.workload)(cores).parse() else { continue };
                let machine = Machine { sockets, ..machine };
                let run =
                    Run { machine, design, part: scenario.part, workload, length: length(cores) };
                runs.push(((sockets, scenario.id, design, cores), run));
            }
        }
        let (keys, runs): (_, Vec<_>) = runs.into_iter().unzip();
        Self { cores, keys, figures: run::all(&runs) }
    }

    fn get(&self, key: Key, figure: fn(Figures) -> f64) -> Result<f64, Failure> {
        let place = self.keys.iter().position(|other| *other == key);
        self.figures[place.ok_or(Failure::NotApplicable)?].clone().map(figure)
    }

    fn rate(&self, key: Key) -> Result<f64, Failure> {
        self.get(key, |figures| figures.rate)
    }

    fn row(&self, label: &str, figure: impl Fn(usize) -> Result<f64, Failure>) -> Row {
        let cell = |cores: &usize| -> Cell { Ok(Summary::of(&[figure(*cores)?])) };
        Row { label: label.into(), cells: self.cores.iter().map(cell).collect() }
    }

    fn table(&self, id: &str, title: &str, mut rows: Vec<Row>, plot: Plot) -> Table {
        rows.retain(|row| {
            row.cells.iter().any(|cell| !matches!(cell, Err(Failure::NotApplicable)))
        });
        Table::new(id, &format!("Simulated: {title}, by cores"), self.cores, rows, plot)
    }

    pub fn tables(&self) -> Vec<Table> {
        let mut tables = Vec::new();
        for (sockets, machine) in [(1, "one socket"), (2, "two sockets")] {
            for Scenario { id, name, .. } in &SCENARIOS {
                let row = |design: Design| {
                    self.row(design.name(), |n| self.rate((sockets, id, design, n)))
                };
                let title =
                    format!("{} on {machine}, millions of calls a second", name.to_lowercase());
                tables.push(self.table(
                    &format!("{id}-{sockets}"),
                    &title,
                    Design::ALL.map(row).into(),
                    Plot::Lines,
                ));
            }
            let mut add = |id: &str, title: &str, figure: &dyn Fn(Key) -> Result<f64, Failure>| {
                let rows = SCENARIOS
                    .iter()
                    .map(|one| self.row(one.name, |n| figure((sockets, one.id, Design::Wcq, n))));
                tables.push(self.table(
                    &format!("{id}-{sockets}"),
                    &format!("{title} on {machine}"),
                    rows.collect(),
                    Plot::None,
                ));
            };
            let over = |other| {
                move |key: Key| Ok(self.rate(key)? / self.rate((key.0, key.1, other, key.3))?)
            };
            add("rate", "our millions of calls a second", &|key| self.rate(key));
            add(
                "over-paper",
                "our throughput over that of the paper's layout",
                &over(Design::Paper),
            );
            add(
                "over-backoff",
                "our throughput over the back-off baseline's",
                &over(Design::Backoff),
            );
            add("p99", "our p99 by time in µs", &|key| self.get(key, |all| all.p99));
            add("p99-backoff", "the back-off baseline's p99 by time in µs", &|key| {
                self.get((key.0, key.1, Design::Backoff, key.3), |all| all.p99)
            });
            add("transfers", "our line transfers a call", &|key| {
                self.get(key, |all| all.transfers_a_call)
            });
            add("slow", "our requests and turns in a million calls", &|key| {
                self.get(key, |all| all.slow_paths)
            });
        }
        tables.retain(|table| !table.rows.is_empty());
        tables
    }

    /// A sentence for each run of ours that failed, or fell far below bare fetch-and-add.
    pub fn collapses(&self) -> Vec<String> {
        let ours = self.keys.iter().filter(|key| key.2 == Design::Wcq);
        let collapse = |&key: &Key| {
            let (sockets, id, _, cores) = key;
            let scenario = SCENARIOS.iter().find(|scenario| scenario.id == id)?;
            let limit = self.rate((sockets, "pairs", Design::Faa, cores)).ok()?;
            let what = match self.rate(key) {
                Ok(rate) if cores < MANY_CORES || rate >= scenario.floor * limit => return None,
                Ok(rate) => {
                    format!("{:.2} of bare fetch-and-add, under {}", rate / limit, scenario.floor)
                }
                Err(failure) => format!("{failure:?}"),
            };
            Some(format!("{} on {cores} cores of {sockets} socket(s): {what}", scenario.name))
        };
        ours.filter_map(collapse).collect()
    }
}
