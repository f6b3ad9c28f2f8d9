//! Writing for `tracing_subscriber`.
//!
//! A subscriber has no caller to give an error to, so it prints each one. It therefore gets a writer
//! that counts what the sink refuses, and says so once.

use std::format_args;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tracing_subscriber::fmt::MakeWriter;

use super::shared::{Refusal, Shared};
use super::stats::Amount;
use super::{Writer, notice};

impl<'a> MakeWriter<'a> for Writer {
    type Writer = &'a Self;

    fn make_writer(&'a self) -> &'a Self {
        self.for_subscriber()
    }
}

#[cold]
pub fn drop_event(shared: &Shared, bytes: usize, refusal: Refusal) {
    if bytes > 0 {
        shared.ledger.dropped(Amount::record(bytes));
    }
    if !shared.has_warned.swap(true, SeqCst) {
        notice::print(
            &format_args!("{}; events are being dropped", refusal.text()),
            Duration::ZERO,
        );
    }
}
