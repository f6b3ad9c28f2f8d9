//! The parts of the comparison: who runs what, and which tables come of it.

mod grid;
mod ratios;

use std::cell::Cell;
use std::str::FromStr;
use std::time::Duration;

use self::grid::Grid;
use crate::contenders::Name;
use crate::experiments::instructions::Counted;
use crate::experiments::latency::FIGURES;
use crate::experiments::{Experiment, STOP, arrival, pool, small, sweep};
use crate::options::Options;
use crate::report::{Plot, Row, Table};
use crate::team::cores;
use crate::workload::{Pattern, Shape, Workload};

const USERS: &str = "wcq segqueue concurrent-queue mutex";
const RESEARCH: &str = "lfqueue lprq-rs faaa_queue crtq crturn michael-scott";
const RINGS: &str = "wcq-paper scq lfqueue-scq";
const RATE: &str = "millions of calls a second; higher is better";

/// A part of the comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    /// `Queue` beside `SegQueue`.
    Ratios,
    /// Only those of its workloads that run behind a standing backlog.
    Deep,
    /// Many small queues, channels and injectors, beside crossbeam's.
    Small,
    /// The same, by the number of values and of queues.
    Sweep,
    /// `BoundedQueue` beside `ArrayQueue`.
    Bounded,
    /// Percentiles of a call.
    Latency,
    /// How soon a value that is due reaches a polling consumer.
    Delivery,
    /// Calls while another thread is stopped.
    Stall,
    /// The paper's four experiments, and its two claims.
    Paper,
    /// Streams, bursts and oversubscription, on every unbounded queue.
    Peers,
    /// Memory and time against backlog.
    Backlog,
    /// `wcq-hazard` beside haphazard.
    Hazard,
    /// Instructions a call.
    Instructions,
}

impl Section {
    /// Every section. A full run has all but [`Self::Deep`], in this order.
    pub const ALL: [Self; 13] = [
        Self::Ratios,
        Self::Deep,
        Self::Small,
        Self::Sweep,
        Self::Bounded,
        Self::Latency,
        Self::Delivery,
        Self::Stall,
        Self::Paper,
        Self::Peers,
        Self::Backlog,
        Self::Hazard,
        Self::Instructions,
    ];

    /// The name in arguments and in the markers of `docs/performance.md`.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl FromStr for Section {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::ALL.into_iter().find(|one| one.name() == name).ok_or("no such section; see --help")
    }
}

/// The workloads of the ratios. A machine with more than two cores adds some that use them all.
pub fn main_workloads() -> Vec<Workload> {
    let (all, half) = (most_threads(), most_threads() / 2);
    let wide = format!("pairs-{all} work-{all} coin-{all} {half}p{half}c");
    workloads(&format!(
        "pairs-1 pairs-2 pairs-8 work-2 coin-2 burst-1 burst-2 1p1c 4p1c 4p4c {wide} \
         pairs-2-64B 1p1c-64B pairs-2-box 1p1c-box empty-2 1p1c-batch"
    ))
}

/// Those of them that keep the queue nearly empty, now behind a standing backlog.
fn deep_workloads() -> Vec<Workload> {
    let is_shallow = |one: &Workload| {
        matches!(one.shape, Shape::Alike(Pattern::Pairs | Pattern::Work | Pattern::Coin, _))
    };
    let shallow = main_workloads().into_iter().filter(is_shallow);
    shallow.map(|one| Workload { is_deep: true, ..one }).collect()
}

/// A thread for each core, within what a workload allows even when oversubscribed.
fn most_threads() -> usize {
    cores().clamp(2, 128)
}

/// 1, 2, 8, 32 and so on below the number of cores, and then that number.
fn thread_counts() -> Vec<usize> {
    let below = [1, 2, 8, 32].into_iter().filter(|count| *count < most_threads());
    below.chain([most_threads()]).collect()
}

