//! Telling the process that started a sink from its forked children, which lack its thread.
//!
//! Asking for the process's id would add a system call to each write. A handler counts forks
//! instead, so a write pays one load.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Greater in a child than in its parent, once a sink has been started.
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// The process that made this value.
#[derive(Clone, Copy)]
pub struct Process(usize);

impl Process {
    pub fn current() -> io::Result<Self> {
        #[cfg(all(unix, not(miri)))]
        count_forks()?;
        Ok(Self(FORKS.load(SeqCst)))
    }

    #[inline]
    pub fn is_current(self) -> bool {
        FORKS.load(SeqCst) == self.0
    }
}

/// Miri has neither `fork` nor its handlers.
#[cfg(all(unix, not(miri)))]
fn count_forks() -> io::Result<()> {
    use std::ffi::c_int;
    use std::sync::atomic::AtomicBool;

    type Handler = Option<extern "C" fn()>;

    unsafe extern "C" {
        fn pthread_atfork(before: Handler, in_parent: Handler, in_child: Handler) -> c_int;
    }

    extern "C" fn count() {
        FORKS.fetch_add(1, SeqCst);
    }

    // Not a `Once`, which a fork could leave locked. Two handlers do no harm.
    static IS_COUNTING: AtomicBool = AtomicBool::new(false);
    if !IS_COUNTING.load(SeqCst) {
        // SAFETY: the handler only adds to an atomic, which a forked child may do.
        match unsafe { pthread_atfork(None, None, Some(count)) } {
            0 => IS_COUNTING.store(true, SeqCst),
            code => return Err(io::Error::from_raw_os_error(code)),
        }
    }
    Ok(())
}
