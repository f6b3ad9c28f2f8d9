//! A timer's interrupt handler pushes samples, and the main loop returns each of them as a command.
//!
//! The handler often stops the main loop in the middle of a call on the same queue, and never waits
//! for it. `cargo run --release` runs this under qemu.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::boxed::Box;
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

use cortex_m::interrupt::{self, Mutex};
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::{entry, exception};
use cortex_m_semihosting::{debug, hprintln};
use embedded_alloc::LlffHeap;
use panic_semihosting as _;
use wcq_ring::BoundedQueue;
use wcq_unbounded::Queue;

const ROUNDS: u32 = 20_000;

#[global_allocator]
static HEAP: LlffHeap = LlffHeap::empty();

static SAMPLES: Queue<u32> = Queue::new();
static COMMANDS: Mutex<Cell<Option<&BoundedQueue<u32>>>> = Mutex::new(Cell::new(None));

static OBEYED: AtomicU32 = AtomicU32::new(0);
static IS_IN_A_CALL: AtomicBool = AtomicBool::new(false);
static CALLS_INTERRUPTED: AtomicU32 = AtomicU32::new(0);

#[exception]
fn SysTick() {
    static mut NEXT_SAMPLE: u32 = 0;

    CALLS_INTERRUPTED.fetch_add(IS_IN_A_CALL.load(SeqCst).into(), SeqCst);
    if *NEXT_SAMPLE < ROUNDS {
        SAMPLES.push(*NEXT_SAMPLE);
        *NEXT_SAMPLE += 1;
    }
    if let Some(command) =
        interrupt::free(|section| COMMANDS.borrow(section).get()).and_then(BoundedQueue::pop)
    {
        assert!(command == OBEYED.fetch_add(1, SeqCst), "a command is out of order");
    }
}

/// Marks the main loop's calls, to show that interrupts do fall in them.
fn marked<R>(call: impl FnOnce() -> R) -> R {
    IS_IN_A_CALL.store(true, SeqCst);
    let result = call();
    IS_IN_A_CALL.store(false, SeqCst);
    result
}

#[entry]
fn main() -> ! {
    static mut MEMORY: [MaybeUninit<u8>; 64 << 10] = [MaybeUninit::uninit(); 64 << 10];

    // SAFETY: it runs once, before any allocation, and nothing else uses the memory.
    unsafe { HEAP.init(MEMORY.as_mut_ptr() as usize, MEMORY.len()) };

    // Within these limits, neither queue calls the allocator again.
    SAMPLES.reserve(64);
    let commands = &*Box::leak(Box::new(BoundedQueue::new(8)));
    commands.prepare_thread();
    interrupt::free(|section| COMMANDS.borrow(section).set(Some(commands)));
    let heap_in_use = HEAP.used();

    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(307);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();

    while OBEYED.load(SeqCst) < ROUNDS {
        if let Some(sample) = marked(|| SAMPLES.pop()) {
            while marked(|| commands.push(sample)).is_err() {}
        }
    }
    timer.disable_interrupt();

    let interrupted = CALLS_INTERRUPTED.load(SeqCst);
    assert!(interrupted > ROUNDS / 2 && HEAP.used() == heap_in_use);
    hprintln!("{} values went round in order, and {} calls were interrupted", ROUNDS, interrupted);
    debug::exit(debug::EXIT_SUCCESS);
    unreachable!("qemu has exited");
}
