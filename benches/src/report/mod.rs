//! Tables, as Markdown, CSV and SVG.

mod page;
mod svg;

use std::path::Path;
use std::process::Command;
use std::{env, fs, iter};

pub use self::page::Page;
use crate::stats::Summary;
use crate::team::cores;
use crate::trial::Failure;

/// One figure of a table, or why there is none.
pub type Cell = Result<Summary, Failure>;

/// A labelled line of a table.
pub struct Row {
    /// A contender or a workload.
    pub label: String,
    /// One for each column.
    pub cells: Vec<Cell>,
}

/// How a table is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Plot {
    /// Not at all.
    None,
    /// A panel for each column, with a bar for each row.
    Bars,
    /// As `Bars`, with a mark at 1.
    Ratios {
        /// The first column that holds ratios.
        from: usize,
    },
    /// A line for each row, across the columns, on a logarithmic scale.
    Lines,
}

/// Results.
pub struct Table {
    /// The stem of its files' names.
    pub id: String,
    /// What it shows, with the unit.
    pub title: String,
    /// The headings of the columns.
    pub columns: Vec<String>,
    /// The rows.
    pub rows: Vec<Row>,
    /// Conclusions, which follow it.
    pub notes: Vec<String>,
    /// How it is drawn.
    pub plot: Plot,
    /// What a plot of bars calls each row, if not by its label.
    pub captions: Vec<String>,
}

impl Table {
    /// A table with no notes.
    pub fn new(
        id: &str,
        title: &str,
        columns: impl IntoIterator<Item = impl ToString>,
        rows: Vec<Row>,
        plot: Plot,
    ) -> Self {
        let columns = columns.into_iter().map(|column| column.to_string()).collect();
        Self {
            id: id.to_owned(),
            title: title.to_owned(),
            columns,
            rows,
            notes: Vec::new(),
            plot,
            captions: Vec::new(),
        }
    }

    /// The table as Markdown, aligned so that it reads well in a terminal too.
    pub fn markdown(&self) -> String {
        let head = iter::once(String::new()).chain(self.columns.iter().cloned()).collect();
        let body = self.rows.iter().map(|row| {
            iter::once(row.label.clone()).chain(row.cells.iter().map(cell_text)).collect()
        });
        let mut lines: Vec<Vec<String>> = iter::once(head).chain(body).collect();
        let width =
            |column: usize| lines.iter().map(|line| line[column].chars().count().max(3)).max();
        let widths: Vec<_> = (0..=self.columns.len()).filter_map(width).collect();
        let rule = widths.iter().enumerate().map(|(column, width)| {
            "-".repeat(width.saturating_sub(1)) + if column == 0 { "-" } else { ":" }
        });
        lines.insert(1, rule.collect());
        let mut text = format!("{}:\n\n", self.title);
        for line in &lines {
            text += &format!("| {:1$} |", line[0], widths[0]);
            text.extend(line.iter().zip(&widths).skip(1).map(|(cell, w)| format!(" {cell:>w$} |")));
            text += "\n";
        }
        if !self.notes.is_empty() {
            text += "\n";
            text.extend(self.notes.iter().map(|note| format!("- {note}\n")));
        }
        text
    }

    fn csv(&self) -> String {
        let mut text = "row,column,median,min,q1,q3,max,trials,failure\n".to_owned();
        for row in &self.rows {
            for (column, cell) in self.columns.iter().zip(&row.cells) {
                let figures = match cell {
                    Ok(Summary { min, low, median, high, max, count }) => {
                        format!("{median},{min},{low},{high},{max},{count},")
                    }
                    Err(_) => format!(",,,,,,\"{}\"", cell_text(cell)),
                };
                text += &format!("{},{column},{figures}\n", row.label);
            }
        }
        text
    }
}

/// A number to about three digits.
fn number(value: f64) -> String {
    let decimals = match value {
        0.0 | 99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

fn cell_text(cell: &Cell) -> String {
    match cell {
        Ok(summary) if summary.spread() > Some(1.0) => "too noisy".to_owned(),
        Ok(summary) => {
            let spread = summary.spread().map(|spread| format!(" ±{:.0}%", 100.0 * spread));
            number(summary.median) + &spread.unwrap_or_default()
        }
        Err(Failure::NotApplicable) => "n/a".to_owned(),
        Err(Failure::Broke(how)) => how.clone(),
    }
}

/// Makes a directory for output, unless it exists.
pub fn make_directory(path: &Path) -> Result<(), String> {
    fs::create_dir_all(path).map_err(|error| format!("cannot make {}: {error}", path.display()))
}

fn write(path: &Path, text: &str) -> Result<(), String> {
    fs::write(path, text).map_err(|error| format!("cannot write {}: {error}", path.display()))
}

/// Writes the table's CSV file, and its plot if it has one.
pub fn save(table: &Table, directory: &Path) -> Result<(), String> {
    let stem = directory.join(&table.id);
    write(&stem.with_extension("csv"), &table.csv())?;
    svg::draw(table).map_or(Ok(()), |plot| write(&stem.with_extension("svg"), &plot))
}

/// A line that names the hardware and the compiler.
pub fn machine() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or("Unknown processor", |(_, model)| model);
    let hosted = if cpus.contains(" hypervisor") { " of a virtual machine" } else { "" };
    let rustc = Command::new("rustc").arg("-V").output().map(|output| output.stdout);
    let rustc = String::from_utf8(rustc.unwrap_or_default()).unwrap_or_default();
    let rustc = rustc.split(' ').nth(1).unwrap_or("of unknown version");
    let (arch, os) = (env::consts::ARCH, env::consts::OS);
    format!("{model}, {} cores{hosted}, {arch} {os}, Rust {rustc}.", cores())
}
