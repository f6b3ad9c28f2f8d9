//! Prints the whole comparison, and writes it as CSV and SVG. See `--help`.

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use wcq_benches::options::{Command, Options, usage};
use wcq_benches::report::{self, Page, Plot};
use wcq_benches::sections::Suite;
use wcq_benches::{heap, hop, trial};

#[global_allocator]
static HEAP: heap::Metered = heap::Metered;

fn main() -> ExitCode {
    run().unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}

fn run() -> Result<ExitCode, Box<dyn Error>> {
    match Command::parse(std::env::args_os().skip(1))? {
        Command::Help => write!(io::stdout(), "{}", usage())?,
        Command::Trial(trial) => trial::serve(trial),
        Command::Suite(options) => return compare(&options),
    }
    Ok(ExitCode::SUCCESS)
}

fn compare(options: &Options) -> Result<ExitCode, Box<dyn Error>> {
    if cfg!(debug_assertions) {
        eprintln!("warning: a debug build's figures mean nothing; pass --release");
    }
    let mut page = options.update_docs.then(|| Page::open("performance.md")).transpose()?;
    report::make_directory(&options.out)?;
    let machine = report::machine();
    writeln!(io::stdout(), "{machine}\n")?;
    if let Some(hop) = hop::measure() {
        eprintln!("A cache line takes {hop:.0} ns between cores just now.");
    }
    let suite = Suite::new(options);
    for &section in &options.sections {
        for mut table in suite.run(section) {
            if options.far {
                table.plot = Plot::None;
                table.id.insert_str(0, "far-");
            }
            writeln!(io::stdout(), "{}", table.markdown())?;
            report::save(&table, &options.out)?;
            if let Some(page) = page.as_mut().filter(|page| page.has(&table.id)) {
                page.update(&table)?;
                page.replace("machine", &format!("{machine}\n"))?;
            }
        }
    }
    eprintln!("CSV and SVG files are in {}", options.out.display());
    if suite.ours_failed() {
        eprintln!("error: one of this workspace's queues failed a trial");
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}
