//! A plug-in that holds a queue with a reserve. `host.c` loads it, and `scripts/plugin` runs that.

use wcq_unbounded::Queue;

const CAPACITY: u64 = 1000;

/// Makes the queue, which is never freed.
#[unsafe(no_mangle)] // SAFETY: no other symbol starts with `plugin_`.
pub extern "C" fn plugin_new() -> &'static Queue<u64> {
    Box::leak(Box::new(Queue::with_capacity(CAPACITY as usize)))
}

/// Prepares the calling thread.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_prepare(queue: &Queue<u64>) {
    queue.prepare_thread();
}

/// The real-time part. It fills the reserve and drains it, and says whether the values were right.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_process(queue: &Queue<u64>) -> bool {
    (0..CAPACITY).for_each(|value| queue.push(value));
    std::iter::from_fn(|| queue.pop()).eq(0..CAPACITY)
}

/// Says whether the queues keep their order for a coroutine that moves between threads.
#[cfg(all(feature = "coroutines", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_relay() -> bool {
    use wcq_coroutines::{Outcome, Subject, relay};
    [Subject::Unbounded, Subject::Bounded, Subject::Channel].into_iter().all(|subject| {
        let Outcome { pushed, popped } = relay(subject, 600);
        popped.into_iter().eq(0..pushed)
    })
}
