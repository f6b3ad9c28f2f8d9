//! Bare fetch-and-add: no queue, but the limit of one that draws a ticket in each call.

use crossbeam_utils::CachePadded;
use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};

use super::Contender;

/// Draws a ticket and does nothing with it.
#[derive(Default)]
pub struct FetchAndAdd {
    head: CachePadded<AtomicU64>,
    tail: CachePadded<AtomicU64>,
}

impl Contender for FetchAndAdd {
    type Value = u64;
    type Local<'a> = ();
    const DELIVERS: bool = false;

    fn local(&self) {}

    #[inline(always)]
    fn push(&self, (): &mut (), _: u64) -> bool {
        self.tail.fetch_add(1, SeqCst);
        true
    }

    #[inline(always)]
    fn pop(&self, (): &mut ()) -> Option<u64> {
        Some(self.head.fetch_add(1, SeqCst))
    }
}
