//! Giving the large form's memory back.
//!
//! **While a large queue is empty, some thread's allowance answers for its memory.** A lease is
//! weighed whenever its call has changed what it keeps alive. A call with no lease that has done so,
//! and a lease that ends, mark the queue *unowned*. The last guest to leave an unowned queue tries
//! to take it back to the small form, unless a thread with a lease has claimed it first.
//!
//! To go back, that guest clears the word's `touched` flag, looks for other guests and visitors,
//! seals the last ring, and swaps the word if the flag is still clear. So either it sees a call, or
//! the call makes the swap fail, or the call sees the small form. Calls that only use their own
//! segments are not seen, and need not be: a sealed ring sends them to the word.

use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{
    Counted, Guest, HAS_SLOTS, Host, Outermost, Preference, Records, Remaining, Standing, reached,
};

use super::large::Home;
use super::word::Word;
use crate::engine::{Engine, Hold, Local, Record};

/// How often one call tries to go back, while other guests keep getting in its way.
const TRIES: u8 = 3;

/// What a guest does about going back as it leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Duty {
    /// Nothing: it must keep out of the allocator.
    Excused,
    /// It tries if it is the last, and another guest has asked for that.
    IfOwed,
    /// The engine may be empty, so it tries or asks the last guest to.
    Own,
}

impl Duty {
    #[inline(always)]
    pub fn of(may_free: bool, may_be_empty: bool) -> Self {
        // Without `std` every call is a guest, so a queue goes back only when it is told to shrink.
        match (may_free && HAS_SLOTS, may_be_empty) {
            (false, _) => Self::Excused,
            (true, false) => Self::IfOwed,
            (true, true) => Self::Own,
        }
    }
}

/// The outcome of a try at going back.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Back {
    Done,
    /// The queue has values, is pinned, or has a visitor, whose lease then answers for it.
    NotDue,
    /// Another guest got in the way.
    Disturbed,
}

impl<'a, T> Home<'a, T> {
    /// Ends a visit. If that has changed what the lease keeps alive, weighs the lease. After a
    /// long trickle it ends the lease.
    pub(super) fn account_for(self, hold: Hold<'a, T>) {
        let has_changed = hold.local().has_moved.get() || hold.local().has_grown.get();
        if hold.host().is_trickling(&hold) {
            reached("form: a trickle ended a lease");
            hold.finish().inspect(|thread| thread.end_lease(self.key()));
        } else if (has_changed || self.is_unowned.load(SeqCst)) && !hold.host().is_pinned() {
            self.weigh(hold);
        }
    }

    /// Ends the call that took a lease.
    pub(super) fn account_for_new(self, hold: Hold<'a, T>) {
        if hold.host().is_pinned() {
            hold.finish().inspect(Outermost::end_dead_leases);
        } else {
            self.weigh(hold).inspect(Outermost::end_dead_leases);
        }
    }

    fn weigh(self, mut hold: Hold<'a, T>) -> Option<Outermost> {
        let engine = hold.host();
        self.is_unowned.store(false, SeqCst);
        let bytes = engine.stand_at_the_ends(&hold, self.small.word.load().is_large());
        let least = engine.tuning().least_weight;
        hold.leave();
        // Tidying reads a line that each busy thread keeps writing, so it needs a reason.
        if self.is_untidy.load(SeqCst) {
            self.is_untidy.store(false, SeqCst);
            if !engine.tidy(&mut self.guests.admit()) {
                self.is_untidy.store(true, SeqCst);
            }
        }
        hold.finish().inspect(|thread| thread.weigh_lease(self.key(), bytes, least as usize))
    }

    /// Ends the call of a guest that has no lease.
    pub(super) fn see_off(self, guest: Guest<'_>, hold: Hold<'a, T>, may_be_empty: bool) {
        if hold.local().has_grown.take() {
            self.is_unowned.store(true, SeqCst);
        }
        let thread = hold.finish();
        self.dismiss(guest, Duty::of(thread.is_some(), may_be_empty));
    }

    /// Lets a guest leave.
    #[inline]
    pub(super) fn dismiss(self, guest: Guest<'_>, duty: Duty) {
        if duty == Duty::Own && self.is_unowned.load(SeqCst) && !self.is_owed.load(SeqCst) {
            self.is_owed.store(true, SeqCst);
        }
        if self.leaves_last(guest) && duty != Duty::Excused && self.is_owed.load(SeqCst) {
            self.settle();
        }
    }

    /// Whether the guest was the last of a queue that has not been dropped.
    #[inline]
    fn leaves_last(self, guest: Guest<'_>) -> bool {
        let remaining = guest.leave();
        if !self.is_untidy.load(SeqCst) {
            self.is_untidy.store(true, SeqCst);
        }
        if remaining == Remaining::NobodyEver {
            self.dismantle();
        }
        remaining == Remaining::Nobody
    }

