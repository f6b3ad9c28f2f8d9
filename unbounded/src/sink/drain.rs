//! The background thread that takes records from the queue to the destination.

use std::boxed::Box;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use super::batch::Batch;
use super::destination::Destination;
use super::failure::Failure;
use super::manner::Manner;
use super::record::{Assembly, Message};
use super::shared::Shared;
use super::supply;
use crate::channel::{Receiver, RecvTimeoutError};

/// How often the rest of a torn record is tried while no other record comes.
const RETRY: Duration = Duration::from_millis(100);

pub struct Drain {
    messages: Receiver<Message>,
    shared: Arc<Shared>,
    assembly: Assembly,
    batch: Batch,
    destination: Destination,
}

impl Drain {
    pub fn new(
        messages: Receiver<Message>,
        shared: Arc<Shared>,
        writer: Box<dyn Write>,
        (manner, max_batch_bytes): (Manner, usize),
    ) -> Self {
        Self {
            messages,
            assembly: Assembly::default(),
            batch: Batch::new(max_batch_bytes),
            destination: Destination::new(writer, manner, shared.clone()),
            shared,
        }
    }

    /// Runs until the sink is closed and empty. Returns the destination's latest failure.
    pub fn run(mut self) -> Option<Failure> {
        loop {
            let patience = if self.batch.torn_bytes() == 0 { Duration::MAX } else { RETRY };
            match self.messages.recv_timeout(patience) {
                Ok(first) => self.catch_up(first),
                Err(RecvTimeoutError::Timeout) => self.flush(),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        self.flush();
        self.batch.abandon(&self.shared.ledger);
        self.destination.close()
    }

    /// One round of [`Self::run`] that does not wait.
    #[cfg(wcq_sim)]
    pub fn poll(&mut self) {
        if let Ok(first) = self.messages.try_recv() {
            self.catch_up(first);
        }
    }

    /// Handles messages until none is waiting, and leaves the destination flushed.
    fn catch_up(&mut self, first: Message) {
        let (mut next, mut flusher) = (Some(first), None);
        while let Some(message) = next {
            flusher = self.assembly.take(message, |record| {
                if !self.batch.has_room_for(record) {
                    supply::before_batch(&self.shared);
                    self.batch.write(&mut self.destination, &self.shared.ledger);
                    self.shared.made_room();
                }
                self.batch.add(record);
            });
            next = if flusher.is_some() { None } else { self.messages.try_recv().ok() };
        }
        self.flush();
        if let Some(reply) = flusher {
            let failure = self.destination.failure();
            let _ = reply.send(failure.map(|failure| failure.with_torn(self.batch.torn_bytes())));
        }
    }

    fn flush(&mut self) {
        self.batch.write(&mut self.destination, &self.shared.ledger);
        self.shared.made_room();
        self.destination.flush();
    }
}
