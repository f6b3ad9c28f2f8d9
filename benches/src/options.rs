//! The command line.

use std::ffi::OsString;
use std::num::{NonZeroU16, NonZeroUsize};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use lexopt::prelude::*;

use crate::contenders::Name;
use crate::hop;
use crate::sections::Section;
use crate::trial::Trial;
use crate::workload::Workload;

/// What the command line asks for.
pub enum Command {
    /// Print [`usage`].
    Help,
    /// Run one trial in this process.
    Trial(Trial),
    /// Run sections of the suite.
    Suite(Options),
}

/// The suite's settings. Where one is `None`, each section has its own default.
#[derive(Default)]
pub struct Options {
    /// The sections to run, in order.
    pub sections: Vec<Section>,
    /// The workloads of the throughput tables.
    pub workloads: Option<Vec<Workload>>,
    /// The contenders.
    pub contenders: Option<Vec<Name>>,
    /// Trials for each figure.
    pub trials: Option<NonZeroUsize>,
    /// The length of a timed trial.
    pub length: Option<Duration>,
    /// The core-to-core times at which trials of several threads count.
    pub hop: Option<hop::Range>,
    /// Whether the results are those of cores that are far apart.
    pub far: bool,
    /// Whether the defaults are fewer and shorter trials.
    pub quick: bool,
    /// Where CSV and SVG files go.
    pub out: PathBuf,
    /// Whether to rewrite `docs/performance.md` and its plots.
    pub update_docs: bool,
}

/// The text of `--help`.
pub fn usage() -> String {
    let sections = Section::ALL.map(Section::name).join(" ");
    let contenders: Vec<_> = Name::ALL.iter().map(|name| name.as_str()).collect();
    let contenders = contenders.join(" ");
    format!(
        "Usage: wcq-benches [OPTIONS] [SECTION]...

  -q, --quick             fewer and shorter trials
  -w, --workloads A,B     the workloads of the throughput tables
  -c, --contenders A,B    the contenders; a ratio is the first over each of the others
  -n, --trials N          trials for each figure
  -t, --millis N          the length of a timed trial
      --hop MIN-MAX       wait for, and count only, trials during which a cache line takes
                          so many nanoseconds between cores
      --far               --hop 150-1000, and --update-docs rewrites the tables for far cores
  -o, --out DIR           where CSV and SVG files go [target/benches]
      --update-docs       rewrite those of the tables that docs/performance.md has
      --trial CONTENDER EXPERIMENT MILLIS
                          run one trial in this process, as for a profiler;
                          any workload is an experiment

Sections (default: all): {sections}
Workloads: pairs-N work-N coin-N delays-N burst-N empty-N on N threads, NpMc, NpMc-batch;
           for our queues and crossbeam's, any may end in -64B or -box;
           and then in -deep, for a standing backlog
Contenders: {contenders}
"
    )
}

impl Command {
    /// Reads the arguments after the program's name. An error is one line.
    pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, lexopt::Error> {
        let mut parser = lexopt::Parser::from_args(arguments);
        let mut options = Options { out: "target/benches".into(), ..Options::default() };
        while let Some(argument) = parser.next()? {
            match argument {
                Short('h') | Long("help") => return Ok(Self::Help),
                Short('q') | Long("quick") => options.quick = true,
                Short('w') | Long("workloads") => options.workloads = Some(list(parser.value()?)?),
                Short('c') | Long("contenders") => {
                    options.contenders = Some(list(parser.value()?)?);
                }
                Short('n') | Long("trials") => options.trials = Some(parser.value()?.parse()?),
                Short('t') | Long("millis") => options.length = Some(millis(parser.value()?)?),
                Short('o') | Long("out") => options.out = parser.value()?.into(),
                Long("hop") => options.hop = Some(parser.value()?.parse()?),
                Long("far") => (options.far, options.hop) = (true, Some(hop::Range::FAR)),
                Long("update-docs") => options.update_docs = true,
                Long("trial") => {
                    return Ok(Self::Trial(Trial {
                        contender: parser.value()?.parse()?,
                        experiment: parser.value()?.parse()?,
                        length: millis(parser.value()?)?,
                    }));
                }
                Value(section) => options.sections.push(section.parse()?),
                _ => return Err(argument.unexpected()),
            }
        }
        if options.sections.is_empty() {
            options.sections.extend(Section::ALL.into_iter().filter(|one| *one != Section::Deep));
        }
        Ok(Self::Suite(options))
    }
}

fn list<T: FromStr<Err = &'static str>>(text: OsString) -> Result<Vec<T>, lexopt::Error> {
    text.string()?.split(',').map(|item| OsString::from(item).parse()).collect()
}

fn millis(text: OsString) -> Result<Duration, lexopt::Error> {
    Ok(Duration::from_millis(text.parse::<NonZeroU16>()?.get().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_argument_gets_one_line_that_names_it() {
        for (line, culprit) in [
            ("nonsense", "nonsense"),
            ("--fast", "--fast"),
            ("-w pairs-2,pairs-0", "pairs-0"),
            ("-c wcq,other", "other"),
            ("-n 0", "0"),
            ("--millis", "--millis"),
        ] {
            let error = Command::parse(line.split(' ').map(OsString::from)).err().unwrap();
            let error = error.to_string();
            assert!(error.contains(culprit) && !error.contains('\n'), "{error}");
        }
    }
}
