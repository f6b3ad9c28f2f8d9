//! The thread that gets memory ready during a burst.
//!
//! While a backlog grows, the write that makes a segment takes a page fault for each of its pages.
//! The draining thread cannot take them, as the destination holds it up. It starts this thread when
//! it first falls behind. If it is stuck in a call by then, a write does.
//!
//! It buys a shorter tail. In the benchmark's bursts from one caller, p99.99 is a half to a fifth of
//! what it is without this thread. With more callers than cores it buys little.

use std::format;
use std::string::String;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

use super::shared::Shared;
use super::stats::Amount;

/// A backlog of this size is a burst. Writes look for one each time that this much has come.
const BURST_BYTES: u64 = 256 << 10;

/// With this backlog and no thread yet, the draining thread is taken to be stuck.
const STUCK_BYTES: u64 = 4 * BURST_BYTES;

/// How many messages it keeps room for: about 8 MiB.
const ROOM: usize = 64 << 10;

/// During a burst it is woken after this many records or bytes, which the room always holds.
/// Each wake-up may take a core from a caller, so they are few.
const REFILL: Amount = Amount { records: 16 << 10, bytes: 4 << 20 };

/// How often it looks whether a burst is over.
const REST: Duration = Duration::from_millis(50);

pub struct Supply {
    name: String,
    /// A thread that was refused is not asked for again. Callers then take their own page faults.
    is_asked_for: AtomicBool,
    is_in_burst: AtomicBool,
    thread: OnceLock<Thread>,
    /// Held by the one call that starts the thread, and by `stop`. Only `stop` waits for it.
    handle: Mutex<Option<JoinHandle<()>>>,
}

impl Supply {
    pub fn new(sink_name: &str) -> Self {
        let (is_asked_for, is_in_burst, thread, handle) = Default::default();
        Self { name: format!("{sink_name}-supply"), is_asked_for, is_in_burst, thread, handle }
    }

    /// One that never starts its thread.
    #[cfg(wcq_sim)]
    pub fn threadless() -> Self {
        Self { is_asked_for: true.into(), ..Self::new("") }
    }

    /// Ends the thread, if there is one. The sink must be closed.
    pub fn stop(&self) {
        if let Some(handle) = self.handle.lock().ok().and_then(|mut handle| handle.take()) {
            handle.thread().unpark();
            let _ = handle.join();
        }
    }
}

/// Called by the draining thread before it writes a full batch.
pub fn before_batch(shared: &Arc<Shared>) {
    start_at(BURST_BYTES, shared);
}

/// Called by each write, with all that was ever admitted, its own record included.
#[inline]
pub fn after_admission(shared: &Arc<Shared>, admitted: Amount, record: Amount) {
    let passes = |stride| admitted.bytes % stride < record.bytes;
    let is_refill_due = passes(REFILL.bytes) || admitted.records % REFILL.records < record.records;
    if is_refill_due || passes(BURST_BYTES) {
        prompt(shared, is_refill_due);
    }
}

#[cold]
fn prompt(shared: &Arc<Shared>, is_refill_due: bool) {
    let Some(thread) = shared.supply.thread.get() else { return start_at(STUCK_BYTES, shared) };
    if is_burst(shared) && (is_refill_due || !shared.supply.is_in_burst.load(SeqCst)) {
        thread.unpark();
    }
}

fn is_burst(shared: &Shared) -> bool {
    shared.ledger.backlog_bytes() >= BURST_BYTES
}

fn start_at(backlog_bytes: u64, shared: &Arc<Shared>) {
    let supply = &shared.supply;
    if supply.is_asked_for.load(SeqCst)
        || shared.ledger.backlog_bytes() < backlog_bytes
        || supply.is_asked_for.swap(true, SeqCst)
    {
        return;
    }
    let Ok(mut handle) = supply.handle.try_lock() else { return };
    if shared.check_open().is_ok() {
        let held = shared.clone();
        *handle = thread::Builder::new().name(supply.name.clone()).spawn(move || run(&held)).ok();
    }
}

/// Runs until the sink is closed and this thread is unparked.
fn run(shared: &Shared) {
    shared.supply.thread.get_or_init(thread::current);
    while shared.check_open().is_ok() {
        let is_in_burst = is_burst(shared);
        shared.supply.is_in_burst.store(is_in_burst, SeqCst);
        if is_in_burst {
            // With no memory to spare, callers find that out for themselves.
            shared.messages.keep_room_for(ROOM);
            thread::park_timeout(REST);
        } else {
            shared.messages.shrink_to_fit();
            thread::park();
        }
    }
    shared.messages.shrink_to_fit();
}
