//! `wcq-hazard` beside haphazard, on one thread, with as many hazards as two threads of a queue have.

use std::cell::Cell;
use std::hint::black_box;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};
use std::time::Instant;

use haphazard::{Domain, HazardPointer};
use wcq_hazard::raw::{Block, Hazard, Header, retire};

const HAZARDS: usize = 6;
const CALLS: usize = 1 << 20;

thread_local! {
    /// Nodes retired and not yet freed.
    static GARBAGE: Cell<usize> = const { Cell::new(0) };
}

/// A node of haphazard's, as large as ours.
struct Node(#[expect(dead_code, reason = "it gives the node a size")] [usize; 3]);

impl Drop for Node {
    fn drop(&mut self) {
        GARBAGE.set(GARBAGE.get() - 1);
    }
}

fn nanos_per_call(mut call: impl FnMut(usize)) -> f64 {
    let start = Instant::now();
    (0..CALLS).for_each(&mut call);
    start.elapsed().as_nanos() as f64 / CALLS as f64
}

/// `protect` points the given hazard at a source's node. `retire` gets each unlinked node once.
fn measure<N>(
    allocate: impl Fn() -> *mut N,
    mut protect: impl FnMut(usize, &AtomicPtr<N>),
    retire: impl Fn(*mut N),
) -> Vec<f64> {
    let sources = [(); 2].map(|()| AtomicPtr::new(allocate()));
    let same = nanos_per_call(|_| protect(0, black_box(&sources[0])));
    let other = nanos_per_call(|call| protect(0, black_box(&sources[call % 2])));
    let mut peak = 0;
    let mut replace = || {
        let old = sources[0].swap(allocate(), SeqCst);
        GARBAGE.set(GARBAGE.get() + 1);
        peak = peak.max(GARBAGE.get());
        retire(old);
    };
    // Each hazard is left on a node of its own, as if its thread had stalled.
    for hazard in 0..HAZARDS {
        protect(hazard, &sources[0]);
        replace();
    }
    let retiring = nanos_per_call(|_| replace());
    vec![same, other, retiring, peak as f64]
}

/// The figures of `wcq-hazard`.
pub fn ours() -> Vec<f64> {
    let free = |garbage: Option<Block>| GARBAGE.set(GARBAGE.get() - usize::from(garbage.is_some()));
    let hazards: [Hazard; HAZARDS] = Default::default();
    measure(
        || Block::allocate(size_of::<Header>()).expect("memory").into_reachable(0).as_ptr(),
        |hazard, source| _ = black_box(hazards[hazard].protect(source, free)),
        // SAFETY: the node is unlinked and retired once, and these are all the hazards.
        |node| free(unsafe { retire(NonNull::new(node).expect("a node"), hazards.iter()) }),
    )
}

/// The figures of haphazard.
pub fn haphazard() -> Vec<f64> {
    let mut hazards = [(); HAZARDS].map(|()| HazardPointer::new());
    measure(
        || Box::into_raw(Box::new(Node([0; 3]))),
        |hazard, source| {
            black_box(hazards[hazard].protect_ptr(source));
        },
        |node| {
            // SAFETY: the node is a box, unlinked, and retired once.
            unsafe { Domain::global().retire_ptr::<Node, Box<Node>>(node) };
        },
    )
}
