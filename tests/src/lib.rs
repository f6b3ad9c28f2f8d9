//! The scheduler, the history checker and the cross-crate tests.

pub mod history;
pub mod meter;
#[cfg(wcq_loom)]
pub mod model;
#[cfg(wcq_sim)]
pub mod sim;
pub mod task;
pub mod values;
pub mod watch;

/// The manual's code, compiled as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/bounded.md")]
#[doc = include_str!("../../docs/channel.md")]
#[doc = include_str!("../../docs/concurrent.md")]
#[doc = include_str!("../../docs/injector.md")]
#[doc = include_str!("../../docs/real-time.md")]
#[doc = include_str!("../../docs/sink.md")]
struct Manual;
