//! Hazard pointers alone: threads read shared nodes while others replace, retire and withdraw them.

#![cfg(wcq_sim)]

use std::cell::{Cell, RefCell};
use std::ptr::{self, NonNull};
use std::rc::Rc;

use wcq_hazard::raw::{Block, Hazard, Header, retire, withdraw};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64, Ordering::SeqCst};
use wcq_tests::sim::{self, InOrder, Rng, Site, Threads};

#[repr(C)]
struct Node {
    header: Header,
    serial: AtomicU64,
}

/// Stands for a queue: a pointer to a node, and the threads that have joined to read it.
struct Source {
    node: AtomicPtr<Node>,
    members: Cell<u64>,
    replaced: Cell<u64>,
}

/// The hazard of each thread.
struct Stage {
    hazards: Vec<Hazard>,
    made: Cell<u64>,
}

impl Stage {
    fn new(threads: usize) -> Self {
        Self { hazards: (0..threads).map(|_| Hazard::default()).collect(), made: 0.into() }
    }

    /// A node with one holder, who is whoever takes it out of its source.
    fn make(&self) -> *mut Node {
        let block = Block::allocate(size_of::<Node>()).unwrap();
        let node = block.into_reachable(1).cast::<Node>().as_ptr();
        let serial = AtomicU64::new(self.made.replace(self.made.get() + 1));
        // SAFETY: just allocated.
        unsafe { (&raw mut (*node).serial).write(serial) };
        node
    }

    fn source(&self) -> Source {
        Source { node: AtomicPtr::new(self.make()), members: 0.into(), replaced: 0.into() }
    }

    fn hazards_of<'a>(&'a self, source: &'a Source) -> impl Iterator<Item = &'a Hazard> {
        let is_member = |(thread, _): &(usize, _)| source.members.get() >> thread & 1 == 1;
        self.hazards.iter().enumerate().filter(is_member).map(|(_, hazard)| hazard)
    }

    fn replace(&self, source: &Source) {
        let old = NonNull::new(source.node.swap(self.make(), SeqCst)).unwrap();
        source.replaced.update(|count| count + 1);
        // SAFETY: the swap made this thread the one to retire the node, and its holder.
        unsafe {
            assert!(retire(old.cast(), self.hazards_of(source)).is_none());
            old.as_ref().serial.load(SeqCst);
            drop(Header::release(old.cast()));
        }
    }

    /// As a queue's drop.
    fn end(&self, source: Source) {
        let node = NonNull::new(source.node.swap(ptr::null_mut(), SeqCst)).unwrap().cast();
        withdraw(node, self.hazards_of(&source));
        // SAFETY: no call is at work on the source, and no member's hazard names the node.
        assert!(unsafe { Header::abandon(node, 1) }.is_some());
    }

    /// As a queue's call, it joins only if its hazard does not name the node already.
    fn protect(&self, source: &Source, thread: usize) -> Option<NonNull<Node>> {
        let (hazard, before) = (&self.hazards[thread], source.replaced.get());
        let named = NonNull::new(source.node.load(SeqCst)).filter(|node| hazard.names(*node));
        let node = named.or_else(|| {
            source.members.update(|members| members | 1 << thread);
            hazard.protect(&source.node, drop)
        });
        assert!(node.is_some() || source.replaced.get() > before, "the source never moved");
        node
    }

    /// Protects the node, runs `meanwhile`, and checks that the node is still the same.
    fn read(&self, source: &Source, thread: usize, meanwhile: impl FnOnce()) {
        if let Some(node) = self.protect(source, thread) {
            // SAFETY: it is protected, which is what the scheduler checks.
            let serial = || unsafe { node.as_ref() }.serial.load(SeqCst);
            let expected = serial();
            meanwhile();
            assert_eq!(serial(), expected, "a protected node was reused");
        }
    }

