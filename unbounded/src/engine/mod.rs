//! The queue with its type forgotten: segments on a list. It copies values as bytes, and never runs
//! or drops one, so only its inlined fast paths are compiled again for each type.
//!
//! `push` and `pop` each make one try on the segment that the thread protected in an earlier call.
//! Whatever that cannot settle goes through the list, which works on the rings through a `Call`.
//! `segment` says how large the next segment is, and `reserve` sets memory aside for it. `trim`
//! gives memory back, and `crowd` is what changes when many threads are at work.
//!
//! Every value given to an engine, and all room for one, has the size that it was made for.

mod call;
mod crowd;
mod pop;
mod push;
mod remains;
mod reserve;
mod segment;
mod stock;
mod trim;
mod tuning;

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Calls, Freeing, Held, Hold, Outermost, Tally};
use wcq_ring::raw::Ring;
use wcq_sync::raw::{Late, OutOfMemory, PauseMark, zeroed};
use wcq_turnlist::raw::{End, List, Successor};

use self::call::Call;
use self::crowd::Census;
pub use self::pop::Found;
pub use self::remains::Remains;
pub use self::reserve::Shortfall;
use self::reserve::{AtomicProvision, Provision, Reserve};
use self::segment::Segment;
pub use self::tuning::Tuning;

/// Whether a call may pause when it meets another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pauses {
    Allowed,
    Never,
}

/// The fields are in an order that keeps each end's counts a cache line away from whatever the other
/// end reads, and from what lies before the engine, as a channel's own state does.
#[repr(C)]
pub struct Engine {
    reserve: Late<Reserve>,
    mark: PauseMark,
    tuning: Tuning,
    census: Census,
    provision: AtomicProvision,
    pops: Tally,
    list: List<Segment>,
    pushes: Tally,
}

impl Engine {
    wcq_sync::const_unless_loom! {
        #[inline]
        pub fn new(mut tuning: Tuning, value_bytes: usize) -> Self {
            assert!(value_bytes <= u32::MAX as usize, "a value must be under 4 GiB");
            tuning.value_bytes = value_bytes as u32;
            tuning.max_slots = tuning.plan_within(tuning.max_segment_bytes as usize).shape.entries as u16;
            let list = List::new(tuning.list);
            // SAFETY: the other parts start as zeros.
            unsafe {
                Self {
                    pushes: zeroed(),
                    list,
                    pops: zeroed(),
                    reserve: zeroed(),
                    mark: zeroed(),
                    tuning,
                    census: zeroed(),
                    provision: zeroed(),
                }
            }
        }
    }

    /// The pushes that have taken effect.
    ///
    /// The one that makes the first segment is in no tally, which spares it a record and a locked addition.
    #[inline]
    pub fn pushes(&self) -> Calls {
        self.pushes.calls().and(Calls::of(self.list.keeps_a_node().into()))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.pushes().less(self.pops.calls())
    }

    #[inline(always)]
    fn tally(&self, end: End) -> &Tally {
        match end {
            End::Head => &self.pops,
            End::Tail => &self.pushes,
        }
    }

    /// Counts calls that have taken effect.
    #[inline(always)]
    fn count(&self, end: End, me: Held<'_>, calls: usize) {
        if !self.tally(end).add(me, calls) {
            me.local().shares[end as usize].count(calls);
        }
    }

