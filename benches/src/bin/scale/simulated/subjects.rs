//! What runs only on the simulated machines: the classic list, and the injector's and the sink's callers.

use std::io::Write;
use std::ptr;
use std::sync::Mutex;
use std::time::Duration;

use crossbeam_deque::Worker;
use crossbeam_utils::CachePadded;
use wcq_benches::contenders::Contender;
use wcq_benches::contenders::backoff::Backoff;
use wcq_sync::raw::atomic::Ordering::{Relaxed, SeqCst};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64};
use wcq_tests::sim;
use wcq_unbounded::injector::Injector;
use wcq_unbounded::raw::{self, Tuning};
use wcq_unbounded::sink::Writer;

/// A task's way through its worker's own queue, which the model does not see.
const THROUGH_A_WORKER: Duration = Duration::from_nanos(8);
const ALLOCATION: Duration = Duration::from_nanos(20);
/// Formatting a line.
const FORMATTING: Duration = Duration::from_nanos(100);

#[derive(Default)]
pub struct Node {
    value: AtomicU64,
    next: AtomicPtr<Node>,
}

type Hazard = CachePadded<AtomicPtr<Node>>;

/// Michael and Scott's list. It sets hazards, and frees its nodes only at the end.
pub struct MichaelScott {
    first: *mut Node,
    head: CachePadded<AtomicPtr<Node>>,
    tail: CachePadded<AtomicPtr<Node>>,
}

// SAFETY: it owns its nodes.
unsafe impl Sync for MichaelScott {}

impl Default for MichaelScott {
    fn default() -> Self {
        let first = Box::into_raw(Box::default());
        Self { first, head: AtomicPtr::new(first).into(), tail: AtomicPtr::new(first).into() }
    }
}

fn replace(pointer: &AtomicPtr<Node>, old: *mut Node, new: *mut Node) -> bool {
    pointer.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
}

/// The node at `end`, unless that moves before the hazard is set.
fn protect<'a>(hazard: &Hazard, end: &'a AtomicPtr<Node>) -> Option<(*mut Node, &'a Node)> {
    let node = end.load(SeqCst);
    hazard.store(node, SeqCst);
    // SAFETY: nodes last as long as the list.
    (end.load(SeqCst) == node).then(|| (node, unsafe { &*node }))
}

impl Contender for MichaelScott {
    type Value = u64;
    type Local<'a> = Hazard;

    fn local(&self) -> Hazard {
        Hazard::default()
    }

    fn push(&self, hazard: &mut Hazard, value: u64) -> bool {
        sim::work(ALLOCATION);
        let new = Box::<Node>::default();
        new.value.store(value, Relaxed);
        let new = Box::into_raw(new);
        loop {
            let Some((tail, last)) = protect(hazard, &self.tail) else { continue };
            let next = last.next.load(SeqCst);
            if !next.is_null() {
                replace(&self.tail, tail, next);
            } else if replace(&last.next, ptr::null_mut(), new) {
                replace(&self.tail, tail, new);
                return true;
            }
        }
    }

    fn pop(&self, hazard: &mut Hazard) -> Option<u64> {
        loop {
            let Some((head, taken)) = protect(hazard, &self.head) else { continue };
            let next = taken.next.load(SeqCst);
            // SAFETY: nodes last as long as the list.
            let value = unsafe { next.as_ref() }?.value.load(Relaxed);
            if self.tail.load(SeqCst) == head {
                replace(&self.tail, head, next);
            } else if replace(&self.head, head, next) {
                return Some(value);
            }
        }
    }
}

impl Drop for MichaelScott {
    fn drop(&mut self) {
        while !self.first.is_null() {
            // SAFETY: each node is a box, with one link to it.
            self.first = unsafe { Box::from_raw(self.first) }.next.load(SeqCst);
        }
    }
}

/// A global queue, from which workers steal batches.
pub enum Tasks {
    Ours(Injector<u64>),
    Baseline(Box<Backoff>),
}

impl Contender for Tasks {
    type Value = u64;
    type Local<'a> = Worker<u64>;

    fn local(&self) -> Worker<u64> {
        Worker::new_fifo()
    }

    fn push(&self, _: &mut Worker<u64>, task: u64) -> bool {
        match self {
            Self::Ours(injector) => injector.push(task),
            Self::Baseline(ring) => return ring.push(&mut (), task),
        }
        true
    }

    fn pop(&self, worker: &mut Worker<u64>) -> Option<u64> {
        worker.pop().inspect(|_| sim::work(THROUGH_A_WORKER)).or_else(|| match self {
            Self::Ours(injector) => injector.steal_batch_and_pop(worker).success(),
            Self::Baseline(ring) => {
                ring.pop_some(33, |task| worker.push(task));
                worker.pop()
            }
        })
    }
}

/// A log. A push writes a line, and a pop does its background thread's work.
pub enum Log {
    Ours(Writer, Mutex<Box<dyn FnMut()>>),
    /// It passes a pointer to each line.
    Baseline(Box<Backoff>),
}

// SAFETY: all simulated threads share one real thread.
unsafe impl Sync for Log {}

impl Log {
    pub fn ours(tune: impl FnOnce(Tuning) -> Tuning + 'static) -> Self {
        let (writer, drain) = raw::sink(tune);
        Self::Ours(writer, Mutex::new(Box::new(drain)))
    }
}

impl Contender for Log {
    type Value = u64;
    type Local<'a> = ();
    const DELIVERS: bool = false;

    fn local(&self) {}

    fn push(&self, (): &mut (), id: u64) -> bool {
        sim::work(FORMATTING);
        match self {
            // Every fourth line is too long for one message.
            Self::Ours(writer, _) => (&*writer)
                .write_all(&[b'x'; 200][..if id.is_multiple_of(4) { 200 } else { 100 }])
                .is_ok(),
            Self::Baseline(ring) => {
                sim::work(ALLOCATION);
                ring.push(&mut (), id)
            }
        }
    }

    fn pop(&self, (): &mut ()) -> Option<u64> {
        match self {
            Self::Ours(_, drain) => drain.try_lock().expect("there is one consumer")(),
            Self::Baseline(ring) => return ring.pop(&mut ()),
        }
        None
    }
}
