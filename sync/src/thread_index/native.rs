//! Thread indices kept in thread-local storage.

use core::sync::atomic::AtomicU32;

use super::MAX_THREADS;
use crate::facade::atomic::{AtomicBool, Ordering::SeqCst};
use crate::facade::reached;
use crate::table::Place;

/// Which indices are in use. Pages that no thread reaches are never touched.
static INDICES: [AtomicBool; MAX_THREADS] = [const { AtomicBool::new(false) }; MAX_THREADS];

std::thread_local! {
    /// Has no destructor, so it can be read at any point of a thread's life.
    static SLOT: ThreadSlot = const { ThreadSlot::new() };
    static ON_EXIT: OnExit = const { OnExit };
}

struct OnExit;

impl Drop for OnExit {
    fn drop(&mut self) {
        exit_thread();
    }
}

/// A thread's index, as its place in a table. Only that thread and its signal handlers use it.
///
/// ```text
/// | offset: 24 | bucket: 8 |
/// ```
#[derive(Debug)]
pub struct ThreadSlot(AtomicU32);

impl ThreadSlot {
    /// The thread has not asked for an index yet. Like `DENIED`, it names no table's bucket.
    const UNSET: u32 = 0xff;
    /// The thread is getting its index, or has given it back.
    const DENIED: u32 = 0xfe;

    /// The slot of a new thread.
    pub const fn new() -> Self {
        Self(AtomicU32::new(Self::UNSET))
    }

    fn pack(place: Place) -> u32 {
        (place.offset << 8 | place.bucket) as u32
    }

    #[inline(always)]
    fn unpack(word: u32) -> Place {
        Place { bucket: word as usize & 0xff, offset: word as usize >> 8 }
    }

    fn place(word: u32) -> Option<Place> {
        (word != Self::UNSET && word != Self::DENIED).then(|| Self::unpack(word))
    }
}

impl Default for ThreadSlot {
    fn default() -> Self {
        Self::new()
    }
}

#[inline(always)]
fn with_slot<R>(call: impl Fn(&AtomicU32) -> R) -> R {
    #[cfg(wcq_sim)]
    if let Some(result) = crate::sim::with(|scheduler| call(&scheduler.thread_slot().0)) {
        return result;
    }
    SLOT.with(|slot| call(&slot.0))
}

fn indices() -> &'static [AtomicBool] {
    #[cfg(wcq_sim)]
    if let Some(indices) = crate::sim::with(|scheduler| scheduler.thread_indices()) {
        return indices;
    }
    &INDICES
}

/// This thread's place. A thread with no index gets a place that no table has.
#[inline(always)]
pub fn current() -> Option<Place> {
    Some(ThreadSlot::unpack(with_slot(|slot| slot.load(SeqCst))))
}

/// This thread's place, taking the lowest free index on its first call.
///
/// `None` in a call that interrupts this one, once the thread's exit has begun, and when no index
/// is free.
pub fn claim() -> Option<Place> {
    let word = with_slot(|slot| slot.load(SeqCst));
    if word != ThreadSlot::UNSET {
        return ThreadSlot::place(word);
    }
    with_slot(|slot| slot.compare_exchange(word, ThreadSlot::DENIED, SeqCst, SeqCst)).ok()?;
    ON_EXIT.try_with(|_| ()).ok()?;
    // Bound: index `i` is passed only if more than `i` other threads were alive at some instant.
    let index = indices().iter().position(|used| !used.load(SeqCst) && !used.swap(true, SeqCst))?;
    reached("thread: took an index");
    let place = Place::of(index);
    with_slot(|slot| slot.store(ThreadSlot::pack(place), SeqCst));
    Some(place)
}

/// Gives this thread's index back. Its later calls borrow records.
pub fn exit_thread() {
    let word = with_slot(|slot| slot.swap(ThreadSlot::DENIED, SeqCst));
    if let Some(place) = ThreadSlot::place(word) {
        indices()[place.index()].store(false, SeqCst);
    }
}
