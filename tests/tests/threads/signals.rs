//! Signals at random instructions: a handler that calls the queue, and one that stops its thread.

#![cfg(all(unix, not(any(wcq_loom, wcq_sim))))]

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Meter, Metered};
use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::Queue;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

type Handler<'a> = &'a (dyn Fn() + Sync);

thread_local! {
    static HANDLER: Cell<Option<Handler<'static>>> = const { Cell::new(None) };
    static IN_WORK: AtomicBool = const { AtomicBool::new(false) };
}

extern "C" fn on_signal(_: libc::c_int) {
    if let Some(handler) = HANDLER.get() {
        handler();
    }
}

fn nap_until(is_done: impl Fn() -> bool) {
    while !is_done() {
        thread::sleep(Duration::from_micros(50));
    }
}

/// Has one thread repeat `work`, and signals it `count` times. For each signal `handler` runs on
/// that thread, and `meanwhile` on another. Each thread first runs `prepare`.
///
/// Returns how many signals landed inside `work`.
fn interrupt(
    count: usize,
    prepare: impl Fn() + Sync,
    work: impl Fn() + Sync,
    handler: impl Fn() + Sync,
    meanwhile: impl Fn() + Sync,
) -> usize {
    // SAFETY: the handler runs only what the victim has set up for it.
    unsafe { libc::signal(libc::SIGUSR1, on_signal as *const () as libc::sighandler_t) };
    let victim = OnceLock::new();
    let [rounds, handled, inside] = [0; 3].map(AtomicUsize::new);
    let handler = || {
        inside.fetch_add(IN_WORK.with(|in_work| in_work.load(SeqCst)).into(), SeqCst);
        handler();
        handled.fetch_add(1, SeqCst);
    };
    on_threads(2, |id| {
        prepare();
        if id == 0 {
            // SAFETY: only the lifetime changes, and this thread ends before the handler does.
            HANDLER.set(Some(unsafe {
                std::mem::transmute::<Handler<'_>, Handler<'static>>(&handler)
            }));
            // SAFETY: it has no preconditions.
            victim.get_or_init(|| unsafe { libc::pthread_self() } as usize);
            while handled.load(SeqCst) < count {
                IN_WORK.with(|in_work| in_work.store(true, SeqCst));
                work();
                IN_WORK.with(|in_work| in_work.store(false, SeqCst));
                rounds.fetch_add(1, SeqCst);
            }
            return;
        }
        for sent in 1..=count {
            let before = rounds.load(SeqCst);
            nap_until(|| rounds.load(SeqCst) > before);
            // SAFETY: the victim runs until it has handled every signal.
            let error = unsafe { libc::pthread_kill(*victim.wait() as _, libc::SIGUSR1) };
            assert_eq!(error, 0);
            meanwhile();
            nap_until(|| handled.load(SeqCst) == sent);
        }
    });
    inside.into_inner()
}

#[test]
fn a_handler_can_call_the_queue_whose_call_it_interrupted() {
    const SIGNALS: usize = 1000;
    const BLOCK: usize = usize::MAX / 2;
    // With the reserve, no handler needs the allocator.
    let (meter, queue) = (Meter::new(), Queue::with_capacity(2 * SIGNALS));
    let bounded = BoundedQueue::new(2 * SIGNALS);
    let [pushed, balance] = [(); 2].map(|()| [0; 2].map(AtomicUsize::new));
    let calls = |source: usize, pushes: usize| {
        for _ in 0..pushes {
            let value = source * BLOCK + pushed[source].fetch_add(1, SeqCst);
            queue.push(value);
            bounded.push(value).unwrap();
            balance.iter().for_each(|sum| _ = sum.fetch_add(value, SeqCst));
        }
        balance[0].fetch_sub(queue.pop().unwrap(), SeqCst);
        balance[1].fetch_sub(bounded.pop().unwrap(), SeqCst);
    };
    let prepare = || _ = (queue.prepare_thread(), bounded.prepare_thread());
    let ready = std::sync::Barrier::new(2);
    let prepare_both = || _ = (prepare(), ready.wait());
    let handler = || meter.during(|| calls(1, 2));
    let inside = interrupt(SIGNALS, prepare_both, || calls(0, 1), handler, || ());
    assert!(inside > SIGNALS / 10, "only {inside} signals landed in a call");
    assert_eq!(meter.calls(), 0);
    let left: [Vec<_>; 2] = [queue.into_iter().collect(), bounded.into_iter().collect()];
    for (values, balance) in left.into_iter().zip(balance) {
        let mut order = OrderCheck::new(2, BLOCK);
        values.iter().for_each(|value| order.see(*value));
        assert_eq!(values.len(), SIGNALS);
        assert_eq!(values.into_iter().fold(0, usize::wrapping_add), balance.into_inner());
    }
}

/// Stops a thread that makes `pair`s, and lets it go only once another has run `others`. If that
/// waited for the stopped thread, the test would never end.
fn stop_and_work(stops: usize, pair: impl Fn() + Sync, others: impl Fn() + Sync) {
    let is_stopped = AtomicBool::new(false);
    let stand_still = || {
        is_stopped.store(true, SeqCst);
        nap_until(|| !is_stopped.load(SeqCst));
    };
    let meanwhile = || {
        nap_until(|| is_stopped.load(SeqCst));
        others();
        is_stopped.store(false, SeqCst);
    };
    let inside = interrupt(stops, &pair, || (0..20).for_each(|_| pair()), stand_still, meanwhile);
    assert!(inside > stops / 2, "only {inside} stops landed in a call");
}

#[test]
fn a_stopped_thread_holds_nobody_up_and_pins_little() {
    // The reserve keeps the stopped thread out of the allocator, whose locks are not the queue's.
    let queue = Queue::with_capacity(5000);
    let pair = || _ = (queue.push(0_u64), queue.pop().unwrap());
    stop_and_work(400, pair, || {
        let burst = || {
            (0..4000).for_each(|value| queue.push(value));
            assert!((0..4000).all(|_| queue.pop().is_some()));
        };
        let refused = Cell::new(0);
        wcq_tests::meter::with_hook(|| refused.replace(refused.get() + 1) < 100, burst);
        assert_eq!(refused.get(), 0, "the stopped thread pinned more than its share");
    });
    assert!(queue.is_empty());
}

#[test]
fn a_stopped_thread_holds_nobody_up_on_a_bounded_queue() {
    for queue in [2, 2000].map(BoundedQueue::new) {
        let pair = || _ = (queue.push(0_u64).unwrap(), queue.pop().unwrap());
        stop_and_work(400, pair, || (0..1000).for_each(|_| pair()));
        assert!(queue.is_empty());
    }
}
