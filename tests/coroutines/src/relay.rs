//! A coroutine that outlives each thread that runs it.
//!
//! No race is needed. glibc keeps a thread's thread-locals with its stack, and unmaps a large stack
//! when the thread is joined. So a call that uses an earlier thread's storage faults.

use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

use crate::{Outcome, push_and_pop};

const THREADS: u64 = 4;
const VALUES: u64 = 2000;

/// More than the 40 MiB of stacks that glibc keeps for reuse.
const STACK_BYTES: usize = 64 << 20;

struct Baton(Coroutine<(), (), Vec<u64>, DefaultStack>);

// SAFETY: all that the coroutine holds across a yield is `Send`.
unsafe impl Send for Baton {}

pub fn run(
    put: impl Fn(u64) + Send,
    take: impl Fn() -> Option<u64> + Send,
    backlog: u64,
) -> Outcome {
    // Another relay's stacks could take the place of those that this one has unmapped.
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);

    let turns_on_each = (VALUES + backlog) / THREADS;
    let body = |yielder: &Yielder<(), ()>, ()| {
        push_and_pop(put, take, 0..VALUES, backlog, |turn| {
            if (turn + 1) % turns_on_each == 0 {
                yielder.suspend(());
            }
        })
    };
    let stack = DefaultStack::default();
    // SAFETY: the coroutine is dropped in this function, before all that it borrows.
    let mut baton = Baton(unsafe { Coroutine::with_stack_unchecked(stack, body) });

    // All start before any exits, so that each has storage at an address of its own.
    let runners: Vec<_> = (0..THREADS).map(|_| start_runner()).collect();
    for (hand_over, runner) in runners {
        hand_over.send(baton).expect("a waiting runner");
        baton = runner.join().expect("no panic");
    }
    let popped = baton.0.resume(()).as_return().expect("the end");
    Outcome { pushed: VALUES, popped }
}

/// A thread that waits for the coroutine, runs it up to its next yield, and returns it.
fn start_runner() -> (mpsc::Sender<Baton>, thread::JoinHandle<Baton>) {
    let (hand_over, arrival) = mpsc::channel::<Baton>();
    let runner = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        let mut baton = arrival.recv().expect("the coroutine");
        baton.0.resume(()).as_yield().expect("a yield");
        baton
    });
    (hand_over, runner.expect("a thread"))
}
