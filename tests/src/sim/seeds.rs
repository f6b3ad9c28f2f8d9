//! Runs a test over many seeds, and says how to replay the one that fails.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `WCQ_SEED` | Run this seed alone. |
//! | `WCQ_FIRST_SEED` | Start here and not at 0. |
//! | `WCQ_PERCENT` | Run this percentage of the usual number of seeds. |
//! | `WCQ_FAIL_FAST` | End the whole test program at the first seed that fails. |

use std::cell::Cell;
use std::io::Write;
use std::sync::Once;
use std::{env, io, panic, thread};

use fastrand::Rng;

thread_local! {
    static SEED: Cell<Option<u64>> = const { Cell::new(None) };
}

fn setting(name: &str) -> Option<u64> {
    let text = env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

/// Whether at least the usual number of seeds runs, so that checks over all seeds apply.
pub fn is_full_run() -> bool {
    setting("WCQ_SEED").is_none() && setting("WCQ_PERCENT").is_none_or(|percent| percent >= 100)
}

/// Calls `test` with a generator for each of `count` seeds. Returns how many ran.
pub fn for_each_seed(count: u64, mut test: impl FnMut(&mut Rng)) -> u64 {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            previous(info);
            if let Some(seed) = SEED.take() {
                // Past the harness's capture, which is lost if unwinding ends in an abort.
                let _ = writeln!(io::stderr(), "\n{info}\n{}", replay_advice(seed));
                if setting("WCQ_FAIL_FAST").is_some() {
                    std::process::exit(1);
                }
            }
        }));
    });
    let (first, count) = match setting("WCQ_SEED") {
        Some(seed) => (seed, 1),
        None => (
            setting("WCQ_FIRST_SEED").unwrap_or(0),
            (count * setting("WCQ_PERCENT").unwrap_or(100)).div_ceil(100),
        ),
    };
    for seed in (0..count).map(|nth| first.wrapping_add(nth)) {
        SEED.set(Some(seed));
        test(&mut Rng::with_seed(seed).fork());
    }
    SEED.set(None);
    println!("{count} seeds passed");
    count
}

fn replay_advice(seed: u64) -> String {
    let program = env::current_exe().unwrap_or_default();
    let file = program.file_name().unwrap_or_default().to_string_lossy();
    let target = file.rsplit_once('-').map_or(&*file, |(target, _hash)| target);
    format!(
        "Seed {seed} failed. Replay it with:\n  WCQ_SEED={seed} scripts/sim --test {target} -- --exact {}",
        thread::current().name().unwrap_or_default()
    )
}
