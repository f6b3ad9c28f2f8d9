//! Runs the benchmarks on simulated machines. `scripts/scale` builds it, and `docs/scaling.md` explains it.

#[cfg(wcq_sim)]
mod simulated;
#[cfg(not(wcq_sim))]
mod simulated {
    pub fn main() -> Result<std::process::ExitCode, &'static str> {
        Err("this build has no scheduler; run scripts/scale")
    }
}

use std::process::ExitCode;

fn main() -> ExitCode {
    simulated::main().unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}
