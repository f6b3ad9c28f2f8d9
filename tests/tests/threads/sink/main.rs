//! The log sink, with destinations that behave and that do not.

#![cfg(not(any(wcq_loom, wcq_sim)))]

mod boundaries;
#[cfg(unix)]
mod descriptors;
mod failures;
mod limits;
mod loggers;
mod moving;
#[cfg(unix)]
mod processes;
mod records;
mod shutdown;
mod slow;
mod support;
mod writers;
