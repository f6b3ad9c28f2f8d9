//! Wait-freedom and bounded memory, under schedules that an adversary picks one access at a time.
//!
//! With `--nocapture` the tests print the figures in docs/guarantees.md.

#![cfg(wcq_sim)]

mod adversary;
mod bounds;
mod counters;
mod fast;
mod frozen;
mod history;
mod longest;
mod members;
mod memory;
mod pauses;
mod reserve;
mod search;
mod stage;
mod steps;
mod trash;
