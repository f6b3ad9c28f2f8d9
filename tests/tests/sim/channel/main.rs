//! The closable queue and the channels under random schedules.

#![cfg(wcq_sim)]

mod capacity;
mod selections;
mod sleepers;
mod tasks;
