//! Draws a table.

use super::{Cell, Plot, Table, cell_text, number};

const OURS: &str = "#0b6fb8";
const THEIRS: &str = "#9aa3ab";
const LOSS: &str = "#d1600a";
const INK: &str = "#222";
const SERIES: [&str; 8] = [OURS, "#56b4e9", LOSS, "#555", "#009e73", "#cc79a7", "#e6b800", THEIRS];

/// The table's plot, if it has one.
pub fn draw(table: &Table) -> Option<String> {
    let canvas = match table.plot {
        Plot::None => return None,
        Plot::Bars => bars(table, 0),
        Plot::Ratios { from } => bars(table, from),
        Plot::Lines => lines(table)?,
    };
    Some(canvas.body + "</svg>\n")
}

type Point = (f64, f64);

struct Canvas {
    body: String,
}

impl Canvas {
    const WIDTH: f64 = 760.0;

    fn new(title: &str, height: f64) -> Self {
        let width = Self::WIDTH;
        let body = format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
             viewBox='0 0 {width} {height}' font-family='sans-serif' font-size='12'>\n\
             <rect width='{width}' height='{height}' fill='white'/>\n\
             <text x='12' y='24' font-size='14' font-weight='bold' fill='{INK}'>{title}</text>\n"
        );
        Self { body }
    }

    fn text(&mut self, (x, y): Point, anchor: &str, text: &str) {
        let (y, text) = (y + 4.0, text.replace('&', "&amp;").replace('<', "&lt;"));
        self.body += &format!(
            "<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}' fill='{INK}'>{text}</text>\n"
        );
    }

    fn line(&mut self, (x1, y1): Point, (x2, y2): Point, colour: &str, width: f64) {
        self.body += &format!(
            "<path d='M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}' stroke='{colour}' stroke-width='{width}'/>\n"
        );
    }

    fn dot(&mut self, (x, y): Point, colour: &str) {
        self.body += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='3.5' fill='{colour}'/>\n");
    }
}

/// Panels of bars from zero, up to three abreast, each on its own scale. Whiskers are quartiles.
fn bars(table: &Table, from: usize) -> Canvas {
    const STEP: f64 = 19.0;
    let margin = if table.captions.is_empty() { 125.0 } else { 430.0 };
    let panels = table.columns.len() - from;
    let abreast = panels.min(3);
    let width = (Canvas::WIDTH - margin) / abreast as f64;
    let height = STEP * (table.rows.len() + 2) as f64;
    let are_ratios = table.plot != Plot::Bars;
    let title = if are_ratios {
        "Our throughput as a multiple of the other queue's (above 1 is a win)"
    } else {
        &table.title
    };
    let mut canvas = Canvas::new(title, 44.0 + height * panels.div_ceil(abreast) as f64);
    for (panel, column) in (from..table.columns.len()).enumerate() {
        let left = margin + width * (panel % abreast) as f64;
        let top = 52.0 + height * (panel / abreast) as f64;
        let highs = table.rows.iter().flat_map(|row| &row.cells[column]).map(|cell| cell.high);
        let most = highs.fold(1.0, f64::max);
        let x = |value: f64| left + (width - 60.0) * value / most;
        canvas.text((left, top), "start", &table.columns[column]);
        if are_ratios {
            canvas.line((x(1.0), top + 8.0), (x(1.0), top + height - 24.0), THEIRS, 1.0);
            canvas.text((x(1.0), top + height - 17.0), "middle", "1");
        }
        for (place, row) in table.rows.iter().enumerate() {
            let y = top + STEP * (place + 1) as f64;
            if panel % abreast == 0 {
                canvas.text(
                    (margin - 8.0, y),
                    "end",
                    table.captions.get(place).unwrap_or(&row.label),
                );
            }
            let Ok(cell) = &row.cells[column] else {
                canvas.text((left, y), "start", &cell_text(&row.cells[column]));
                continue;
            };
            let colour = match are_ratios {
                true if cell.median < 1.0 => LOSS,
                false if !row.label.starts_with("wcq") => THEIRS,
                _ => OURS,
            };
            canvas.line((left, y), (x(cell.median), y), colour, STEP - 5.0);
            canvas.line((x(cell.low), y), (x(cell.high), y), INK, 1.0);
            let end = if are_ratios { cell.high.max(1.0) } else { cell.high };
            canvas.text((x(end) + 5.0, y), "start", &number(cell.median));
        }
    }
    canvas
}

fn lines(table: &Table) -> Option<Canvas> {
    let (left, right, top, bottom) = (70.0, 590.0, 48.0, 330.0);
    let median = |cell: &Cell| Some(cell.as_ref().ok()?.median).filter(|median| *median > 0.0);
    let medians = || table.rows.iter().flat_map(|row| &row.cells).filter_map(median);
    let (least, most) = (medians().reduce(f64::min)?, medians().reduce(f64::max)?);
    let ticks = || (-3..12).flat_map(|power| [1.0, 2.0, 5.0].map(|step| step * 10_f64.powi(power)));
    let (least, most) = (ticks().rfind(|tick| *tick < least)?, ticks().find(|tick| *tick > most)?);
    let y = |value: f64| bottom - (bottom - top) * (value / least).ln() / (most / least).ln();
    let x = |column| left + (right - left) * (column as f64 + 0.5) / table.columns.len() as f64;
    let mut canvas = Canvas::new(&format!("{}, log scale", table.title), bottom + 36.0);
    for tick in ticks().filter(|tick| (least..=most).contains(tick)) {
        canvas.line((left, y(tick)), (right, y(tick)), "#e2e5e8", 1.0);
        canvas.text((left - 8.0, y(tick)), "end", &tick.to_string());
    }
    for (column, heading) in table.columns.iter().enumerate() {
        canvas.text((x(column), bottom + 16.0), "middle", heading);
    }
    for (place, (row, colour)) in table.rows.iter().zip(SERIES.iter().cycle()).enumerate() {
        let cells = row.cells.iter().enumerate();
        let points: Vec<_> =
            cells.filter_map(|(column, cell)| Some((x(column), y(median(cell)?)))).collect();
        points.windows(2).for_each(|pair| canvas.line(pair[0], pair[1], colour, 2.0));
        points.iter().for_each(|point| canvas.dot(*point, colour));
        let key = top + 20.0 * place as f64;
        canvas.line((right + 16.0, key), (right + 36.0, key), colour, 3.0);
        canvas.text((right + 42.0, key), "start", &row.label);
    }
    Some(canvas)
}
