//! Interleaved trials of some experiments on some contenders.

use std::io::{self, IsTerminal};
use std::thread;
use std::time::Duration;

use crate::contenders::Name;
use crate::experiments::Experiment;
use crate::hop;
use crate::report::{Cell, Row};
use crate::stats::Summary;
use crate::trial::{Failure, Outcome, Trial};

/// The figures of each trial, or the first failure.
type Trials = Result<Vec<Vec<f64>>, Failure>;

pub struct Grid {
    pub contenders: Vec<Name>,
    pub experiments: Vec<Experiment>,
    /// By experiment, then by contender.
    results: Vec<Vec<Trials>>,
}

impl Grid {
    /// Makes `passes` passes over all experiments. In each, the contenders run back to back, and
    /// a different one goes first, so that a change in the machine's mood falls on all alike.
    pub fn measure(
        label: &str,
        contenders: Vec<Name>,
        experiments: Vec<Experiment>,
        passes: usize,
        length: Duration,
        hop: Option<hop::Range>,
    ) -> Self {
        let mut results = vec![vec![Ok(Vec::new()); contenders.len()]; experiments.len()];
        for pass in 0..passes {
            if !io::stderr().is_terminal() {
                eprintln!("{label}: pass {} of {passes}", pass + 1);
            }
            for (&experiment, results) in experiments.iter().zip(&mut results) {
                show(&format!("{label}: pass {} of {passes}, {experiment}", pass + 1));
                let run_each = || {
                    let places =
                        (0..contenders.len()).map(|place| (place + pass) % contenders.len());
                    let trial =
                        |place: usize| Trial { contender: contenders[place], experiment, length };
                    let unfailed = places.filter(|place| results[*place].is_ok());
                    unfailed.map(|place| (place, trial(place).spawn())).collect::<Vec<_>>()
                };
                for (place, outcome) in at_hop(hop.filter(|_| experiment.threads() > 1), run_each) {
                    match (outcome, &mut results[place]) {
                        (Ok(figures), Ok(trials)) => trials.push(figures),
                        (outcome, result) => *result = outcome.map(|figures| vec![figures]),
                    }
                }
            }
        }
        show("");
        Self { contenders, experiments, results }
    }

    pub fn ours_failed(&self) -> bool {
        let mut all = self.results.iter().flat_map(|results| self.contenders.iter().zip(results));
        all.any(|(name, trials)| name.is_ours() && matches!(trials, Err(Failure::Broke(_))))
    }

    fn samples(&self, experiment: usize, name: Name, figure: usize) -> Result<Vec<f64>, Failure> {
        let place = self.contenders.iter().position(|other| *other == name);
        let trials = self.results[experiment][place.ok_or(Failure::NotApplicable)?].clone()?;
        Ok(trials.iter().map(|figures| figures[figure]).collect())
    }

    pub fn cell(&self, experiment: usize, name: Name, figure: usize) -> Cell {
        Ok(Summary::of(&self.samples(experiment, name, figure)?))
    }

    /// The first figure of one contender over another's, taken pass by pass.
    pub fn ratio(&self, experiment: usize, over: Name, under: Name) -> Cell {
        let (over, under) =
            (self.samples(experiment, over, 0)?, self.samples(experiment, under, 0)?);
        Ok(Summary::of(&over.iter().zip(under).map(|(a, b)| a / b).collect::<Vec<_>>()))
    }

    /// A row for each contender, with one figure of each experiment.
    pub fn by_experiment(&self, figure: usize) -> Vec<Row> {
        self.rows(self.experiments.len(), |name, experiment| self.cell(experiment, name, figure))
    }

    /// A row for each contender, with the first `figures` figures of the only experiment.
    pub fn by_figure(&self, figures: usize) -> Vec<Row> {
        self.rows(figures, |name, figure| self.cell(0, name, figure))
    }

    fn rows(&self, columns: usize, cell: impl Fn(Name, usize) -> Cell) -> Vec<Row> {
        let row = |&name: &Name| Row {
            label: name.as_str().to_owned(),
            cells: (0..columns).map(|column| cell(name, column)).collect(),
        };
        self.contenders.iter().map(row).collect()
    }
}

/// Repeats `run` until the hop was within `range` both before and after it, or a trial failed.
fn at_hop(
    range: Option<hop::Range>,
    run: impl Fn() -> Vec<(usize, Outcome)>,
) -> Vec<(usize, Outcome)> {
    let Some(range) = range else { return run() };
    loop {
        if !range.holds() {
            thread::sleep(Duration::from_millis(20));
            continue;
        }
        let outcomes = run();
        if outcomes.iter().any(|(_, outcome)| outcome.is_err()) || range.holds() {
            return outcomes;
        }
    }
}

/// Rewrites the terminal's progress line.
fn show(progress: &str) {
    if io::stderr().is_terminal() {
        eprint!("\r\x1b[K{progress}");
    }
}
