//! An allocator for tests, which counts, refuses and calls back.
//!
//! It acts only for threads that ask, so tests can run side by side.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::SeqCst};
use std::thread::LocalKey;

type Hook = Cell<Option<NonNull<dyn Fn() -> bool>>>;

thread_local! {
    static METER: Cell<Option<&'static Meter>> = const { Cell::new(None) };
    static ON_ALLOCATION: Hook = const { Cell::new(None) };
    static ON_FREE: Hook = const { Cell::new(None) };
}

/// The count of some threads' allocator calls.
#[derive(Debug)]
pub struct Meter {
    bytes: AtomicIsize,
    calls: AtomicUsize,
}

impl Meter {
    /// A new meter, which counts nothing yet.
    ///
    /// # Panics
    /// Unless [`Metered`] is the global allocator.
    pub fn new() -> &'static Self {
        static METERS: [Meter; 64] =
            [const { Meter { bytes: AtomicIsize::new(0), calls: AtomicUsize::new(0) } }; 64];
        static USED: AtomicUsize = AtomicUsize::new(0);
        let meter = &METERS[USED.fetch_add(1, SeqCst)];
        meter.during(|| drop(std::hint::black_box(Box::new(0_u8))));
        assert_eq!(meter.calls.swap(0, SeqCst), 2, "`Metered` is not the global allocator");
        meter
    }

    /// A new meter, which counts this thread's calls from now on.
    pub fn start() -> &'static Self {
        let meter = Self::new();
        METER.set(Some(meter));
        meter
    }

    /// Counts this thread's calls during `body`, and none after it.
    pub fn during<R>(&'static self, body: impl FnOnce() -> R) -> R {
        METER.set(Some(self));
        let result = body();
        METER.set(None);
        result
    }

    /// Does now what the library does when this thread exits, and counts that.
    pub fn exit_thread(&'static self) {
        self.during(wcq_hazard::raw::exit_thread);
    }

    /// The bytes allocated, less those freed.
    pub fn bytes(&self) -> isize {
        self.bytes.load(SeqCst)
    }

    /// The allocations and frees.
    pub fn calls(&self) -> usize {
        self.calls.load(SeqCst)
    }
}

/// Prints a figure, and fails unless it is from 1 to `limit`.
#[track_caller]
pub fn at_most(case: &str, bytes: isize, limit: isize) {
    // Output that the harness captures takes memory.
    let meter = METER.take();
    println!("{case}: {bytes} bytes, of at most {limit}");
    METER.set(meter);
    assert!((1..=limit).contains(&bytes), "{case}: {bytes} bytes, not 1 to {limit}");
}

/// Runs `body` with `hook` called inside each of this thread's allocations, but for the hook's own.
/// An allocation fails if the hook returns false.
pub fn with_hook<R>(hook: impl Fn() -> bool, body: impl FnOnce() -> R) -> R {
    hooked(&ON_ALLOCATION, hook, body)
}

/// The same for frees, which cannot fail.
pub fn with_free_hook<R>(hook: impl Fn(), body: impl FnOnce() -> R) -> R {
    hooked(&ON_FREE, || (hook(), true).1, body)
}

fn hooked<R>(
    place: &'static LocalKey<Hook>,
    hook: impl Fn() -> bool,
    body: impl FnOnce() -> R,
) -> R {
    struct Unhook(&'static LocalKey<Hook>);

    impl Drop for Unhook {
        fn drop(&mut self) {
            self.0.set(None);
        }
    }

    let _unhook = Unhook(place);
    // SAFETY: only the lifetime changes, and `Unhook` takes the pointer back.
    place.set(Some(unsafe {
        std::mem::transmute::<NonNull<dyn Fn() -> bool + '_>, NonNull<dyn Fn() -> bool>>(
            NonNull::from(&hook),
        )
    }));
    body()
}

fn is_allowed(place: &'static LocalKey<Hook>) -> bool {
    let Some(hook) = place.take() else { return true };
    // SAFETY: `hooked` is still running.
    let allowed = unsafe { hook.as_ref() }();
    place.set(Some(hook));
    allowed
}

fn count(bytes: isize) {
    if let Some(meter) = METER.get() {
        meter.bytes.fetch_add(bytes, SeqCst);
        meter.calls.fetch_add(1, SeqCst);
    }
}

/// The allocator. A test program makes it its `#[global_allocator]`.
pub struct Metered;

// SAFETY: `System` does the work.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !is_allowed(&ON_ALLOCATION) {
            return ptr::null_mut();
        }
        count(layout.size().cast_signed());
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        is_allowed(&ON_FREE);
        count(-layout.size().cast_signed());
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}
