//! What a lease keeps alive, and how an engine lets go of its memory.

use core::ptr::NonNull;

use wcq_sync::raw::Guest;
use wcq_turnlist::raw::{End, Node, Rings, Successor};

use super::Engine;
use super::call::{Call, Hold, Local, Record};
use super::pool::Allocator;
use super::segment::{Block, Segment};
use crate::form::Core;

/// More than an engine and a lease's share of its records take.
const BASE_BYTES: usize = 4 << 10;

/// Makes a record protect nothing. Returns the segments that only it kept alive.
fn reset<T>(shared: &Record<T>, local: &Local<T>) -> [Option<Block<T>>; 2] {
    local.trickle.restart();
    [End::Head, End::Tail].map(|end| {
        local.leave(end);
        // SAFETY: the caller holds the record, which no longer uses the segment. Garbage is unreachable.
        unsafe { shared.list_state.stand_down(end).map(|garbage| Block::reclaim(garbage.0)) }
    })
}

impl<T> Engine<T> {
    /// Moves the record's hazards to the present ends. Returns the bytes that it then answers for.
    ///
    /// The fast path of a pop is open to a record only once the small form has no values. That lasts
    /// as long as the engine, so that path need not read the word while it holds the record.
    pub fn stand_at_the_ends(&self, hold: &Hold<'_, T>, has_pops: bool) -> usize {
        let (call, list_state, local) = (Call::new(hold), &hold.shared().list_state, hold.local());
        let stand_at = |end| {
            self.list.protect(end, &call).or_else(|| {
                // SAFETY: `protect` has left the segment that the hazard named.
                unsafe { list_state.stand_down(end) }
                    .into_iter()
                    .for_each(|garbage| call.free(garbage));
                None
            })
        };
        let pushes = list_state.stands_at(End::Tail);
        let tail = pushes.then(|| stand_at(End::Tail)).flatten();
        let head =
            (!pushes || list_state.stands_at(End::Head)).then(|| stand_at(End::Head)).flatten();
        local.head.set(head.filter(|_| has_pops));
        local.has_moved.set(false);
        local.has_grown.set(false);
        // SAFETY: both are protected.
        let size = |segment: NonNull<Segment<T>>| unsafe { segment.as_ref() }.size();
        let segments = [tail, head.filter(|_| head != tail)].into_iter().flatten().map(size);
        BASE_BYTES + size_of::<Core<T>>() + self.pool.bytes() + segments.sum::<usize>()
    }

    /// Whether the record's lease should end, since the small form would serve its values better.
    pub fn is_trickling(&self, hold: &Hold<'_, T>) -> bool {
        hold.local().trickle.has_lasted(self.tuning.trickle_lulls)
            && hold.is_leased()
            && !self.is_pinned()
    }

    /// Empties the pool, and has a record's pushes stock it as late as they can. Returns the bytes freed.
    pub fn slim(&self, local: &Local<T>) -> usize {
        local.is_frugal.set(true);
        self.empty_pool()
    }

    /// Frees the pool's blocks, unless there is a reserve. Returns their bytes.
    pub fn empty_pool(&self) -> usize {
        self.pool.empty()
    }

    /// Makes a record whose lease has ended protect nothing.
    pub fn vacate(&self, hold: &Hold<'_, T>) {
        let blocks = reset(hold.shared(), hold.local()).into_iter().flatten();
        blocks.for_each(|block| self.pool.put(block, Allocator::Allowed));
    }

    /// Frees the segments that only free records protect, and those records if they are many.
    /// Returns false if other calls got in the way.
    pub fn tidy(&self, guest: &mut Guest<'_>) -> bool {
        self.is_pinned() || self.records.tidy(guest, reset)
    }

    /// Frees the segments that only free records protect.
    pub fn sweep(&self, guest: &Guest<'_>) {
        self.records.sweep(guest, reset);
    }

    /// Whether the engine has been given up, and lasts only for the leases that are left.
    pub fn is_ended(&self) -> bool {
        self.pool.is_closed()
    }

    /// If the engine is empty and has no other visitor, seals it and asks `commit` whether that is
    /// still so. If it is, gives the engine up. Returns whether it did.
    ///
    /// `commit` must say no if a call has begun to visit since before this one.
    pub fn end_if_empty(&self, hold: Hold<'_, T>, commit: impl FnOnce() -> bool) -> bool {
        if !hold.is_only_visitor() || self.is_pinned() {
            return false;
        }
        let (call, peers) = (Call::new(&hold), hold.caller().peers());
        let Some(head) = self.list.protect(End::Head, &call) else { return false };
        // SAFETY: protected.
        let last = unsafe { head.as_ref() };
        let is_last = !matches!(last.links().successor(), Successor::Node(_));
        if !(is_last && last.ring.queued().seal(peers) && commit()) {
            return false;
        }
        self.pool.close();
        // SAFETY: it has no successor, and `commit` has shut out all further visitors.
        unsafe { self.list.abandon(head, peers) }
            .into_iter()
            .for_each(|garbage| call.free(garbage));
        true
    }

    /// Frees every segment, whoever protects it.
    ///
    /// # Safety
    /// No call is in flight, none follows, and the engine has not been given up.
    pub unsafe fn dismantle(&self, guest: &Guest<'_>) {
        self.pool.close();
        // SAFETY: the caller's promise. Each segment is given up once.
        unsafe {
            self.list.dismantle(self.records.peers(guest), |node| drop(Block::reclaim(node.0)))
        }
    }
}
