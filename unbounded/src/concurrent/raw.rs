//! Internal: closable queues for the tests.

use super::ConcurrentQueue;
use crate::Tuning;

/// A closable queue with this capacity and these settings.
pub fn concurrent<T>(capacity: Option<usize>, tuning: Tuning) -> ConcurrentQueue<T> {
    ConcurrentQueue::with_tuning(capacity, tuning)
}

/// The same with permits, as a large capacity has.
pub fn with_permits<T>(capacity: usize, tuning: Tuning) -> ConcurrentQueue<T> {
    ConcurrentQueue::on_a_queue(Some(capacity), tuning)
}
