//! The scheduler, the history checker and the cross-crate tests.

pub mod history;
pub mod meter;
#[cfg(wcq_loom)]
pub mod model;
#[cfg(wcq_sim)]
pub mod sim;
pub mod values;
