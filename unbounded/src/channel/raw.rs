//! Internal: channels for the tests.

use super::{Receiver, Sender};
use crate::Tuning;
use crate::concurrent::ConcurrentQueue;

/// A channel with this capacity and these settings.
pub fn channel<T>(capacity: Option<usize>, tuning: Tuning) -> (Sender<T>, Receiver<T>) {
    super::with_tuning(capacity, tuning)
}

/// A channel on this queue.
pub fn channel_on<T>(queue: ConcurrentQueue<T>) -> (Sender<T>, Receiver<T>) {
    super::on(queue)
}
