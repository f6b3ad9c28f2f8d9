//! `wcq-hazard` on real threads, and beside haphazard.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};

use haphazard::{Domain, HazardPointer};
use wcq_hazard::raw::{Block, Hazard, Header, retire};
use wcq_tests::values::{Census, Token, on_threads};

#[repr(C)]
struct Node<'a>(Header, Token<'a>);

/// One pointer, and the hazards that read it.
struct Source<'a, const N: usize>(AtomicPtr<Node<'a>>, [Hazard; N]);

fn new_node(token: Token<'_>) -> *mut Node<'_> {
    let block = Block::allocate(size_of::<Node<'_>>()).unwrap();
    let node = block.into_reachable(0).cast::<Node<'_>>().as_ptr();
    // SAFETY: the block is new, and has room for a node.
    unsafe { (&raw mut (*node).1).write(token) };
    node
}

fn free(garbage: Option<Block>) {
    let Some(block) = garbage else { return };
    let node = block.into_held();
    // SAFETY: each block is a node, and nobody else can reach garbage.
    unsafe {
        (&raw mut (*node.cast::<Node<'_>>().as_ptr()).1).drop_in_place();
        assert!(Header::release(node).is_some());
    }
}

impl<'a, const N: usize> Source<'a, N> {
    fn new() -> Self {
        Self(AtomicPtr::default(), std::array::from_fn(|_| Hazard::default()))
    }

    fn replace(&self, token: Option<Token<'a>>) {
        if let Some(old) =
            NonNull::new(self.0.swap(token.map_or(ptr::null_mut(), new_node), SeqCst))
        {
            // SAFETY: the swap unlinked it, for this caller alone.
            free(unsafe { retire(old.cast(), self.1.iter()) });
        }
    }

    /// Protects the node with a hazard that only the caller sets, and reads its number.
    fn read(&self, hazard: usize) -> Option<usize> {
        // SAFETY: the node is read only while it is protected.
        unsafe { Some(self.1[hazard].protect(&self.0, free)?.as_ref().1.number) }
    }
}

impl<const N: usize> Drop for Source<'_, N> {
    fn drop(&mut self) {
        self.replace(None);
        self.1.iter().map(Hazard::clear).for_each(free);
    }
}

#[test]
fn racing_readers_and_writers_free_each_node_once() {
    let census = Census::new(200_000);
    let source = Source::<4>::new();
    on_threads(4, |id| {
        for number in id * 50_000..(id + 1) * 50_000 {
            source.replace(Some(census.token(number)));
            assert!(source.read(id).is_none_or(|number| number < 200_000));
        }
    });
    assert!(census.dropped() >= 200_000 - 5);
    drop(source);
    census.assert_each_dropped_once();
}

#[test]
fn it_frees_at_once_just_what_haphazard_frees_when_asked() {
    const NODES: usize = 500;
    let [ours, theirs] = [(); 2].map(|()| Census::new(NODES));
    let (source, domain) = (Source::<3>::new(), Domain::new(&()));
    let their_source = AtomicPtr::default();
    let mut their_hazards = [(); 3].map(|()| HazardPointer::new_in_domain(&domain));
    let their_replace = |token: *mut Token<'_>| {
        if let Some(old) = NonNull::new(their_source.swap(token.cast::<()>(), SeqCst)) {
            // SAFETY: it came from a box, and the swap unlinked it.
            unsafe { domain.retire_ptr::<Token<'_>, Box<_>>(old.cast().as_ptr()) };
        }
    };
    let mut rng = fastrand::Rng::with_seed(1);
    for number in 0..NODES {
        source.replace(Some(ours.token(number)));
        their_replace(Box::into_raw(Box::new(theirs.token(number))));
        if let hazard @ 0..3 = rng.usize(..12) {
            assert_eq!(source.read(hazard), Some(number));
            assert!(their_hazards[hazard].protect_ptr(&their_source).is_some());
        }
        domain.eager_reclaim();
        assert_eq!(ours.dropped(), theirs.dropped(), "after node {number}");
    }
    their_replace(ptr::null_mut());
}
