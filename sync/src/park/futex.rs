//! A token by Linux's `futex`.
//!
//! The standard library's parking needs `thread::current`, which panics in a C library's late
//! thread-exit hooks.

use std::ffi::{c_int, c_long};
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

/// Each of these takes a timeout of two `c_long`s.
const SYS_FUTEX: c_long = if cfg!(target_arch = "x86_64") {
    202
} else if cfg!(any(target_arch = "x86", target_arch = "arm")) {
    240
} else if cfg!(target_arch = "powerpc64") {
    221
} else {
    98
};
const WAIT_PRIVATE: c_int = 128;
const WAKE_PRIVATE: c_int = 129;

const ABSENT: u32 = 0;
const AWAITED: u32 = 1;
const GIVEN: u32 = 2;

unsafe extern "C" {
    /// Nothing converts its arguments. A futex's operation and value are 32 bits wide.
    fn syscall(number: c_long, ...) -> c_long;
}

pub struct Token(AtomicU32);

impl Token {
    pub fn new() -> Self {
        Self(AtomicU32::new(ABSENT))
    }

    pub fn give(&self) {
        if self.0.swap(GIVEN, SeqCst) == AWAITED {
            // SAFETY: it only wakes the word's one sleeper.
            unsafe { syscall(SYS_FUTEX, self.0.as_ptr(), WAKE_PRIVATE, 1_u32) };
        }
    }

    /// Waits for the token. It may return sooner.
    pub fn take(&self, timeout: Option<Duration>) {
        if self.0.swap(AWAITED, SeqCst) != GIVEN {
            let timespec = |time: Duration| -> [c_long; 2] {
                [time.as_secs().min(i32::MAX as u64) as c_long, time.subsec_nanos() as c_long]
            };
            let timeout = timeout.map(timespec);
            let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
            // SAFETY: it only reads the word and any timeout, which both outlive the call.
            unsafe { syscall(SYS_FUTEX, self.0.as_ptr(), WAIT_PRIVATE, AWAITED, timeout) };
        }
        self.0.store(ABSENT, SeqCst);
    }
}
