//! Timers in a forked child. The test is alone in its process.

#![cfg(all(unix, not(any(wcq_loom, wcq_sim))))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use futures_lite::future::block_on;
use wcq_tests::task::Task;
use wcq_tests::watch::HANG;
use wcq_unbounded::channel::after;

fn wait_briefly() {
    assert!(block_on(after(Duration::from_millis(20)).recv_async()).is_ok());
}

#[test]
fn a_task_can_wait_for_a_timer_in_a_forked_child_and_in_its_parent() {
    // This keeps the parent's thread alive.
    let far = after(10 * HANG);
    let pending = Task::new().wait(&far);
    wait_briefly();
    // SAFETY: the child ends with `_exit`, or by its alarm if it hangs.
    unsafe {
        let id = libc::fork();
        if id == 0 {
            libc::alarm(HANG.as_secs() as _);
            let child = AssertUnwindSafe(|| {
                wait_briefly();
                drop(pending);
            });
            libc::_exit(catch_unwind(child).is_err().into());
        }
        let mut status = 0;
        assert_eq!((libc::waitpid(id, &mut status, 0), status), (id, 0));
    }
    wait_briefly();
}
