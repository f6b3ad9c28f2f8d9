//! Counts the primes below a limit on a work-stealing pool: `pool [LIMIT]`.

mod pool;
mod sleep;

use std::ops::Range;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::Instant;

use wcq_unbounded::injector::Injector; // was: use crossbeam_deque::Injector;

use self::pool::Pool;

/// The numbers in one task.
const SPAN: u64 = 100;

fn is_prime(number: &u64) -> bool {
    *number >= 2 && (2..=number.isqrt()).all(|divisor| number % divisor != 0)
}

fn main() -> ExitCode {
    let Ok(limit) = std::env::args().nth(1).map_or(Ok(2_000_000), |text| text.parse::<u32>())
    else {
        eprintln!("usage: pool [LIMIT], where LIMIT is a whole number below 2^32");
        return ExitCode::FAILURE;
    };
    let (limit, start) = (u64::from(limit), Instant::now());
    let tallies = Pool::run(
        thread::available_parallelism().map_or(2, usize::from),
        |(tasks, primes): &mut (usize, usize), numbers: Range<u64>| {
            *tasks += 1;
            *primes += numbers.filter(is_prime).count();
        },
        |pool| (0..limit).step_by(SPAN as usize).for_each(|n| pool.spawn(n..limit.min(n + SPAN))),
    );
    let (tasks, primes): (Vec<_>, Vec<_>) = tallies.into_iter().unzip();
    println!("{} primes below {limit}, in {:.2?}", primes.iter().sum::<usize>(), start.elapsed());
    println!("tasks run by each worker: {tasks:?}");
    ExitCode::SUCCESS
}
