//! How a call gets a record.
//!
//! | The call | Its record |
//! |---|---|
//! | On a thread that has made enough calls | The one that the thread *keeps* until it exits |
//! | Inside another call, on a prepared thread | That thread's *standby* |
//! | Any other | A free one, which it *borrows* |

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{OutOfMemory, reached, spin_loop};

use super::block::Block;
use super::members::Members;
use super::pool::Term;
use super::record::{Claim, Freeing, Held, Record, Standby};
use super::thread::{self, HAS_THREADS, Outermost};

/// One call's sole use of a record that is a member of its queue.
pub struct Hold<'a> {
    held: Held<'a>,
    members: &'a Members,
    /// What to give back when the call ends, unless the thread keeps the record.
    loan: Option<&'a Claim>,
    thread: Option<Outermost>,
    /// Whether the call made the record a member.
    pub is_new: bool,
    /// What the call does with garbage.
    pub freeing: Freeing,
}

impl Members {
    /// Gets a record for a call. `thread` is what [`Outermost::begin`] gave it, and is taken only on
    /// success. A thread keeps a record once it has borrowed for `patience` calls.
    #[inline]
    pub fn try_enter(
        &self,
        thread: &mut Option<Outermost>,
        patience: u16,
    ) -> Result<Hold<'_>, OutOfMemory> {
        let kept = thread.as_ref().and_then(|thread| {
            thread.kept().map(Held::record).or_else(|| thread.keep(self, patience))
        });
        // SAFETY: the thread's outermost call has its record to itself, and the hold takes `thread`.
        let kept = kept.map(|record| unsafe { Held::new(record) });
        let joined = kept.and_then(|held| Some((held, None, self.join(held.id()).ok()?)));
        let (held, loan, is_new) = joined.map_or_else(|| self.borrow(thread.is_none()), Ok)?;
        let (thread, freeing) = (thread.take(), Freeing::Deferred);
        Ok(Hold { held, members: self, loan, thread, is_new, freeing })
    }

    /// The same, but it outlasts a lack of memory.
    #[inline]
    pub fn enter(&self, mut thread: Option<Outermost>, patience: u16) -> Hold<'_> {
        // No bound, and a documented exception: it repeats only while the allocator refuses, and
        // other calls hold every spare.
        loop {
            match self.try_enter(&mut thread, patience) {
                Ok(hold) => return hold,
                Err(_) => spin_loop(),
            }
        }
    }

    /// A standby serves only a queue that it was set aside for.
    #[inline(never)]
    fn borrow(&self, is_nested: bool) -> Result<(Held<'_>, Option<&Claim>, bool), OutOfMemory> {
        reached("records: borrowed");
        let own = thread::kept_record().filter(|_| is_nested).map(|kept| &kept.standby);
        for (held, claim) in own.into_iter().chain(&self.standbys).filter_map(Standby::try_take) {
            if self.has(held.id()) {
                reached("records: borrowed a standby");
                return Ok((held, Some(claim), false));
            }
            claim.give_back();
        }
        let held = self.take(Term::OneCall)?;
        let claim = &held.record().claim;
        Ok((held, Some(claim), self.join(held.id()).inspect_err(|_| claim.give_back())?))
    }
}

impl<'a> Hold<'a> {
    /// The record.
    #[inline(always)]
    pub fn held(&self) -> Held<'_> {
        self.held
    }

    /// The part of it that others read.
    #[inline(always)]
    pub fn record(&self) -> &'static Record {
        self.held.record()
    }

    /// The queue's members, this record among them.
    #[inline(always)]
    pub fn members(&self) -> &'a Members {
        self.members
    }

    /// Whether the thread keeps the record.
    #[inline(always)]
    pub fn is_kept(&self) -> bool {
        self.loan.is_none()
    }

    /// Whether the call may have interrupted another, which may be inside the allocator.
    #[inline]
    pub fn is_nested(&self) -> bool {
        HAS_THREADS && self.thread.is_none()
    }

    /// Takes care of what a hazard or a holder has let go of.
    #[inline]
    pub fn dispose(&self, garbage: Option<Block>) {
        self.held.dispose(garbage, self.freeing);
    }

    /// Sets a member aside for one call that interrupts this thread's. Without threads, it sets
    /// aside four for any calls on this queue. The hold must have been asked for with no patience.
    pub fn prepare(&self) -> Result<(), OutOfMemory> {
        if !self.is_kept() && self.thread.as_ref().is_some_and(Outermost::may_keep) {
            return Err(OutOfMemory(core::alloc::Layout::new::<Record>()));
        }
        let own = self.is_kept().then_some(&self.record().standby);
        for standby in own.into_iter().chain(&self.members.standbys) {
            // The claim keeps other calls from filling it, and from returning it to the pool.
            if standby.claim.try_take() {
                let filled = self.fill(standby);
                standby.claim.give_back();
                filled?;
            }
        }
        Ok(())
    }

    fn fill(&self, standby: &Standby) -> Result<(), OutOfMemory> {
        let take = || self.members.take(Term::Lasting);
        // SAFETY: the caller has the standby's claim.
        let held = standby.get().map_or_else(take, |record| Ok(unsafe { Held::new(record) }))?;
        standby.record.store(core::ptr::from_ref(held.record()).cast_mut(), SeqCst);
        self.members.join(held.id()).map(drop)
    }
}

impl Drop for Hold<'_> {
    /// Where threads come and go, a record that is given back protects nothing.
    #[inline]
    fn drop(&mut self) {
        let Record { head, tail, .. } = self.record();
        for hazard in [head, tail] {
            let stays = self.is_kept() || !HAS_THREADS;
            self.dispose(if stays { hazard.clear_if_marked() } else { hazard.clear() });
        }
        if let Some(claim) = self.loan {
            claim.give_back();
        }
    }
}
