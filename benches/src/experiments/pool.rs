//! A bounded queue as a pool of objects, which all threads borrow.

use std::fmt;
use std::hint::spin_loop;
use std::time::Duration;

use crate::contenders::Contender;
use crate::team::{self, Limit};
use crate::trial::Outcome;

/// Looks between two readings of the clock.
const LOOKS: u32 = 512;

/// The multiplications in a loan from a pool of several objects: a few nanoseconds.
const WORK: u32 = 4;

/// Who shares what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pool {
    /// How many threads borrow.
    pub threads: usize,
    /// How many objects there are, which is also the capacity.
    pub objects: usize,
    /// Whether a thread that gets none yields. Otherwise it spins.
    pub yields: bool,
}

/// Those that are measured.
pub const POOLS: [Pool; 10] = {
    const fn pool(threads: usize, objects: usize) -> Pool {
        Pool { threads, objects, yields: false }
    }
    [
        pool(2, 1),
        pool(6, 1),
        Pool { yields: true, ..pool(6, 1) },
        pool(2, 2),
        pool(2, 4),
        pool(2, 8),
        pool(2, 16),
        pool(2, 256),
        pool(6, 4),
        pool(6, 16),
    ]
};

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let of = if self.objects > 1 { format!("-of-{}", self.objects) } else { String::new() };
        write!(f, "pool-{}{of}{}", self.threads, if self.yields { "-yielding" } else { "" })
    }
}

/// Millions of loans a second. The objects count them.
pub fn run<Q: Contender<Value = u64>>(
    pool: &Q,
    Pool { threads, objects, yields }: Pool,
    length: Duration,
) -> Outcome {
    (0..objects).for_each(|_| assert!(pool.push(&mut pool.local(), 0)));
    let (loans, time) = team::run(threads, Limit::Time(length), &|mut member| {
        let (mut local, mut loans) = (pool.local(), 0);
        while member.goes_on() {
            for _ in 0..LOOKS {
                let Some(object) = pool.pop(&mut local) else {
                    if yields {
                        std::thread::yield_now()
                    } else {
                        spin_loop()
                    }
                    continue;
                };
                if objects > 1 {
                    team::multiply(object, WORK);
                }
                while !pool.push(&mut local, object + 1) {
                    spin_loop();
                }
                loans += 1;
            }
        }
        loans
    });
    let loans: u64 = loans.iter().sum();
    if (0..objects).map(|_| pool.pop(&mut pool.local())).sum::<Option<u64>>() != Some(loans) {
        return Err("lost an object".into());
    }
    Ok(vec![loans as f64 / time.as_secs_f64() / 1e6])
}
