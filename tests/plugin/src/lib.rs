//! A plug-in that holds a queue with a reserve. `host.c` and `loader.c` load it, and `scripts/plugin`
//! runs those.

use wcq_unbounded::Queue;

const CAPACITY: u64 = 1000;

/// Makes the queue.
#[unsafe(no_mangle)] // SAFETY: no other symbol starts with `plugin_`.
pub extern "C" fn plugin_new() -> Box<Queue<u64>> {
    Box::new(Queue::with_capacity(CAPACITY as usize))
}

/// Makes a queue that has no reserve, and is on its first segment.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_new_small() -> Box<Queue<u64>> {
    let queue = Box::new(Queue::new());
    (0..2).for_each(|value| queue.push(value));
    queue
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

/// Makes so many calls on a new queue that has no reserve, and drops it.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_use(calls: u64) -> bool {
    let (queue, pops) = (Queue::new(), calls / 2);
    (0..calls - pops).for_each(|value| queue.push(value));
    (0..pops).all(|value| queue.pop() == Some(value))
}

/// Pushes to a queue, which another copy of this library may have made.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_push(queue: &Queue<u64>) {
    queue.push(0);
}

/// The same for a pop.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_pop(queue: &Queue<u64>) {
    queue.pop();
}

/// The same for a drop.
#[unsafe(no_mangle)] // SAFETY: as above.
pub extern "C" fn plugin_drop(_queue: Box<Queue<u64>>) {}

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
