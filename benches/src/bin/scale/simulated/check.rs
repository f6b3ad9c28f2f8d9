//! The model beside figures measured on real cores.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::time::Duration;

use wcq_benches::report::{Plot, Row, Table};
use wcq_benches::stats::Summary;
use wcq_benches::trial::Failure;
use wcq_tests::sim::Machine;

use super::run::{self, Design, Part, Run};

const LENGTH: Duration = Duration::from_millis(6);
const DESIGNS: [Design; 4] = [Design::Wcq, Design::NoPauses, Design::Backoff, Design::Faa];

/// How far a simulated ratio may be from the measured one.
const TOLERANCE: f64 = 0.3;

/// What a simulated call of bare fetch-and-add takes beside its transfer.
const DRAW_NANOS: f64 = 2.6;

/// Simulates what the suite's CSV file at `path` has measured.
pub fn compare(path: &Path, machine: Machine) -> Result<Table, Box<dyn Error>> {
    let text = fs::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let lines: Vec<Vec<&str>> =
        text.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let measured = |workload: &str, column: &str| {
        let line = lines.iter().find(|line| line.starts_with(&[workload, column]));
        line.and_then(|line| line.get(2)?.parse::<f64>().ok()).ok_or(Failure::NotApplicable)
    };
    let draws =
        measured("pairs-2", "faa").map_err(|_| "the file has no figure for faa in pairs-2")?;
    let transfer = Duration::from_nanos((2000.0 / draws - DRAW_NANOS).round() as u64);
    let is_far = transfer > (machine.near + machine.far) / 2;
    let machine = Machine { near: transfer, ..machine };

    let mut workloads: Vec<&str> = lines.iter().map(|line| line[0]).collect();
    workloads.dedup();
    let (mut rows, mut errors) = (Vec::new(), Vec::new());
    for name in workloads {
        let workload = name.parse()?;
        let runs = DESIGNS.map(|design| Run {
            machine,
            design,
            part: Part::Queue,
            workload,
            length: LENGTH,
        });
        let rates: Vec<_> = run::all(&runs).into_iter().map(|all| Ok(all?.rate)).collect();
        let mut cells = Vec::new();
        for (other, rate) in DESIGNS.iter().zip(&rates).skip(1) {
            let real = measured(name, &format!("wcq / {}", other.name()));
            let simulated = rates[0].clone().and_then(|ours| Ok(ours / rate.clone()?));
            if let (Ok(real), Ok(simulated)) = (&real, &simulated) {
                errors.push((simulated / real - 1.0).abs());
            }
            cells.extend([real, simulated].map(|ratio| Ok(Summary::of(&[ratio?]))));
        }
        rows.push(Row { label: name.into(), cells });
    }
    let columns = DESIGNS[1..]
        .iter()
        .flat_map(|other| [format!("{}: measured", other.name()), "simulated".into()]);
    let title = format!("Our throughput over each other design's, with a transfer of {transfer:?}");
    let mut table = Table::new(
        if is_far { "check-far" } else { "check-near" },
        &title,
        columns,
        rows,
        Plot::None,
    );
    let within = errors.iter().filter(|error| **error <= TOLERANCE).count();
    table.notes.push(format!(
        "{within} of {} simulated ratios are within 30% of the measured ones.",
        errors.len()
    ));
    Ok(table)
}
