//! Rewrites the parts of a page in `docs/` that lie between marker comments.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Table, make_directory, svg, write};

/// A page of the checkout that this program was built in.
pub struct Page {
    path: PathBuf,
    text: String,
}

impl Page {
    /// Reads the page with this file name.
    pub fn open(name: &str) -> Result<Self, String> {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(name);
        let text = fs::read_to_string(&path)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Ok(Self { path, text })
    }

    /// Whether it has markers with this name.
    pub fn has(&self, name: &str) -> bool {
        splice(&self.text, name, "").is_some()
    }

    /// Replaces a table and its plot.
    pub fn update(&mut self, table: &Table) -> Result<(), String> {
        let mut content = table.markdown();
        if let Some(plot) = svg::draw(table) {
            let plots = self.path.with_file_name("plots");
            make_directory(&plots)?;
            write(&plots.join(&table.id).with_extension("svg"), &plot)?;
            content += &format!("\n![{}](plots/{}.svg)\n", table.title, table.id);
        }
        self.replace(&table.id, &content)
    }

    /// Replaces what lies between the markers with this name.
    pub fn replace(&mut self, name: &str, content: &str) -> Result<(), String> {
        self.text = splice(&self.text, name, content)
            .ok_or_else(|| format!("{} has no markers for {name}", self.path.display()))?;
        write(&self.path, &self.text)
    }
}

fn splice(text: &str, name: &str, content: &str) -> Option<String> {
    let (begin, end) = (format!("<!-- begin {name} -->"), format!("<!-- end {name} -->"));
    let (before, rest) = text.split_once(&begin)?;
    let (_, after) = rest.split_once(&end)?;
    Some(format!("{before}{begin}\n\n{content}\n{end}{after}"))
}

#[cfg(test)]
mod tests {
    use super::splice;

    #[test]
    fn only_the_text_between_the_named_markers_changes() {
        let text = "one <!-- begin a -->old<!-- end a --> two <!-- begin b -->kept";
        let expected = "one <!-- begin a -->\n\nnew\n<!-- end a --> two <!-- begin b -->kept";
        assert_eq!(splice(text, "a", "new").as_deref(), Some(expected));
        assert_eq!(splice(text, "b", "new"), None);
    }
}
