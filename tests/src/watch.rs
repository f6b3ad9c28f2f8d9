//! Waiting for another thread to get somewhere.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Only a hang takes this long.
pub const HANG: Duration = Duration::from_secs(200);

/// Returns once `holds` does, and fails after [`HANG`].
pub fn await_that(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < HANG, "never happened: {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

/// Joins a thread, and fails if that hangs.
pub fn join<R>(thread: JoinHandle<R>) -> R {
    await_that("the thread ends", || thread.is_finished());
    thread.join().unwrap()
}

/// The fields of a thread's `stat` file from its state on.
pub fn stat(task: &std::path::Path) -> Vec<String> {
    let text = std::fs::read_to_string(std::path::Path::new("/proc").join(task).join("stat"));
    text.unwrap().rsplit_once(") ").unwrap().1.split(' ').map(String::from).collect()
}

/// Runs `wait` on a new thread. Where the system can tell, it returns once that thread sleeps.
pub fn asleep<R: Send + 'static>(wait: impl FnOnce() -> R + Send + 'static) -> JoinHandle<R> {
    let (tell, told) = mpsc::channel();
    let thread = thread::spawn(move || {
        tell.send(std::fs::read_link("/proc/thread-self")).unwrap();
        wait()
    });
    match told.recv().unwrap() {
        Ok(task) => await_that("the thread sleeps", || stat(&task)[0] == "S"),
        Err(_) => thread::sleep(Duration::from_millis(20)),
    }
    thread
}