    #[inline(always)]
    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// The thread's record and the segment at one end, if that is the first, which lasts as long as the
    /// queue, or if the record protects it or can at once.
    #[inline(always)]
    fn stand_at<'a>(
        &'a self,
        end: End,
        thread: &'a mut Outermost,
    ) -> Option<(Held<'a>, &'a Segment)> {
        let (me, at) = (thread.kept()?, self.list.glance(end)?);
        let (own, other) = end.hazards(me.record());
        // The other end's hazard spares a swap, while this end's is of use on another queue.
        let is_safe = own.names(at)
            || self.list.keeps(at) && !self.is_prepared()
            || other.names(at) && own.is_live();
        let at = match end {
            _ if is_safe => at,
            End::Head => self.move_to::<true>(me)?,
            End::Tail => self.move_to::<false>(me)?,
        };
        // SAFETY: it is protected until a hazard moves, which takes `thread` or going to the list.
        Some((me, unsafe { at.as_ref() }))
    }

    /// A prepared queue leaves this to [`Self::try_enter`], which sees to its reserve.
    #[inline(never)]
    fn move_to<const IS_HEAD: bool>(&self, me: Held<'_>) -> Option<NonNull<Segment>> {
        let end = if IS_HEAD { End::Head } else { End::Tail };
        if !matches!(self.list.first(), Successor::Node(_)) || self.is_prepared() {
            return None;
        }
        self.list.members.join(me.id()).ok()?;
        self.list.protect_with(end, me, Freeing::Allowed)
    }

    /// Whether a reserve or a prepared thread counts on the queue to keep its memory.
    #[inline(always)]
    fn is_prepared(&self) -> bool {
        !self.provision.is(Provision::None)
    }

    /// A thread keeps its record from its first call on a prepared queue, so that no later one allocates.
    #[inline]
    fn patience(&self) -> u16 {
        if self.is_prepared() { 0 } else { self.tuning.borrowed_calls }
    }

    /// A record for a call that goes to the list, which has a node.
    #[inline]
    fn try_enter(&self, mut thread: Option<Outermost>) -> Result<Hold<'_>, OutOfMemory> {
        self.list.members.try_enter(&mut thread, self.patience()).map(|hold| self.welcome(hold))
    }

    /// The same, but it outlasts a lack of memory.
    #[inline]
    fn enter(&self) -> Hold<'_> {
        self.welcome(self.list.members.enter(Outermost::begin(), self.patience()))
    }

    #[inline]
    fn welcome<'a>(&self, mut hold: Hold<'a>) -> Hold<'a> {
        if !self.provision.is(Provision::Enough) {
            hold.freeing = Freeing::Allowed;
        }
        if hold.is_new && self.is_prepared() {
            // With no memory, the next new member tries again.
            let _ = self.provide_for_members(&hold);
        }
        hold
    }

    /// A record, and the segment that it protects at one end, if one try gets both.
    fn enter_at(&self, end: End) -> Option<(Hold<'_>, NonNull<Segment>)> {
        let Successor::Node(_) = self.list.first() else { return None };
        let hold = self.try_enter(Outermost::begin()).ok()?;
        self.list.protect(end, &hold).map(|at| (hold, at))
    }

    /// Frees the members' trash, and what only the caller's hazards keep. It is not wait-free.
    #[inline]
    fn free_garbage(&self, me: Option<Held<'_>>) {
        if let Some(me) = me {
            me.free_garbage();
        }
        self.list.members.empty_trash();
    }

    /// Drops the members whose threads have gone.
    #[inline]
    fn sweep(&self) {
        self.list.members.sweep(|gone| {
            self.pushes.disown(gone);
            self.pops.disown(gone);
        });
    }

    #[inline]
    fn may_pause(&self, pauses: Pauses) -> bool {
        pauses == Pauses::Allowed
            && self.tuning.pauses
            && !self.list.is_closing()
            && !self.census.is_crowd()
    }

    /// Ends a first ring on which two calls have met, since its parts share cache lines.
    #[inline]
    fn leave_if_packed(&self, ring: &Ring) {
        if ring.lap() < self.tuning.min_slots.min(self.tuning.max_slots).into() {
            ring.spend();
        }
    }

    /// Moves the counts behind `len` to cache lines of their own. With no memory, they count where they
    /// are. Preparing does this, so that no later call allocates for it.
    #[inline]
    fn spread_counts(&self) -> Result<(), OutOfMemory> {
        self.pushes.spread().and(self.pops.spread())
    }

    /// Follows a call that has met others: it reports them, and perhaps lets one run on alone.
    #[inline]
    fn make_way(&self, end: End, ring: &Ring, me: Held<'_>, pauses: Pauses) {
        self.report(end, ring, me);
        self.leave_if_packed(ring);
        if !ring.is_remapped()
            && self.may_pause(pauses)
            && me.local().pacer.collided(&self.mark, || ring.draws())
        {
            // The others' calls during a pause are no sign of a crowd.
            me.local().shares.iter().for_each(|share| share.all.set(None));
        }
    }

    /// Makes all later pushes fail. Returns whether this was the first call to ask.
    pub fn close(&self) -> bool {
        let is_first = self.list.begin_closing();
        self.finish_closing();
        is_first
    }

    /// Whether all later pushes will fail.
    #[inline]
    pub fn is_closed(&self) -> bool {
        let is_closing = self.list.is_closing();
        if is_closing {
            // Whoever began it may have stalled.
            self.finish_closing();
        }
        is_closing
    }

    #[inline(never)]
    fn finish_closing(&self) {
        self.list.finish_closing(|| Call::idle(self, self.enter()));
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if matches!(self.list.first(), Successor::Node(_)) {
            self.list.dismantle();
            // A queue that never left its first segment has no members, and has made no garbage.
            if self.list.members.count() > 0 {
                self.free_garbage(Outermost::begin().as_ref().and_then(Outermost::kept));
            }
        }
    }
}
