//! The scheduler, the history checker and the cross-crate tests.

#[cfg(wcq_sim)]
pub mod sim;
