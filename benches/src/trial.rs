//! One trial in a process of its own, so that a queue that crashes or hangs spoils nothing else,
//! and each starts from the same heap.

use std::process::{self, Command, Stdio};
use std::time::Duration;
use std::{env, fs, io, panic, thread};

use crate::contenders::Name;
use crate::experiments::{Experiment, instructions};

/// One experiment on one contender.
#[derive(Clone, Copy)]
pub struct Trial {
    /// The contender.
    pub contender: Name,
    /// The experiment.
    pub experiment: Experiment,
    /// How long it runs, if it is timed.
    pub length: Duration,
}

/// Why a trial has no figures.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The contender cannot do this experiment, or the machine cannot.
    NotApplicable,
    /// The contender misbehaved, in this way.
    Broke(String),
}

impl From<&str> for Failure {
    fn from(how: &str) -> Self {
        Self::Broke(how.to_owned())
    }
}

/// A trial's figures, whose meaning the experiment gives.
pub type Outcome = Result<Vec<f64>, Failure>;

/// Runs the trial in this process, and prints its outcome as one line.
pub fn serve(trial: Trial) {
    fn give_up(how: &str) -> ! {
        println!("broke {how}");
        process::exit(1)
    }
    // The other threads of a team could wait for ever for one that has panicked.
    panic::set_hook(Box::new(|info| {
        eprintln!("{info}");
        give_up("panicked")
    }));
    thread::spawn(move || {
        // In short sleeps, so that time for which the process was suspended does not count.
        let tick = Duration::from_millis(500);
        let ticks = trial.experiment.time_allowed(trial.length).div_duration_f64(tick);
        (0..ticks as u32).for_each(|_| thread::sleep(tick));
        give_up("timed out")
    });
    match trial.contender.run(trial.experiment, trial.length) {
        Ok(figures) => {
            println!("ok{}", figures.iter().map(|one| format!(" {one}")).collect::<String>());
        }
        Err(Failure::NotApplicable) => println!("n/a"),
        Err(Failure::Broke(how)) => give_up(&how),
    }
}

impl Trial {
    /// Runs the trial in a child process.
    pub fn spawn(self) -> Outcome {
        let outcome = env::current_exe().and_then(|program| match self.experiment {
            Experiment::Instructions(_) => self.under_callgrind(program.as_ref()),
            _ => self.ask(Command::new(program)),
        });
        outcome.unwrap_or_else(|error| Err(Failure::Broke(format!("not run: {error}"))))
    }

    fn ask(self, mut command: Command) -> io::Result<Outcome> {
        command.args(["--trial", self.contender.as_str(), &self.experiment.to_string()]);
        command.arg(self.length.as_millis().to_string()).stderr(Stdio::null());
        let output = command.output()?;
        let text = String::from_utf8_lossy(&output.stdout);
        let line = text.lines().next().unwrap_or_default();
        Ok(match line.split_once(' ') {
            Some(("ok", figures)) if output.status.success() => {
                figures.split(' ').map(|one| one.parse().map_err(|_| "garbled".into())).collect()
            }
            Some(("broke", how)) => Err(how.into()),
            None if line == "n/a" => Err(Failure::NotApplicable),
            _ => Err(Failure::Broke(format!("crashed ({})", output.status))),
        })
    }

    /// Divides the instructions that callgrind counted by the calls that the trial made.
    fn under_callgrind(self, program: &std::path::Path) -> io::Result<Outcome> {
        let profile = program.with_extension(format!("{}.callgrind", process::id()));
        let mut command = Command::new("valgrind");
        command.args(["--tool=callgrind", instructions::COLLECT]);
        command.arg(format!("--callgrind-out-file={}", profile.display())).arg(program);
        let calls = match self.ask(command) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(Err(Failure::NotApplicable));
            }
            outcome => outcome?,
        };
        let text = fs::read_to_string(&profile)?;
        fs::remove_file(&profile)?;
        let total = text.lines().find_map(|line| line.strip_prefix("totals: ")?.parse().ok());
        let total = total.filter(|total: &f64| *total > 0.0).ok_or("nothing was counted");
        Ok(calls.and_then(|calls| Ok(vec![total? / calls[0]])))
    }
}
