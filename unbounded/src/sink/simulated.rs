//! A sink with no threads of its own, for the simulated machines.

use std::boxed::Box;
use std::io;
use std::sync::Arc;

use super::Writer;
use super::builder::TUNING;
use super::drain::Drain;
use super::manner::{Manner, PIPE_BUF};
use super::shared::Shared;
use super::stats::{Amount, AtCap, Ledger};
use super::supply::Supply;
use crate::Tuning;
use crate::channel;

/// A writer, and a call that does its background thread's work until no record waits.
pub fn sink(tune: impl FnOnce(Tuning) -> Tuning) -> (Writer, impl FnMut()) {
    let (sender, receiver) = channel::with_tuning(None, tune(TUNING));
    let shared =
        Shared::new(sender, Ledger::new(Amount::UNLIMITED, AtCap::Drop), Supply::threadless());
    let shared = Arc::new(shared.expect("forks can be counted"));
    let writer = Writer::of(shared.clone());
    let mut drain = Drain::new(receiver, shared, Box::new(io::sink()), (Manner::Exact, PIPE_BUF));
    (writer, move || drain.poll())
}
