//! How workers sleep, and how a producer wakes one without a lock.
//!
//! A worker says that it is asleep, and then looks for tasks once more. A producer pushes, and then
//! looks for sleepers. So at least one of the two sees the other. The parent module supplies the
//! atomics and threads, which lets loom check this file.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;

use super::{AtomicBool, AtomicUsize, thread};

#[derive(Default)]
struct Place {
    /// Set before `is_asleep` ever is, so no reader waits for it.
    thread: OnceLock<thread::Thread>,
    is_asleep: AtomicBool,
}

pub struct Sleepers {
    /// At least the number of places whose `is_asleep` is set.
    count: AtomicUsize,
    places: Vec<Place>,
}

/// One worker's place.
pub struct Bed<'a>(&'a Sleepers, &'a Place);

impl Sleepers {
    pub fn new(workers: usize) -> Self {
        Self {
            count: AtomicUsize::new(0),
            places: (0..workers).map(|_| Place::default()).collect(),
        }
    }

    /// Gives place `id` to the calling thread.
    pub fn bed(&self, id: usize) -> Bed<'_> {
        self.places[id].thread.set(thread::current()).expect("one thread for each place");
        Bed(self, &self.places[id])
    }

    pub fn wake_one(&self) {
        if self.count.load(SeqCst) > 0 {
            let _ = self.places.iter().any(|place| self.wake(place));
        }
    }

    pub fn wake_all(&self) {
        self.places.iter().for_each(|place| _ = self.wake(place));
    }

    fn wake(&self, place: &Place) -> bool {
        let was_asleep = self.rouse(place);
        if was_asleep {
            place.thread.get().expect("a sleeper has its place").unpark();
        }
        was_asleep
    }

    fn rouse(&self, place: &Place) -> bool {
        let was_asleep = place.is_asleep.compare_exchange(true, false, SeqCst, SeqCst).is_ok();
        if was_asleep {
            self.count.fetch_sub(1, SeqCst);
        }
        was_asleep
    }
}

impl Bed<'_> {
    /// Sleeps until woken, if `is_idle` still holds once this worker can be seen to sleep.
    pub fn sleep_if(&self, is_idle: impl FnOnce() -> bool) {
        let Self(sleepers, place) = self;
        sleepers.count.fetch_add(1, SeqCst);
        place.is_asleep.store(true, SeqCst);
        if !is_idle() {
            sleepers.rouse(place);
        }
        while place.is_asleep.load(SeqCst) {
            thread::park();
        }
    }
}
