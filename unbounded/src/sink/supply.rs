//! The thread that gets memory ready during a burst.
//!
//! A growing backlog touches a new page every few dozen records, and that page fault costs far more
//! than the rest of a write. The draining thread cannot take them, as the destination holds it up.

use std::thread;
use std::time::Duration;

use super::{Ledger, Message};
use crate::channel::Sender;

/// The thread is woken each time the backlog grows past a multiple of this.
pub const STRIDE_BYTES: u64 = 256 << 10;

/// How many messages it keeps room for: about 8 MiB.
const ROOM: usize = 64 << 10;

/// How often it looks whether a burst is over.
const REST: Duration = Duration::from_millis(50);

/// Runs until the sink is closed and this thread is unparked.
pub fn run(messages: &Sender<Message>, ledger: &Ledger) {
    let queue = messages.queue();
    while !queue.engine.is_closing() {
        if ledger.stats().backlog_bytes >= STRIDE_BYTES {
            // With no memory to spare, callers find that out for themselves.
            let _ = queue.engine.keep_room_for(ROOM);
            thread::park_timeout(REST);
        } else {
            queue.shrink_to_fit();
            thread::park();
        }
    }
    queue.shrink_to_fit();
}
