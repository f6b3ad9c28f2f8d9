//! What the benchmarks of the channel, the injector, the sink and whole programs share: their
//! arguments, and their tables in a page of `docs/`.

use std::process::ExitCode;

use crate::report::{Page, Table};

/// One run of such a benchmark.
pub struct Side {
    rounds: usize,
    /// The tables asked for that have not been shown, or `None` for all.
    wanted: Option<Vec<String>>,
    page: Option<Page>,
}

impl Side {
    /// Has `measure` make the table with this name in so many rounds, if that is wanted, and prints it.
    pub fn show(&mut self, id: &str, measure: impl FnOnce(usize) -> Table) -> Result<(), String> {
        if let Some(wanted) = &mut self.wanted {
            let Some(place) = wanted.iter().position(|name| name == id) else { return Ok(()) };
            wanted.remove(place);
        }
        let table = measure(self.rounds);
        println!("{}", table.markdown());
        self.page.as_mut().map_or(Ok(()), |page| page.update(&Table { id: id.into(), ..table }))
    }
}

/// Reads the arguments of the benchmark `name`, and has `run` show its tables, which belong in `page`.
pub fn main(
    name: &str,
    page: &str,
    rounds: usize,
    run: impl FnOnce(&mut Side) -> Result<(), String>,
) -> ExitCode {
    let usage =
        || format!("usage: {name} [--update-docs] [ROUNDS] [TABLE]..., where ROUNDS is at least 1");
    let mut side = Side { rounds, wanted: None, page: None };
    let read = |argument: String| {
        match (argument.as_str(), argument.parse()) {
            ("--update-docs", _) => side.page = Some(Page::open(page)?),
            (_, Ok(rounds @ 1..)) => side.rounds = rounds,
            (table, Err(_)) if !table.starts_with('-') => {
                side.wanted.get_or_insert_default().push(argument)
            }
            _ => return Err(usage()),
        }
        Ok(())
    };
    let outcome = std::env::args().skip(1).try_for_each(read).and_then(|()| run(&mut side));
    let unknown = side.wanted.into_iter().flatten().next();
    match outcome.err().or(unknown.map(|table| format!("there is no table {table}\n{}", usage()))) {
        None => ExitCode::SUCCESS,
        Some(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}
