//! A periodic callback, as in audio, exchanges messages with an ordinary thread that is stopped at
//! random. Prints the callback's worst time over each kind of queue.
//!
//! A signal stands in for the scheduler or a page fault, and stops the thread wherever it is.

#[cfg(not(unix))]
fn main() {
    eprintln!("this example needs Unix signals");
}

#[cfg(unix)]
fn main() {
    use std::collections::VecDeque;
    use std::sync::Mutex;

    use crossbeam_queue::SegQueue;
    use wcq_unbounded::Queue;

    println!("{:<16} {:>14} {:>16}", "queue", "worst callback", "missed deadlines");
    let reserved = || Queue::with_capacity(exchange::MAX_IN_FLIGHT);
    exchange::run("wcq", reserved, Queue::prepare_thread, Queue::push, Queue::pop);
    exchange::run("SegQueue", SegQueue::new, |_| (), SegQueue::push, SegQueue::pop);
    exchange::run(
        "Mutex<VecDeque>",
        || Mutex::new(VecDeque::with_capacity(exchange::MAX_IN_FLIGHT)),
        |_| (),
        |queue, value| queue.lock().unwrap().push_back(value),
        |queue| queue.lock().unwrap().pop_front(),
    );
}

#[cfg(unix)]
mod exchange {
    use std::hash::{BuildHasher, RandomState};
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use std::sync::mpsc;
    use std::time::{Duration, Instant};
    use std::{ptr, thread};

    /// The most messages that the ordinary thread leaves unanswered.
    pub const MAX_IN_FLIGHT: usize = 1 << 16;

    const PERIOD: Duration = Duration::from_millis(1);
    const CALLBACKS: u32 = 3000;
    const STOP_MILLIS: libc::c_int = 10;

    extern "C" fn stand_still(_: libc::c_int) {
        // SAFETY: a poll of no descriptors only sleeps, and is allowed in a signal handler.
        unsafe { libc::poll(ptr::null_mut(), 0, STOP_MILLIS) };
    }

    pub fn run<Q: Sync>(
        name: &str,
        new: impl Fn() -> Q,
        prepare_thread: impl Fn(&Q) + Sync,
        push: impl Fn(&Q, u64) + Sync,
        pop: impl Fn(&Q) -> Option<u64> + Sync,
    ) {
        // SAFETY: the handler only sleeps.
        unsafe { libc::signal(libc::SIGUSR1, stand_still as *const () as libc::sighandler_t) };
        let (commands, replies, is_over) = (new(), new(), AtomicBool::new(false));
        let prepare = || [&commands, &replies].map(&prepare_thread);
        let (introduce, introduced) = mpsc::channel();
        let ordinary = || {
            prepare();
            // SAFETY: it has no preconditions.
            introduce.send(unsafe { libc::pthread_self() } as usize).unwrap();
            let (mut sent, mut answered) = (0, 0);
            while !is_over.load(SeqCst) {
                if sent - answered < MAX_IN_FLIGHT as u64 {
                    push(&commands, sent);
                    sent += 1;
                }
                if let Some(reply) = pop(&replies) {
                    assert_eq!(reply, answered);
                    answered += 1;
                }
                (0..4).for_each(|_| std::hint::spin_loop());
            }
        };
        let callback = || std::iter::from_fn(|| pop(&commands)).for_each(|n| push(&replies, n));

        let times: Vec<_> = thread::scope(|scope| {
            scope.spawn(ordinary);
            prepare();
            let (victim, random) = (introduced.recv().unwrap(), RandomState::new());
            let period = |number: u32| {
                thread::sleep(PERIOD);
                if random.hash_one(number) % 30 == 0 {
                    // SAFETY: the thread runs until `is_over` is set.
                    unsafe { libc::pthread_kill(victim as libc::pthread_t, libc::SIGUSR1) };
                }
                let start = Instant::now();
                callback();
                start.elapsed()
            };
            let times = (0..CALLBACKS).map(period).collect();
            is_over.store(true, SeqCst);
            times
        });
        let worst = times.iter().max().expect("there were callbacks");
        let missed = times.iter().filter(|time| **time > PERIOD).count();
        println!("{name:<16} {worst:>14.2?} {:>16}", format!("{missed} of {CALLBACKS}"));
    }
}