    fn call(&self, source: &Source, thread: usize, rng: &mut Rng) {
        match rng.u32(..10) {
            0..3 => self.replace(source),
            3..6 => self.read(source, thread, || ()),
            6..8 => self.read(source, thread, || self.replace(source)),
            8 => drop(self.hazards[thread].clear_if_marked()),
            _ => drop(self.hazards[thread].clear()),
        }
    }

    fn finish(&self, sources: impl IntoIterator<Item = Source>) {
        sources.into_iter().for_each(|source| self.end(source));
        self.hazards.iter().for_each(|hazard| drop(hazard.clear_if_marked()));
    }
}

#[test]
fn protected_nodes_live_and_garbage_stays_within_its_bound() {
    sim::for_each_seed(80_000, |rng| {
        sim::simulate(|| {
            let threads = rng.usize(2..=4);
            let stage = Stage::new(threads);
            let source = stage.source();
            sim::race(rng, threads, 8, |thread, rng| {
                if let Some(thread) = thread {
                    stage.call(&source, thread, rng);
                }
            });
            // The node in `source`, one for each hazard, and one for each call in flight.
            assert!(sim::memory().peak_bytes <= (1 + 2 * threads) * size_of::<Node>());
            assert!(sim::memory().live_blocks <= 1 + threads);
            stage.finish([source]);
        });
    });
    sim::assert_marks_reached(&["hazard/src/raw/hazard.rs"], &[]);
}

#[test]
fn a_hazard_protects_across_sources_that_come_and_go() {
    sim::for_each_seed(40_000, |rng| {
        sim::simulate(|| {
            let threads = rng.usize(2..=3);
            let stage = Stage::new(threads);
            let places = [(); 2].map(|()| RefCell::new(Rc::new(stage.source())));
            sim::race(rng, threads, 12, |thread, rng| {
                let (Some(thread), place) = (thread, &places[rng.usize(..2)]) else { return };
                let source = if rng.u32(..4) == 0 {
                    place.replace(Rc::new(stage.source()))
                } else {
                    let source = place.borrow().clone();
                    stage.call(&source, thread, rng);
                    source
                };
                if let Some(source) = Rc::into_inner(source) {
                    stage.end(source);
                }
            });
            stage.finish(places.map(|place| Rc::into_inner(place.into_inner()).unwrap()));
        });
    });
}

/// The hazard is set to a node that has been freed, whose address then goes to a source that the
/// thread has not joined.
#[test]
fn a_failed_protection_leaves_nothing_for_a_later_call_to_trust() {
    sim::simulate(|| {
        let (stage, mut threads) = (Stage::new(1), Threads::new());
        let first = stage.source();
        let address = first.node.load(SeqCst);
        threads.spawn(|| assert!(stage.protect(&first, 0).is_none()));
        threads.run_to(0, Site::Protect);
        stage.replace(&first);
        threads.run(&mut InOrder);
        drop(threads);
        let second = stage.source();
        assert_eq!(second.node.load(SeqCst), address);
        stage.read(&second, 0, || stage.replace(&second));
        stage.finish([first, second]);
    });
}

/// While the thread sets its hazard, the address belongs to another source of which it is a member.
/// That one is dropped, and the address comes back to the first.
#[test]
fn a_hazard_that_another_queues_drop_withdraws_protects_nothing() {
    sim::simulate(|| {
        let stage = Stage::new(1);
        let first = stage.source();
        let address = first.node.load(SeqCst);
        let mut threads = Threads::new();
        threads.spawn(|| stage.read(&first, 0, || stage.replace(&first)));
        threads.run_to(0, Site::Protect);
        stage.replace(&first);
        let second = Source { members: 1.into(), ..stage.source() };
        assert_eq!(second.node.load(SeqCst), address);
        threads.step(0);
        stage.end(second);
        stage.replace(&first);
        assert_eq!(first.node.load(SeqCst), address);
        threads.run(&mut InOrder);
        drop(threads);
        stage.finish([first]);
    });
}
