//! A bounded queue as a pool of one object, for which all threads spin.

use std::hint::spin_loop;
use std::time::Duration;

use crate::contenders::Contender;
use crate::team::{self, Limit};
use crate::trial::Outcome;

/// Looks between two readings of the clock.
const LOOKS: u32 = 512;

/// Millions of loans a second. The object counts them.
pub fn run<Q: Contender<Value = u64>>(pool: &Q, threads: usize, length: Duration) -> Outcome {
    assert!(pool.push(&mut pool.local(), 0));
    let (loans, time) = team::run(threads, Limit::Time(length), &|mut member| {
        let (mut local, mut loans) = (pool.local(), 0);
        while member.goes_on() {
            for _ in 0..LOOKS {
                let Some(object) = pool.pop(&mut local) else {
                    spin_loop();
                    continue;
                };
                while !pool.push(&mut local, object + 1) {
                    spin_loop();
                }
                loans += 1;
            }
        }
        loans
    });
    let loans: u64 = loans.iter().sum();
    if pool.pop(&mut pool.local()) != Some(loans) {
        return Err("lost the object".into());
    }
    Ok(vec![loans as f64 / time.as_secs_f64() / 1e6])
}
