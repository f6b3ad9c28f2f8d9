//! A sink with no threads of its own, for the simulated machines.

use std::boxed::Box;
use std::sync::Arc;
use std::{io, thread};

use super::Writer;
use super::batch::Framing;
use super::builder::TUNING;
use super::drain::Drain;
use super::shared::Shared;
use super::stats::{Amount, Ledger};
use super::supply::Supply;
use crate::Tuning;
use crate::channel;

/// A writer, and a call that does its background thread's work until no record waits.
pub fn sink(tune: impl FnOnce(Tuning) -> Tuning) -> (Writer, impl FnMut()) {
    let (sender, receiver) = channel::with_tuning(None, tune(TUNING));
    let shared = Shared::new(sender, Ledger::new(Amount::UNLIMITED), Supply::threadless());
    let shared = Arc::new(shared.expect("forks can be counted"));
    let writer = Writer::of(shared.clone(), thread::current().id());
    let framing = Framing::suiting::<std::fs::File>();
    let mut drain = Drain::new(receiver, shared, Box::new(io::sink()), framing);
    (writer, move || drain.poll())
}
