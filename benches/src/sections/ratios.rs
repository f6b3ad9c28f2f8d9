//! Tables of one contender's throughput over another's.

use super::grid::Grid;
use crate::contenders::Name;
use crate::experiments::Experiment;
use crate::report::{Plot, Row, Table};
use crate::stats::geometric_mean;
use crate::workload::{Family, Workload};

/// The least ratio at which one queue still costs "about what" another does.
const ABOUT_THE_SAME: f64 = 0.8;

/// Each contender's rate in the chosen experiments, and then the first one's over each of the others.
pub fn first_over_others(
    id: &str,
    title: &str,
    grid: &Grid,
    is_chosen: impl Fn(&Experiment) -> bool,
) -> Table {
    let mut table = table(id, title, grid, &grid.contenders, &pairs(grid));
    let mut chosen = grid.experiments.iter().map(is_chosen);
    table.rows.retain(|_| chosen.next() == Some(true));
    table
}

/// The workloads that count in the mean, with a plot of just those, and the means of their families.
pub fn in_the_mean(id: &str, grid: &Grid) -> Table {
    let title = "Throughput (millions of calls a second) and its ratio; higher is better";
    let mut table = first_over_others(id, title, grid, |one| counted(one).is_some());
    table.captions =
        grid.experiments.iter().filter_map(counted).map(Workload::description).collect();
    for pair in pairs(grid) {
        table.plot = Plot::Ratios { from: grid.contenders.len() };
        table.notes.extend(overall(grid, pair).map(|(_, sentence)| sentence));
        table.notes.extend(by_family(grid, pair));
    }
    table
}

/// The other workloads.
pub fn beside_the_mean(id: &str, grid: &Grid) -> Table {
    first_over_others(&format!("{id}-others"), "Not in the mean", grid, |one| {
        counted(one).is_none()
    })
}

fn pairs(grid: &Grid) -> Vec<(Name, Name)> {
    grid.contenders.iter().skip(1).map(|&other| (grid.contenders[0], other)).collect()
}

fn counted(experiment: &Experiment) -> Option<Workload> {
    let Experiment::Throughput(workload) = *experiment else { return None };
    workload.family().map(|_| workload)
}

/// The paper's claims, as far as the grid has the contenders for them.
pub fn claims(grid: &Grid) -> Table {
    let find = |name| grid.contenders.iter().copied().find(|other| other.as_str() == name);
    let (pairs, claims): (Vec<_>, Vec<_>) = [
        ("wcq-paper", "scq", "wCQ costs about what our SCQ does"),
        ("wcq-paper", "lfqueue-scq", "wCQ costs about what an independent SCQ does"),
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

fn table(id: &str, title: &str, grid: &Grid, rates: &[Name], pairs: &[(Name, Name)]) -> Table {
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

/// The ratio in each workload that counts in the mean, unless one has none.
fn ratios(grid: &Grid, (over, under): (Name, Name)) -> Option<Vec<(f64, Workload)>> {
    let workloads = grid.experiments.iter().map(counted).enumerate();
    workloads
        .filter_map(|(index, workload)| Some((index, workload?)))
        .map(|(index, workload)| Some((grid.ratio(index, over, under).ok()?.median, workload)))
        .collect()
}

fn by_family(grid: &Grid, pair: (Name, Name)) -> Option<String> {
    let ratios = ratios(grid, pair)?;
    let means = Family::ALL.into_iter().filter_map(|family| {
        let own = ratios.iter().filter(|(_, workload)| workload.family() == Some(family));
        let own: Vec<_> = own.map(|(ratio, _)| *ratio).collect();
        (!own.is_empty()).then(|| format!("{} {:.2}", family.name(), geometric_mean(&own)))
    });
    let means: Vec<_> = means.collect();
    (means.len() > 1).then(|| format!("By family: {}.", means.join(", ")))
}

/// The geometric mean, and a sentence about it.
fn overall(grid: &Grid, pair: (Name, Name)) -> Option<(f64, String)> {
    let ratios = ratios(grid, pair)?;
    let (worst, at) = ratios.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mean = geometric_mean(&ratios.iter().map(|(ratio, _)| *ratio).collect::<Vec<_>>());
    let (count, losses) = (ratios.len(), ratios.iter().filter(|(ratio, _)| *ratio < 1.0).count());
    let sentence = format!(
        "{}: geometric mean **{mean:.2}**, worst **{worst:.2}** ({at}), below 1 in {losses} of {count}.",
        heading(pair)
    );
    Some((mean, sentence))
}
