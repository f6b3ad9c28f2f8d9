//! Tables of one contender's throughput over another's.

use super::grid::Grid;
use crate::contenders::Name;
use crate::experiments::Experiment;
use crate::report::{Plot, Row, Table};
use crate::stats::geometric_mean;

/// The least ratio at which one queue still costs "about what" another does.
const ABOUT_THE_SAME: f64 = 0.8;

/// Each contender's rate, and then the first one's over each of the others.
pub fn first_over_others(id: &'static str, grid: &Grid) -> Table {
    let (&first, others) = grid.contenders.split_first().expect("there is a contender");
    let pairs: Vec<_> = others.iter().map(|&other| (first, other)).collect();
    let title = "Throughput (millions of calls a second) and its ratio; higher is better";
    let mut table = table(id, title, grid, &grid.contenders, &pairs);
    table.notes = pairs.iter().filter_map(|&pair| Some(overall(grid, pair)?.1)).collect();
    let describe = |experiment: &Experiment| match experiment {
        Experiment::Throughput(workload) => workload.description(),
        other => other.to_string(),
    };
    table.captions = grid.experiments.iter().map(describe).collect();
    if !pairs.is_empty() {
        table.plot = Plot::Ratios { from: grid.contenders.len() };
    }
    table
}

/// The paper's claims, as far as the grid has the contenders for them.
pub fn claims(grid: &Grid) -> Table {
    let find = |name| grid.contenders.iter().copied().find(|other| other.as_str() == name);
    let (pairs, claims): (Vec<_>, Vec<_>) = [
        ("wcq-rings", "scq", "wCQ costs about what our SCQ does"),
        ("wcq-rings", "lfqueue-scq", "wCQ costs about what an independent SCQ does"),
        ("wcq", "wcq-rings", "The unbounded queue costs about what its ring does"),
    ]
    .into_iter()
    .filter_map(|(over, under, claim)| Some(((find(over)?, find(under)?), claim)))
    .unzip();
    let mut table =
        table("claims", "The paper's claims, as ratios of throughput", grid, &[], &pairs);
    table.rows.retain(|row| !row.cells.is_empty());
    for (pair, claim) in pairs.into_iter().zip(claims) {
        let Some((mean, figures)) = overall(grid, pair) else { continue };
        let verdict = match mean {
            ..ABOUT_THE_SAME => "no, it costs more",
            _ if mean > 1.0 / ABOUT_THE_SAME => "it costs less",
            _ => "yes",
        };
        table.notes.push(format!("{claim}: **{verdict}**. {figures}"));
    }
    table
}

fn heading((over, under): (Name, Name)) -> String {
    format!("{} / {}", over.as_str(), under.as_str())
}

fn table(
    id: &'static str,
    title: &str,
    grid: &Grid,
    rates: &[Name],
    pairs: &[(Name, Name)],
) -> Table {
    let names = rates.iter().map(|name| name.as_str().to_owned());
    let rows = grid.experiments.iter().enumerate().map(|(index, experiment)| {
        let rates = rates.iter().map(|&name| grid.cell(index, name, 0));
        let ratios = pairs.iter().map(|&(over, under)| grid.ratio(index, over, under));
        Row { label: experiment.to_string(), cells: rates.chain(ratios).collect() }
    });
    Table::new(
        id,
        title,
        names.chain(pairs.iter().copied().map(heading)),
        rows.collect(),
        Plot::None,
    )
}

/// The geometric mean, and a sentence about it. There is none if any workload in it has no ratio.
fn overall(grid: &Grid, pair: (Name, Name)) -> Option<(f64, String)> {
    let mut ratios = Vec::new();
    for (index, experiment) in grid.experiments.iter().enumerate() {
        if matches!(experiment, Experiment::Throughput(workload) if workload.counts_in_mean()) {
            ratios.push((grid.ratio(index, pair.0, pair.1).ok()?.median, experiment));
        }
    }
    let (worst, at) = ratios.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mean = geometric_mean(&ratios.iter().map(|(ratio, _)| *ratio).collect::<Vec<_>>());
    let (count, losses) = (ratios.len(), ratios.iter().filter(|(ratio, _)| *ratio < 1.0).count());
    let sentence = format!(
        "{}: geometric mean **{mean:.2}**, worst **{worst:.2}** ({at}), below 1 in {losses} of {count}.",
        heading(pair)
    );
    Some((mean, sentence))
}
