//! Without `std` each call borrows a record, and a queue that is prepared sets four aside.

#![cfg(all(unix, not(any(feature = "std", wcq_loom, wcq_sim, miri))))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use wcq_hazard::raw::{Hold, Members};
use wcq_ring::BoundedQueue;
use wcq_unbounded::Queue;

thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: `System` does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocator_calls(body: impl FnOnce()) -> usize {
    let before = CALLS.get();
    body();
    CALLS.get() - before
}

static STOPPED: AtomicUsize = AtomicUsize::new(0);
static MAY_GO: AtomicBool = AtomicBool::new(false);

fn nap_until(is_done: impl Fn() -> bool) {
    while !is_done() {
        thread::sleep(Duration::from_micros(50));
    }
}

extern "C" fn stand_still(_: libc::c_int) {
    STOPPED.fetch_add(1, SeqCst);
    nap_until(|| MAY_GO.load(SeqCst));
    STOPPED.fetch_sub(1, SeqCst);
}

/// Begins calls on another queue until they hold every record.
fn take_free_records<'a>(other: &'a Members, holds: &mut Vec<Hold<'a>>) {
    let mut has_made_one = false;
    while !has_made_one {
        holds.reserve(1);
        has_made_one = allocator_calls(|| holds.push(other.enter(None, 0))) > 0;
    }
}

/// Has four threads repeat `pair`, and stops them all by signals until it has caught each inside a
/// call. It knows that from a fifth call, which then has to make a record.
fn overlap(pair: impl Fn() + Sync, fifth_call: impl Fn()) {
    let (other, is_over, rounds) = (Members::new(), AtomicBool::new(false), AtomicUsize::new(0));
    let mut holds = Vec::new();
    take_free_records(&other, &mut holds);
    let threads = [0; 4].map(AtomicUsize::new);
    let work = |thread: &AtomicUsize| {
        // SAFETY: it has no preconditions.
        thread.store(unsafe { libc::pthread_self() } as usize, SeqCst);
        allocator_calls(|| {
            while !is_over.load(SeqCst) {
                pair();
                rounds.fetch_add(1, SeqCst);
            }
        })
    };
    thread::scope(|scope| {
        let workers = threads.each_ref().map(|thread| scope.spawn(move || work(thread)));
        nap_until(|| threads.iter().all(|thread| thread.load(SeqCst) != 0));
        let run_on = || {
            let before = rounds.load(SeqCst);
            nap_until(|| STOPPED.load(SeqCst) == 0 && rounds.load(SeqCst) > before + 20);
        };
        let mut has_overlapped = false;
        while !has_overlapped {
            run_on();
            MAY_GO.store(false, SeqCst);
            for thread in &threads {
                // SAFETY: the workers run until they are told that it is over.
                let error = unsafe { libc::pthread_kill(thread.load(SeqCst) as _, libc::SIGUSR1) };
                assert_eq!(error, 0);
            }
            nap_until(|| STOPPED.load(SeqCst) == 4);
            has_overlapped = allocator_calls(&fifth_call) > 0;
            take_free_records(&other, &mut holds);
            MAY_GO.store(true, SeqCst);
        }
        run_on();
        is_over.store(true, SeqCst);
        assert_eq!(workers.map(|worker| worker.join().unwrap()), [0; 4]);
    });
}

/// It is one test, since it takes all of the process's records.
#[test]
fn four_overlapping_calls_keep_out_of_the_allocator_while_other_queues_hold_every_free_record() {
    // SAFETY: the handler uses only atomics and `nanosleep`.
    unsafe { libc::signal(libc::SIGUSR1, stand_still as *const () as libc::sighandler_t) };

    // Each burst fills segments.
    let queue = Queue::with_capacity(4 * 100 + 1);
    queue.push(0_u64);
    let burst = || {
        (0..100).for_each(|value| queue.push(value));
        assert!((0..100).all(|_| queue.pop().is_some()));
    };
    overlap(burst, || _ = queue.is_empty());

    let bounded = BoundedQueue::new(8);
    bounded.prepare_thread();
    let pair = || assert!(bounded.push(0_u64).is_ok() && bounded.pop().is_some());
    overlap(pair, pair);
}
