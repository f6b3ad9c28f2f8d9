//! The sink's own lines on standard error.
//!
//! Standard error may be the very destination that has stalled, and in a forked child its lock may
//! be held for ever. So a notice is left out when it cannot be printed soon.

use std::fmt::Display;
use std::format;
use std::io::Write;
use std::string::String;
use std::time::Duration;

/// How long a thread that may wait does so for standard error.
pub const PATIENCE: Duration = Duration::from_millis(100);

pub fn print(notice: &dyn Display, patience: Duration) {
    print_line(format!("{notice}\n"), patience);
}

#[cfg(all(unix, not(miri)))]
fn print_line(line: String, patience: Duration) {
    use std::ffi::{c_int, c_short};
    use std::fs::File;
    use std::mem::ManuallyDrop;
    use std::os::fd::FromRawFd;

    #[repr(C)]
    struct PollFd {
        fd: c_int,
        events: c_short,
        revents: c_short,
    }

    #[cfg(any(target_os = "linux", target_os = "illumos", target_os = "solaris"))]
    type Count = std::ffi::c_ulong;
    #[cfg(not(any(target_os = "linux", target_os = "illumos", target_os = "solaris")))]
    type Count = std::ffi::c_uint;

    unsafe extern "C" {
        fn poll(fds: *mut PollFd, count: Count, milliseconds: c_int) -> c_int;
    }

    const STDERR: c_int = 2;
    const POLLOUT: c_short = 4;

    let mut stderr = PollFd { fd: STDERR, events: POLLOUT, revents: 0 };
    // SAFETY: the pointer is to one valid entry.
    if unsafe { poll(&mut stderr, 1, patience.as_millis() as c_int) } > 0 {
        // SAFETY: any code may write to standard error, and this file never closes it.
        let mut file = ManuallyDrop::new(unsafe { File::from_raw_fd(STDERR) });
        let _ = file.write(line.as_bytes());
    }
}

#[cfg(any(not(unix), miri))]
fn print_line(line: String, patience: Duration) {
    let (tell, told) = std::sync::mpsc::channel();
    let print = move || tell.send(std::io::stderr().write_all(line.as_bytes()));
    if std::thread::Builder::new().spawn(print).is_ok() {
        let _ = told.recv_timeout(patience);
    }
}