fn workloads(names: &str) -> Vec<Workload> {
    let mut all = Vec::new();
    for workload in names.split_whitespace().map(|name| name.parse().expect("a workload")) {
        if !all.contains(&workload) {
            all.push(workload);
        }
    }
    all
}

/// How many trials make a figure, and how many milliseconds each is timed for.
#[derive(Clone, Copy)]
struct Effort(usize, u64);

/// Runs sections.
pub struct Suite<'a> {
    options: &'a Options,
    ours_failed: Cell<bool>,
}

impl<'a> Suite<'a> {
    /// A suite with these settings.
    pub fn new(options: &'a Options) -> Self {
        Self { options, ours_failed: Cell::new(false) }
    }

    /// Whether any queue of this workspace has failed a trial.
    pub fn ours_failed(&self) -> bool {
        self.ours_failed.get()
    }

    /// Runs a section's trials.
    pub fn run(&self, section: Section) -> Vec<Table> {
        let mut tables = match section {
            Section::Ratios => {
                self.ratios("ratios", "wcq segqueue", [main_workloads(), deep_workloads()].concat())
            }
            Section::Deep => self.ratios("deep", "wcq segqueue", deep_workloads()),
            Section::Small => self.small(),
            Section::Sweep => self.sweep(),
            Section::Bounded => {
                let single = main_workloads().into_iter().filter(|one| !one.is_batched());
                let names = "wcq-bounded arrayqueue";
                let mut tables = self.ratios("bounded", names, single.collect());
                let pools = pool::POOLS.map(Experiment::Pool).to_vec();
                let grid =
                    self.grid("pool", names, pools, self.effort(Effort(9, 100), Effort(3, 50)));
                let title = "A pool among so many threads, of one object or so many (millions of loans a second)";
                tables.push(ratios::first_over_others("pool", title, &grid, |_| true));
                tables
            }
            Section::Latency => self.latency(),
            Section::Delivery => self.delivery(),
            Section::Stall => self.stall(),
            Section::Paper => self.paper(),
            Section::Peers => self.peers(),
            Section::Backlog => self.backlog(),
            Section::Hazard => self.hazard(),
            Section::Instructions => self.instructions(),
        };
        tables.retain(|table| !table.rows.is_empty());
        tables
    }

    fn effort(&self, full: Effort, quick: Effort) -> Effort {
        if self.options.quick { quick } else { full }
    }

    /// Runs the contenders on the command line, or else those of `names` that this build has.
    fn grid(&self, label: &str, names: &str, list: Vec<Experiment>, effort: Effort) -> Grid {
        let built = || names.split(' ').filter_map(|name| name.parse::<Name>().ok()).collect();
        let contenders = self.options.contenders.clone().unwrap_or_else(built);
        let passes = self.options.trials.map_or(effort.0, usize::from);
        let length = self.options.length.unwrap_or(Duration::from_millis(effort.1));
        let grid = Grid::measure(label, contenders, list, passes, length, self.options.hop);
        self.ours_failed.set(self.ours_failed.get() || grid.ours_failed());
        grid
    }

    fn throughput(&self, label: &str, names: &str, usual: Vec<Workload>, effort: Effort) -> Grid {
        let workloads = self.options.workloads.clone().unwrap_or(usual);
        self.grid(label, names, workloads.into_iter().map(Experiment::Throughput).collect(), effort)
    }

    fn ratios(&self, id: &'static str, names: &str, workloads: Vec<Workload>) -> Vec<Table> {
        let effort = self.effort(Effort(9, 80), Effort(5, 50));
        let grid = self.throughput(id, names, workloads, effort);
        vec![ratios::in_the_mean(id, &grid), ratios::beside_the_mean(id, &grid)]
    }

