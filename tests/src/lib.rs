//! The scheduler, the history checker and the cross-crate tests.

pub mod history;
#[cfg(wcq_sim)]
pub mod sim;
