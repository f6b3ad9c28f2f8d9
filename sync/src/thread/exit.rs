//! Ending a thread's leases when it exits.

#[cfg(any(feature = "std", wcq_loom))]
use super::Outermost;

/// Ends the running thread's leases. Its later calls only borrow records.
///
/// A thread that ends the process from inside a call keeps them, as its records are torn.
#[cfg(any(feature = "std", wcq_loom))]
pub fn exit_thread() {
    let last_call = Outermost::begin();
    if let Some(leases) = last_call.as_ref().and_then(Outermost::leases) {
        leases.has_exited.set(true);
        leases.end_all();
    }
}

/// Has [`exit_thread`] run when this thread exits. Returns false if it is too late for that.
///
/// Out of line, so that a coroutine cannot keep the address of an earlier thread's local. It may
/// register a destructor, so no two calls of it can be merged.
#[cfg(all(feature = "std", not(wcq_loom)))]
#[inline(never)]
pub(super) fn arrange() -> bool {
    struct OnExit;

    impl Drop for OnExit {
        fn drop(&mut self) {
            exit_thread();
        }
    }

    std::thread_local!(static ON_EXIT: OnExit = const { OnExit });
    #[cfg(wcq_sim)]
    if crate::sim::with(|_| ()).is_some() {
        return true;
    }
    ON_EXIT.try_with(|_| ()).is_ok()
}

/// Under loom a model ends its own threads. Without `std` there are none to tell apart.
#[cfg(not(all(feature = "std", not(wcq_loom))))]
pub(super) fn arrange() -> bool {
    cfg!(wcq_loom)
}