    /// Goes back to the small form if it can, and else frees the records that nobody uses.
    #[cold]
    fn settle(self) {
        // Bound: `TRIES`.
        for _ in 0..TRIES {
            let mut guest = self.guests.admit();
            if !guest.is_late() && !self.is_settling.swap(true, SeqCst) {
                self.is_owed.store(false, SeqCst);
                let word = self.small.word.load();
                let is_due = word.is_spilled() && self.is_unowned.load(SeqCst);
                match is_due.then(|| self.go_back(word, &guest)) {
                    None | Some(Back::Done) => {}
                    Some(Back::Disturbed) => self.is_owed.store(true, SeqCst),
                    Some(Back::NotDue) => {
                        // SAFETY: only the call that is settling gives an engine up.
                        self.engine(word).inspect(|at| _ = unsafe { at.as_ref() }.tidy(&mut guest));
                    }
                }
                self.is_settling.store(false, SeqCst);
            }
            if !(self.leaves_last(guest) && self.is_owed.load(SeqCst)) {
                break;
            }
        }
    }

    fn go_back(self, word: Word, guest: &Guest<'_>) -> Back {
        if word.has_values() {
            return Back::NotDue;
        }
        self.small.word.doubt();
        if !guest.is_alone() {
            return Back::Disturbed;
        }
        let mut outcome = Back::NotDue;
        let mut commit = || {
            outcome = if self.small.word.unspill(word) { Back::Done } else { Back::Disturbed };
            outcome == Back::Done
        };
        let Some(engine) = self.engine(word) else {
            commit();
            return outcome;
        };
        // SAFETY: only the call that is settling gives an engine up, and the hold ends before that.
        let hold = unsafe { Hold::try_borrow(engine, guest, Preference::Spare) };
        if hold.is_some_and(|hold| hold.host().end_if_empty(hold, commit)) {
            reached("form: went back");
            self.take_engine(word.side()).inspect(|engine| engine.sweep(guest));
        } else {
            reached("form: could not go back");
        }
        outcome
    }

    fn take_engine(self, side: usize) -> Option<Counted<Engine<T>>> {
        let engine = NonNull::new(self.engines[side].swap(ptr::null_mut(), SeqCst))?;
        // SAFETY: the swap makes the core's share ours.
        Some(unsafe { Counted::from_raw(engine) })
    }

    /// Ends the reserve and this thread's lease, and goes back if the queue is empty and idle.
    pub fn shrink(self) {
        let (guest, thread) = (self.guests.admit(), Outermost::begin());
        // SAFETY: the guest keeps it alive.
        self.engine(self.small.word.touch()).inspect(|engine| unsafe { engine.as_ref() }.shrink());
        thread.as_ref().inspect(|thread| thread.end_lease(self.key()));
        self.is_unowned.store(true, SeqCst);
        drop(guest);
        self.settle();
    }

    /// Frees the segments of a queue that is being dropped, or leaves that to a thread which is just
    /// then ending its lease.
    #[cold]
    pub fn abandon(self) {
        let guest = self.guests.admit();
        guest.end();
        Outermost::begin().inspect(|thread| thread.end_lease(self.key()));
        self.dismiss(guest, Duty::Excused);
    }

    #[cold]
    fn dismantle(self) {
        let guest = self.guests.admit();
        for engine in [0, 1].into_iter().filter_map(|side| self.take_engine(side)) {
            // SAFETY: the queue has been dropped, and every guest from now on is late.
            unsafe { engine.dismantle(&guest) };
        }
    }
}

// SAFETY: all guests are counted in the core. Nothing here reads, moves or drops a value.
unsafe impl<T> Host for Engine<T> {
    type Shared = Record<T>;
    type Local = Local<T>;

    #[inline(always)]
    fn records(&self) -> &Records<Self> {
        self.records()
    }

    fn standing(&self) -> Standing {
        match (self.is_ended(), self.is_pinned()) {
            (true, _) => Standing::Ended,
            (false, true) => Standing::Pinned,
            (false, false) => Standing::Ordinary,
        }
    }

    fn slim(&self, local: &Local<T>) -> usize {
        self.slim(local)
    }

    fn end_lease<'a>(&'a self, holds: impl Iterator<Item = Hold<'a, T>>) {
        if self.is_ended() {
            return holds.for_each(|hold| self.vacate(&hold));
        }
        // SAFETY: the engine has a share.
        let home = unsafe { Home::new(self.core().as_raw()) };
        let guest = home.guests.admit();
        holds.for_each(|hold| self.vacate(&hold));
        let was_owner = self.standing() == Standing::Ordinary;
        if was_owner {
            self.empty_pool();
            home.is_unowned.store(true, SeqCst);
        }
        home.dismiss(guest, Duty::of(was_owner, true));
    }
}
