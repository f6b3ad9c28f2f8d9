//! Compiled calls, run one instruction at a time by the processor's trap flag.
//!
//! The scheduler sees only shared accesses. This also sees private loops, and what the compiler reorders.
//! A step takes microseconds, so it needs `--release`.

#![cfg(all(
    target_os = "linux",
    target_arch = "x86_64",
    not(any(debug_assertions, wcq_loom, wcq_sim, miri))
))]

use std::arch::asm;
use std::cell::Cell;
use std::{iter, mem, ptr};

use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Meter, Metered};
use wcq_tests::values::{alone, make_records};
use wcq_unbounded::Queue;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

thread_local!(static HANDLER: Cell<Option<&'static dyn Fn()>> = const { Cell::new(None) });

// SAFETY: the linker defines both, and only their addresses are used.
unsafe extern "C" {
    static __executable_start: u8;
    static etext: u8;
}

extern "C" fn on_trap(_: libc::c_int, _: *mut libc::siginfo_t, context: *mut libc::ucontext_t) {
    // SAFETY: the kernel passes the context that it interrupted.
    let next = unsafe { (*context).uc_mcontext.gregs[libc::REG_RIP as usize] } as usize;
    let is_ours =
        ((&raw const __executable_start).addr()..(&raw const etext).addr()).contains(&next);
    if let Some(handler) = HANDLER.get().filter(|_| is_ours) {
        handler();
    }
}

fn flip_trap_flag() {
    // SAFETY: it changes only that flag, whose signal has a handler.
    unsafe { asm!("pushfq", "xor qword ptr [rsp], 0x100", "popfq") };
}

/// Runs `body`, with `handler` as a signal handler before each instruction outside the C library.
fn step(handler: impl Fn(), body: impl FnOnce()) {
    // SAFETY: the action is valid. Only the handler's lifetime changes, and it is taken back below.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (on_trap as *const () as usize, libc::SA_SIGINFO);
        assert_eq!(libc::sigaction(libc::SIGTRAP, &action, ptr::null_mut()), 0);
        HANDLER.set(Some(mem::transmute::<&dyn Fn(), &'static dyn Fn()>(&handler)));
    }
    flip_trap_flag();
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
    flip_trap_flag();
    HANDLER.set(None);
    outcome.unwrap();
}

fn life(size: u64) {
    let queue = Queue::new();
    (0..size).for_each(|value| queue.push(value));
    assert!(iter::from_fn(|| queue.pop()).eq(0..size));
}

fn bounded_life() {
    let queue = BoundedQueue::new(4);
    assert_eq!((queue.push(1), queue.pop()), (Ok(()), Some(1)));
}

#[test]
fn a_queue_costs_the_same_after_ten_thousand_others_and_a_crowd_of_threads() {
    let _alone = alone();
    let instructions = || {
        let count = Cell::new(0_u64);
        life(100);
        step(|| count.set(count.get() + 1), || _ = (life(20), bounded_life()));
        count.get()
    };
    let before = instructions();
    (0..10_000).for_each(|_| _ = (bounded_life(), life(20)));
    let kept = Vec::from_iter((0..10_000).map(|_| (Queue::from_iter(0..20), BoundedQueue::new(4))));
    kept.iter().for_each(|(queue, bounded)| bounded.push(queue.pop()).unwrap());
    make_records(200);
    let after = instructions();
    println!("{before} instructions, and then {after}");
    // What a record has learnt about pauses can change a few. One look at each record would be more.
    assert!(before > 1000 && after <= before + 200, "{before} instructions, and then {after}");
}

/// Steps through pairs of calls, while a handler makes a pair before every so manyth instruction.
fn interrupt_pairs(push: impl Fn(u64), pop: impl Fn() -> Option<u64>, backlog: u64) {
    const HANDLERS: u64 = 1 << 40;
    let (meter, balance) = (Meter::new(), [(); 2].map(|()| Cell::new(0_u64)));
    // For the thread and for the handler: its next value, and the least that it may pop of either.
    let next = [0, HANDLERS].map(Cell::new);
    let least = [next.clone(), next.clone()];
    let put = |caller: usize| {
        let value = next[caller].replace(next[caller].get() + 1);
        push(value);
        balance[caller].set(balance[caller].get().wrapping_add(value));
    };
    let take = |caller: usize| {
        let value = pop().expect("this caller's push is not yet matched");
        assert!(value >= least[caller][usize::from(value >= HANDLERS)].replace(value + 1));
        balance[caller].set(balance[caller].get().wrapping_sub(value));
    };
    (0..backlog).for_each(|_| put(0));
    for (period, pairs) in [(1, 2), (7, 4), (31, 8), (127, 16), (509, 70)] {
        let steps = Cell::new(0_u64);
        let handler = || {
            if steps.replace(steps.get() + 1) % period == 0 {
                _ = (put(1), take(1));
            }
        };
        meter.during(|| step(handler, || (0..pairs).for_each(|_| _ = (put(0), take(0)))));
    }
    (0..backlog).for_each(|_| take(0));
    println!("{} pairs by the handler", next[1].get() - HANDLERS);
    assert!(next[1].get() - HANDLERS > 100);
    assert_eq!((balance[0].get().wrapping_add(balance[1].get()), pop()), (0, None));
    assert_eq!(meter.calls(), 0);
}

#[test]
fn a_call_ends_though_a_handler_calls_its_queue_before_each_instruction() {
    let _alone = alone();
    for backlog in [0, 100] {
        let queue = Queue::with_capacity(200);
        interrupt_pairs(|value| queue.push(value), || queue.pop(), backlog);
    }
}

#[test]
fn a_bounded_call_ends_though_a_handler_calls_its_queue_before_each_instruction() {
    let _alone = alone();
    for backlog in [0, 5] {
        let queue = BoundedQueue::new(8);
        queue.prepare_thread();
        interrupt_pairs(|value| queue.push(value).unwrap(), || queue.pop(), backlog);
    }
}
