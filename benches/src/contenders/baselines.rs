//! The paper's baselines, but for CRTurn and bare fetch-and-add.

use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use haphazard::{Domain, HazardPointer};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::with_tuning;

use super::{Contender, paper_layout};

/// Our rings with no helping and 65,535 tickets of patience, which makes them lock-free like SCQ.
pub fn scq() -> Queue<u64> {
    let mut tuning = paper_layout();
    (tuning.ring.patience, tuning.ring.goodwill) = (u16::MAX, None);
    with_tuning(tuning)
}

struct Node {
    value: u64,
    next: AtomicPtr<Node>,
}

impl Node {
    fn allocate(value: u64) -> *mut Self {
        Box::into_raw(Box::new(Self { value, next: AtomicPtr::default() }))
    }
}

/// Michael and Scott's lock-free list. Head names a node whose value has been taken.
pub struct MichaelScott {
    head: CachePadded<AtomicPtr<Node>>,
    tail: CachePadded<AtomicPtr<Node>>,
}

impl MichaelScott {
    pub fn new() -> Self {
        let first = Node::allocate(0);
        Self { head: AtomicPtr::new(first).into(), tail: AtomicPtr::new(first).into() }
    }
}

fn replace(pointer: &AtomicPtr<Node>, old: *mut Node, new: *mut Node) -> bool {
    pointer.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
}

fn protect(hazard: &mut HazardPointer<'static>, end: &AtomicPtr<Node>) -> *mut Node {
    hazard.protect_ptr(end).expect("an end is never null").0.as_ptr()
}

impl Contender for MichaelScott {
    type Value = u64;
    type Local<'a> = [HazardPointer<'static>; 2];

    fn local(&self) -> Self::Local<'_> {
        [HazardPointer::new(), HazardPointer::new()]
    }

    fn push(&self, [hazard, _]: &mut Self::Local<'_>, value: u64) -> bool {
        let node = Node::allocate(value);
        loop {
            let tail = protect(hazard, &self.tail);
            // SAFETY: protected, and Head never passes Tail.
            let link = unsafe { &(*tail).next };
            let next = link.load(SeqCst);
            if !next.is_null() {
                replace(&self.tail, tail, next);
            } else if replace(link, ptr::null_mut(), node) {
                replace(&self.tail, tail, node);
                return true;
            }
        }
    }

    fn pop(&self, [first, second]: &mut Self::Local<'_>) -> Option<u64> {
        loop {
            let head = protect(first, &self.head);
            // SAFETY: protected.
            let next = second.protect_ptr(unsafe { &(*head).next })?.0.as_ptr();
            if self.tail.load(SeqCst) == head {
                replace(&self.tail, head, next);
            }
            if replace(&self.head, head, next) {
                // SAFETY: `next` was protected before Head reached it. `head` is a box that neither
                // end names, and only this call unlinked it.
                unsafe {
                    Domain::global().retire_ptr::<Node, Box<Node>>(head);
                    return Some((*next).value);
                }
            }
        }
    }
}

impl Drop for MichaelScott {
    fn drop(&mut self) {
        let mut node = *self.head.get_mut();
        while !node.is_null() {
            // SAFETY: linked nodes are boxes that have not been retired.
            node = unsafe { Box::from_raw(node) }.next.into_inner();
        }
    }
}
