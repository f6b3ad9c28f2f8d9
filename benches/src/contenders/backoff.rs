//! A queue with `SegQueue`'s way of contending, on atomics that the simulated machines can see.
//!
//! A call wins its ticket by compare-and-swap, and after each failure spins twice as long, up to 64
//! hints. Values lie in linked blocks. The call that ends a block moves its end of the queue on,
//! while the others wait.

use std::alloc::Layout;
use std::ptr::NonNull;

use crossbeam_utils::CachePadded;
use wcq_sync::raw::atomic::Ordering::{Relaxed, Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64};
use wcq_sync::raw::{allocate, deallocate, spin_loop};

use super::Contender;

const SLOTS: u64 = 31;
/// A block's tickets. A counter rests on the last while its end moves on.
const TICKETS: u64 = SLOTS + 1;

#[derive(Default)]
struct Slot {
    /// How many of its two calls have finished with it.
    uses: AtomicU64,
    value: AtomicU64,
}

#[derive(Default)]
struct Block {
    next: AtomicPtr<Block>,
    slots: [Slot; SLOTS as usize],
}

impl Block {
    fn allocate() -> *mut Self {
        let block = allocate(Layout::new::<Self>()).unwrap_or_else(|error| error.abort()).cast();
        // SAFETY: just allocated for a block.
        unsafe { block.write(Self::default()) };
        block.as_ptr()
    }

    /// # Safety
    /// Nobody else uses `block` any more.
    unsafe fn free(block: NonNull<Self>) {
        // SAFETY: the caller's promise.
        unsafe { deallocate(block.cast(), Layout::new::<Self>()) }
    }
}

/// How often a call has failed.
#[derive(Default)]
struct Failures(u32);

impl Failures {
    fn back_off(&mut self) {
        (0..1 << self.0.min(6)).for_each(|_| spin_loop());
        self.0 += 1;
    }
}

#[inline(always)]
fn wait_until(is_so: impl Fn() -> bool) {
    let mut failures = Failures::default();
    while !is_so() {
        failures.back_off();
    }
}

struct End {
    ticket: AtomicU64,
    block: AtomicPtr<Block>,
    /// For Head: a ticket that Tail is known to have passed, along with the rest of its block.
    known: AtomicU64,
}

impl End {
    /// Wins as many tickets as `wanted` says, within one block. Returns that, and the first and
    /// last of them.
    #[inline(always)]
    fn draw(&self, wanted: impl Fn(u64) -> u64) -> Option<(NonNull<Block>, u64, u64)> {
        let (mut first, mut failures) = (self.ticket.load(SeqCst), Failures::default());
        loop {
            if first % TICKETS == SLOTS {
                failures.back_off();
                first = self.ticket.load(SeqCst);
                continue;
            }
            let block = NonNull::new(self.block.load(SeqCst))?;
            let last = first + wanted(first).min(SLOTS - first % TICKETS).checked_sub(1)?;
            match self.ticket.compare_exchange(first, last + 1, SeqCst, SeqCst) {
                Ok(_) => return Some((block, first, last)),
                Err(newer) => first = newer,
            }
            failures.back_off();
        }
    }

    /// Follows the block whose `last` ticket the caller has won.
    fn move_on(&self, last: u64, next: *mut Block) {
        self.block.store(next, Release);
        self.ticket.store(last + 2, Release);
    }
}

/// The queue.
pub struct Backoff {
    head: CachePadded<End>,
    tail: CachePadded<End>,
}

impl Default for Backoff {
    fn default() -> Self {
        let first = Block::allocate();
        let end = || End {
            ticket: AtomicU64::new(0),
            block: AtomicPtr::new(first),
            known: AtomicU64::new(0),
        };
        Self { head: end().into(), tail: end().into() }
    }
}

impl Backoff {
    /// Pops about half of the values, and at most `most`, with one compare-and-swap.
    #[inline(always)]
    pub fn pop_some(&self, most: u64, mut take: impl FnMut(u64)) {
        let wanted = |head: u64| {
            if head / TICKETS < self.head.known.load(Relaxed) / TICKETS {
                return most;
            }
            let tail = self.tail.ticket.load(SeqCst);
            if head / TICKETS < tail / TICKETS {
                self.head.known.store(tail, Relaxed);
            }
            tail.saturating_sub(head).div_ceil(2).min(most)
        };
        let Some((at, first, last)) = self.head.draw(wanted) else { return };
        // SAFETY: a block is freed only when all of its slots have been read.
        let block = unsafe { at.as_ref() };
        let is_last = last % TICKETS == SLOTS - 1;
        if is_last {
            wait_until(|| !block.next.load(SeqCst).is_null());
            self.head.move_on(last, block.next.load(SeqCst));
        }
        for slot in &block.slots[(first % TICKETS) as usize..=(last % TICKETS) as usize] {
            wait_until(|| slot.uses.load(SeqCst) == 1);
            take(slot.value.load(Relaxed));
            slot.uses.fetch_add(1, SeqCst);
        }
        if is_last {
            block.slots.iter().for_each(|slot| wait_until(|| slot.uses.load(SeqCst) == 2));
            // SAFETY: all of its calls have finished with it.
            unsafe { Block::free(at) };
        }
    }
}

impl Contender for Backoff {
    type Value = u64;
    type Local<'a> = ();

    fn local(&self) {}

    #[inline(always)]
    fn push(&self, (): &mut (), value: u64) -> bool {
        let (at, ticket, _) = self.tail.draw(|_| 1).expect("it wants a ticket");
        // SAFETY: a block is freed only when all of its slots have been read.
        let block = unsafe { at.as_ref() };
        if ticket % TICKETS == SLOTS - 1 {
            let next = Block::allocate();
            self.tail.move_on(ticket, next);
            block.next.store(next, Release);
        }
        let slot = &block.slots[(ticket % TICKETS) as usize];
        slot.value.store(value, Relaxed);
        slot.uses.fetch_add(1, SeqCst);
        true
    }

    #[inline(always)]
    fn pop(&self, (): &mut ()) -> Option<u64> {
        let mut popped = None;
        self.pop_some(1, |value| popped = Some(value));
        popped
    }
}

impl Drop for Backoff {
    fn drop(&mut self) {
        let mut rest = self.head.block.load(SeqCst);
        while let Some(block) = NonNull::new(rest) {
            // SAFETY: linked blocks are alive, and there are no more calls.
            unsafe {
                rest = block.as_ref().next.load(SeqCst);
                Block::free(block);
            }
        }
    }
}
