//! Bare draws that are combined, after Aggregating Funnels (Roh and others, PPoPP 2025).
//!
//! A thread draws from one of a few aggregators. The first of a batch then draws for all of it from
//! the counter, and the others wait for that thread, so this is not wait-free.

use std::sync::atomic::AtomicUsize;

use crossbeam_utils::CachePadded;
use wcq_benches::contenders::Contender;
use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::spin_loop;

const AGGREGATORS: usize = 6;

#[derive(Default)]
struct Aggregator {
    drawn: CachePadded<AtomicU64>,
    /// How many of those draws have reached the counter.
    passed: CachePadded<AtomicU64>,
}

#[derive(Default)]
struct Counter {
    tickets: CachePadded<AtomicU64>,
    aggregators: [Aggregator; AGGREGATORS],
}

impl Counter {
    /// It leaves out the look-up of the ticket in its batch, so it is a limit for real funnels.
    fn draw(&self, thread: usize) {
        let Aggregator { drawn, passed } = &self.aggregators[thread % AGGREGATORS];
        let place = drawn.fetch_add(1, SeqCst);
        loop {
            match passed.load(SeqCst) {
                first if first < place => spin_loop(),
                first if first > place => return,
                _ => break,
            }
        }
        let end = drawn.load(SeqCst);
        self.tickets.fetch_add(end - place, SeqCst);
        passed.store(end, SeqCst);
    }
}

#[derive(Default)]
pub struct Funnels {
    head: Counter,
    tail: Counter,
    threads: AtomicUsize,
}

impl Contender for Funnels {
    type Value = u64;
    type Local<'a> = usize;
    const DELIVERS: bool = false;

    fn local(&self) -> usize {
        self.threads.fetch_add(1, SeqCst)
    }

    fn push(&self, thread: &mut usize, _: u64) -> bool {
        self.tail.draw(*thread);
        true
    }

    fn pop(&self, thread: &mut usize) -> Option<u64> {
        self.head.draw(*thread);
        Some(0)
    }
}
