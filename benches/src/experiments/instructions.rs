//! Calls for callgrind to count, on one thread.

use std::hint::black_box;

use crate::contenders::Contender;
use crate::trial::Outcome;
use crate::value::Value;

/// The option that makes callgrind count only the calls under test.
pub const COLLECT: &str = "--toggle-collect=*instructions::collected";

const ROUNDS: u64 = 4000;
const CALLS: u64 = 200;

/// The kind of call that is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counted {
    /// A push.
    Push,
    /// A pop that gets a value.
    Pop,
    /// A pop that gets none.
    EmptyPop,
}

impl Counted {
    /// Every kind, in the order in which a round makes them.
    pub const ALL: [Self; 3] = [Self::Push, Self::Pop, Self::EmptyPop];

    /// The name in arguments and tables.
    pub fn name(self) -> &'static str {
        ["push", "pop", "empty pop"][self as usize]
    }
}

#[inline(never)]
fn collected(calls: &mut dyn FnMut()) {
    calls();
    // Keeps the call above from becoming a jump out of this function.
    black_box(());
}

/// Makes rounds of pushes, pops and empty pops. Returns how many calls of each kind there were.
pub(super) fn run<Q: Contender>(queue: &Q, counted: Counted) -> Outcome {
    let (mut local, mut moved) = (queue.local(), 0);
    for kind in (0..ROUNDS).flat_map(|_| Counted::ALL) {
        let mut calls = || {
            moved += match kind {
                Counted::Push => {
                    (0..CALLS).filter(|id| queue.push(&mut local, Value::new(*id))).count()
                }
                _ => (0..CALLS).filter(|_| queue.pop(&mut local).map(black_box).is_some()).count(),
            } as u64;
        };
        if kind == counted { collected(&mut calls) } else { calls() }
    }
    if Q::DELIVERS && moved != 2 * ROUNDS * CALLS {
        return Err("lost values".into());
    }
    Ok(vec![(ROUNDS * CALLS) as f64])
}
