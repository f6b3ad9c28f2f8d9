//! The command line.

mod check;
mod funnel;
mod predict;
mod run;
mod subjects;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use lexopt::prelude::*;
use wcq_benches::report::{self, Page, Table};
use wcq_tests::sim::Machine;

const USAGE: &str = "Usage: scripts/scale [OPTIONS]

Prints simulated figures for 1 to 128 cores, and exits with 1 if our throughput collapses.

  -q, --quick           fewer machines and designs
      --no-migration    a read leaves a line with the core that wrote it
      --update-docs     rewrite the tables run in docs/scaling.md
      --measure [--hop MIN-MAX]
                        as the first argument: measure this machine, and compare the model with it

CSV and SVG files go to target/scaling.";

const OUT: &str = "target/scaling";

/// Its transfers are those fitted to the two states of the machine in `docs/performance.md`.
const MACHINE: Machine = Machine {
    sockets: 1,
    near: Duration::from_nanos(32),
    far: Duration::from_nanos(90),
    migrates: true,
};

pub fn main() -> Result<ExitCode, Box<dyn Error>> {
    let (mut machine, mut is_quick, mut page, mut measured) = (MACHINE, false, None, None);
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Short('h') | Long("help") => {
                println!("{USAGE}");
                return Ok(ExitCode::SUCCESS);
            }
            Short('q') | Long("quick") => is_quick = true,
            Long("no-migration") => machine.migrates = false,
            Long("update-docs") => page = Some(Page::open("scaling.md")?),
            Long("compare") => measured = Some(PathBuf::from(parser.value()?)),
            _ => return Err(argument.unexpected().into()),
        }
    }
    report::make_directory(Path::new(OUT))?;
    let mut show = |tables: Vec<Table>| {
        tables.into_iter().try_for_each(|table| {
            println!("{}", table.markdown());
            report::save(&table, Path::new(OUT))?;
            let page = page.as_mut().filter(|page| page.has(&table.id));
            page.map_or(Ok(()), |page| page.update(&table))
        })
    };
    if let Some(path) = measured {
        show(vec![check::compare(&path, machine)?])?;
        return Ok(ExitCode::SUCCESS);
    }
    let predictions = predict::Predictions::make(machine, is_quick);
    show(predictions.tables())?;
    let collapses = predictions.collapses();
    collapses.iter().for_each(|collapse| eprintln!("error: {collapse}"));
    Ok(if collapses.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