    fn small(&self) -> Vec<Table> {
        let table = |id, title, cases: &[small::Case], effort| {
            let list = cases.iter().copied().map(Experiment::Small).collect();
            let grid = self.grid(id, "wcq segqueue", list, effort);
            let row = |(index, case): (usize, &small::Case)| {
                let [ours, theirs] = [Name::Wcq, Name::SegQueue].map(|n| grid.cell(index, n, 0));
                let cells = vec![ours, theirs, grid.ratio(index, Name::SegQueue, Name::Wcq)];
                Row { label: case.name.into(), cells }
            };
            let columns = ["wcq", "crossbeam", "crossbeam / wcq"];
            Table::new(id, title, columns, cases.iter().enumerate().map(row).collect(), Plot::None)
        };
        let effort = self.effort(Effort(7, 60), Effort(3, 30));
        vec![
            table(
                "small-bytes",
                "Bytes for each, the struct included",
                &small::BYTES,
                Effort(1, 1),
            ),
            table("small-times", "Nanoseconds for each", &small::TIMES, effort),
        ]
    }

    fn sweep(&self) -> Vec<Table> {
        let table = |id, by, series: &[sweep::Series], sizes: &[u32]| {
            let list = sweep::Point::all(series, sizes).map(Experiment::Swept).collect();
            let grid =
                self.grid(id, "wcq segqueue", list, self.effort(Effort(5, 25), Effort(1, 15)));
            let row = |(row, series): (usize, &sweep::Series)| {
                let cell =
                    |column| grid.ratio(row * sizes.len() + column, Name::SegQueue, Name::Wcq);
                Row { label: series.to_string(), cells: (0..sizes.len()).map(cell).collect() }
            };
            let title = format!("Crossbeam's cost over ours, by {by} (higher is better)");
            Table::new(id, &title, sizes, series.iter().enumerate().map(row).collect(), Plot::Lines)
        };
        vec![
            table("sweep-values", "the number of values", &sweep::BY_VALUES, &sweep::VALUES),
            table("sweep-queues", "the number of queues", &sweep::BY_QUEUES, &sweep::QUEUES),
        ]
    }

    fn latency(&self) -> Vec<Table> {
        let names = "wcq wcq-no-pauses segqueue mutex wcq-bounded arrayqueue";
        let effort = self.effort(Effort(7, 150), Effort(5, 80));
        let grid = self.grid("latency", names, vec![Experiment::Latency], effort);
        let title = "Time of a call, 2 threads in pairs (ns; lower is better)";
        vec![Table::new("latency", title, FIGURES, grid.by_figure(FIGURES.len()), Plot::Lines)]
    }

    fn delivery(&self) -> Vec<Table> {
        let list = arrival::Schedule::ALL.map(Experiment::Arrival).to_vec();
        let grid =
            self.grid("delivery", "wcq segqueue", list, self.effort(Effort(15, 40), Effort(5, 30)));
        let row = |(index, schedule): (usize, &Experiment)| {
            let cells = |figure| grid.contenders.iter().map(move |name| (*name, figure));
            let cells = (0..arrival::PERCENTILES.len()).flat_map(cells);
            let cells = cells.map(|(name, figure)| grid.cell(index, name, figure)).collect();
            Row { label: schedule.to_string(), cells }
        };
        let columns = arrival::PERCENTILES.iter().flat_map(|(figure, _)| {
            grid.contenders.iter().map(move |name| format!("{} {figure}", name.as_str()))
        });
        let title = "From when a value is due until it is popped (ns; lower is better)";
        let rows = grid.experiments.iter().enumerate().map(row).collect();
        vec![Table::new("delivery", title, columns, rows, Plot::None)]
    }

    fn stall(&self) -> Vec<Table> {
        let names = format!("{USERS} {RESEARCH} wcq-bounded arrayqueue");
        let effort = self.effort(Effort(5, 160), Effort(1, 160));
        let grid = self.grid("stall", &names, vec![Experiment::Stall], effort);
        let title = format!("While another thread is stopped for {STOP:?} (lower is better)");
        let columns = ["longest call (µs)", "stops that blocked (%)"];
        vec![Table::new("stall", &title, columns, grid.by_figure(2), Plot::Bars)]
    }

