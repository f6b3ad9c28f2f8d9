//! Hazard pointers alone: threads read a shared node while others replace and retire it.

#![cfg(wcq_sim)]

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::NonNull;

use wcq_hazard::raw::{Debt, Garbage, Hazard, Protected, release, retire};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{allocate, deallocate};
use wcq_tests::sim::{self, Rng};

struct Node {
    debt: Debt,
    serial: AtomicU64,
}

impl Protected for Node {
    fn debt(&self) -> &Debt {
        &self.debt
    }
}

fn free(Garbage(node): Garbage<Node>) {
    // SAFETY: made by `Stage::make`, and garbage is unreachable.
    unsafe { deallocate(node.cast(), Layout::new::<Node>()) }
}

#[derive(Default)]
struct Stage {
    source: AtomicPtr<Node>,
    /// One for each thread, with the node that it protects and that node's serial.
    hazards: Vec<(Hazard<Node>, Cell<Option<Held>>)>,
    made: Cell<u64>,
    replaced: Cell<u64>,
}

type Held = (NonNull<Node>, u64);

impl Stage {
    /// A node with one holder, who is whoever takes it out of `source`.
    fn make(&self) -> *mut Node {
        let node = allocate(Layout::new::<Node>()).unwrap().cast::<Node>();
        let serial = AtomicU64::new(self.made.replace(self.made.get() + 1));
        // SAFETY: just allocated.
        unsafe { node.write(Node { debt: Debt::new(1), serial }) };
        node.as_ptr()
    }

    fn replace(&self, new: *mut Node) {
        let old = NonNull::new(self.source.swap(new, SeqCst)).unwrap();
        self.replaced.update(|count| count + 1);
        // SAFETY: the swap made this thread the one to retire the node, and its holder.
        unsafe {
            assert!(retire(old, self.hazards.iter().map(|(hazard, _)| hazard)).is_none());
            old.as_ref().serial.load(SeqCst);
            release(old).into_iter().for_each(free);
        }
    }

    fn call(&self, thread: usize, rng: &mut Rng) {
        let (hazard, held) = &self.hazards[thread];
        // SAFETY: `held` is set only while its node is protected.
        let serial = |node: NonNull<Node>| unsafe { node.as_ref() }.serial.load(SeqCst);
        match rng.u32(..8) {
            0..3 => self.replace(self.make()),
            3..7 => {
                let before = self.replaced.get();
                // SAFETY: `leaving` forgets the old node, and `replace` retires no node in `source`.
                let node = unsafe { hazard.protect(&self.source, || held.set(None), free) };
                assert!(node.is_some() || self.replaced.get() > before, "the source never moved");
                assert!(held.get().is_none_or(|(old, _)| Some(old) == node), "it left unannounced");
                held.set(held.get().or_else(|| node.map(|node| (node, serial(node)))));
            }
            _ => {
                held.set(None);
                // SAFETY: the node has just been forgotten.
                unsafe { hazard.set(None) }.into_iter().for_each(free);
            }
        }
        if let Some((node, expected)) = held.get() {
            assert_eq!(serial(node), expected, "a protected node was reused");
        }
    }
}

#[test]
fn protected_nodes_live_and_garbage_stays_within_its_bound() {
    sim::for_each_seed(200_000, |rng| {
        sim::simulate(|| {
            let threads = rng.usize(2..=4);
            let hazards = (0..threads).map(|_| Default::default()).collect();
            let stage = Stage { hazards, ..Stage::default() };
            stage.source.store(stage.make(), SeqCst);
            sim::race(rng, threads, 10, |thread, rng| {
                thread.into_iter().for_each(|thread| stage.call(thread, rng));
            });
            // The node in `source`, one for each hazard, and one for each call in flight.
            assert!(sim::memory().peak_bytes <= (1 + 2 * threads) * size_of::<Node>());
            assert!(sim::memory().live_blocks <= 1 + threads);
            stage.replace(std::ptr::null_mut());
            for (hazard, _) in &stage.hazards {
                // SAFETY: all threads have finished.
                unsafe { hazard.set(None) }.into_iter().for_each(free);
            }
        });
    });
    sim::assert_marks_reached(&["hazard/src"], &[]);
}
