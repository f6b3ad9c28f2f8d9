//! Giving a thread's record back when it exits.

use super::Record;
#[cfg(feature = "std")]
use super::{Outermost, Relaxed, look_up};

/// Gives back the running thread's record now. Its later calls only borrow.
#[cfg(feature = "std")]
pub fn exit_thread() {
    give_back(|| {
        #[cfg(not(wcq_loom))]
        if is_real() {
            return ON_EXIT.try_with(|hook| hook.0.take()).ok()?;
        }
        super::kept_record()
    });
}

/// A thread that ends the process from inside a call keeps its record, which is torn.
#[cfg(feature = "std")]
fn give_back(kept: impl FnOnce() -> Option<&'static Record>) {
    let (last_call, record) = (Outermost::begin(), kept());
    if let Some(thread) = &last_call {
        thread.0.has_exited.store(true, Relaxed);
        thread.0.set_kept(None);
    }
    if let Some(record) = record.filter(|_| last_call.is_some() || look_up().is_none()) {
        record.hazards().into_iter().for_each(|hazard| drop(hazard.clear()));
        record.trash.free_all();
        record.standby.dismiss();
        record.claim.give_back();
    }
}

/// It owns the record. Where thread-locals are pthread keys, the slot may be destroyed before it.
#[cfg(all(feature = "std", not(wcq_loom)))]
struct OnExit(core::cell::Cell<Option<&'static Record>>);

#[cfg(all(feature = "std", not(wcq_loom)))]
impl Drop for OnExit {
    fn drop(&mut self) {
        give_back(|| self.0.take());
    }
}

#[cfg(all(feature = "std", not(wcq_loom)))]
std::thread_local!(static ON_EXIT: OnExit = const { OnExit(core::cell::Cell::new(None)) });

/// A model checker ends its own threads.
#[cfg(all(feature = "std", not(wcq_loom)))]
fn is_real() -> bool {
    #[cfg(wcq_sim)]
    return wcq_sync::raw::sim::with(|_| ()).is_none();
    #[cfg(not(wcq_sim))]
    true
}

/// Has `record` given back when this thread exits. Returns false if it is too late for that.
///
/// Out of line, so that a coroutine cannot keep the address of an earlier thread's local. It may
/// register a destructor, so no two calls of it can be merged.
#[inline(never)]
pub(super) fn arrange(_record: &'static Record) -> bool {
    #[cfg(all(feature = "std", not(wcq_loom)))]
    if is_real() {
        // It has a record already if the slot has been destroyed and made again.
        let take =
            |hook: &OnExit| hook.0.get().is_none() && hook.0.replace(Some(_record)).is_none();
        return ON_EXIT.try_with(take).unwrap_or(false);
    }
    true
}