    fn paper(&self) -> Vec<Table> {
        let names = format!("{USERS} {RESEARCH} {RINGS} faa");
        let on_each_count =
            |pattern| thread_counts().into_iter().map(move |count| format!("{pattern}-{count} "));
        let usual: String =
            ["empty", "pairs", "coin"].into_iter().flat_map(on_each_count).collect();
        let effort = self.effort(Effort(5, 40), Effort(3, 20));
        let rates = self.throughput("paper", &names, workloads(&usual), effort);

        let counts = [most_threads(), 4 * most_threads()];
        let (names, effort) =
            (format!("{USERS} {RESEARCH}"), self.effort(Effort(3, 1), Effort(1, 1)));
        let memory = self.grid("memory", &names, counts.map(Experiment::Memory).to_vec(), effort);
        vec![
            rate_table("paper", "Empty pops, pairs and coin flips", &rates),
            Table::new(
                "memory",
                "Peak heap, coin flips with random delays (KiB; lower is better)",
                counts.map(|count| format!("{count} threads")),
                memory.by_experiment(0),
                Plot::Bars,
            ),
            ratios::claims(&rates),
        ]
    }

    fn peers(&self) -> Vec<Table> {
        let crowd = 4 * most_threads();
        let usual = workloads(&format!("1p1c 4p1c 4p4c burst-1 burst-2 pairs-{crowd}"));
        let effort = self.effort(Effort(5, 50), Effort(3, 20));
        let grid = self.throughput("peers", &format!("{USERS} {RESEARCH}"), usual, effort);
        vec![rate_table("peers", "Streams, bursts and oversubscription", &grid)]
    }

    fn backlog(&self) -> Vec<Table> {
        let sizes = ["10 k", "100 k", "1 M", "10 M", "100 M"];
        let sizes = if self.options.quick { &sizes[..3] } else { &sizes[..] };
        let list = (4..).take(sizes.len()).map(|power| Experiment::Backlog(10_u64.pow(power)));
        let grid = self.grid("backlog", USERS, list.collect(), Effort(3, 1));
        [
            ("backlog-bytes", "Peak heap against backlog (bytes a value)", Plot::Lines),
            ("backlog-time", "Time to push and pop against backlog (ns a value)", Plot::Lines),
            ("backlog-kept", "Heap kept after the backlog is drained (KiB)", Plot::None),
        ]
        .into_iter()
        .enumerate()
        .map(|(figure, (id, title, plot))| {
            Table::new(id, title, sizes, grid.by_experiment(figure), plot)
        })
        .collect()
    }

    fn hazard(&self) -> Vec<Table> {
        let list = vec![Experiment::Reclamation];
        let grid = self.grid("hazard", "wcq-hazard haphazard", list, Effort(5, 1));
        let columns =
            ["protect again (ns)", "protect another (ns)", "retire (ns)", "peak garbage (nodes)"];
        let title = "Hazard pointers (lower is better)";
        vec![Table::new("hazard", title, columns, grid.by_figure(4), Plot::None)]
    }

    fn instructions(&self) -> Vec<Table> {
        let list = Counted::ALL.map(Experiment::Instructions).to_vec();
        let names = "wcq segqueue wcq-bounded arrayqueue";
        let rows = self.grid("instructions", names, list, Effort(1, 1)).by_experiment(0);
        let title = "Instructions a call, by callgrind (n/a without valgrind)";
        vec![Table::new("instructions", title, Counted::ALL.map(Counted::name), rows, Plot::None)]
    }
}

fn rate_table(id: &'static str, title: &str, grid: &Grid) -> Table {
    let title = format!("{title} ({RATE})");
    Table::new(id, &title, &grid.experiments, grid.by_experiment(0), Plot::Bars)
}
