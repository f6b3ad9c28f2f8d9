//! Freeing the records that nobody uses, so that threads which have gone cost nothing.
//!
//! A tidier builds a shorter list of peers on the side. It then marks the old list as *doubted*,
//! looks for guests, visitors and calls that have used a record which it left out, and swaps the
//! lists if it sees none and the mark is still there.
//! A call first shows itself and then clears the mark. So either the tidier sees the call, or the
//! swap fails, or the call gets the new list. Nobody waits: a tidier that fails just gives up.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::state::State;
use super::{DOUBTED, Host, Peers, Record, RecordId, Records};
use crate::facade::atomic::Ordering::SeqCst;
use crate::facade::reached;
use crate::guests::Guest;
use crate::memory::{OutOfMemory, allocate};

/// So many free records are never worth a new list.
const SLACK: u32 = if cfg!(any(wcq_sim, wcq_loom)) { 0 } else { 2 };

/// A list that only its tidier has seen.
type NewList<H> = NonNull<Peers<<H as Host>::Shared>>;

impl<H: Host> Records<H> {
    /// Gives each used record that is free to `reset`, and drops what that returns once the record is
    /// free again. Returns how many records were free.
    pub fn sweep<G>(&self, guest: &Guest<'_>, reset: impl Fn(&H::Shared, &H::Local) -> G) -> u32 {
        let (peers, mut free) = (self.peers(guest), 0);
        // Downwards, since borrowers search upwards: a sweep that kept in step with one would hide
        // every free record from it.
        // Bound: the number of records.
        for record in (0..peers.count()).rev().filter_map(|id| peers.pointer(RecordId(id))) {
            // SAFETY: no record is freed beside a guest.
            let record = unsafe { record.cast::<Record<H>>().as_ref() };
            if record.state.try_change(State::Used, State::Taken) {
                let _garbage = reset(&record.shared, &record.local);
                record.state.give_back(State::Clean);
            }
            free += u32::from(!record.state.is(State::Taken));
        }
        free
    }

    /// As [`Self::sweep`], and tries to free the free records if they are the greater part.
    ///
    /// The caller must not be using any list of peers. `reset` must leave nothing to free.
    /// Returns false if that is left to do.
    pub fn tidy<G>(
        &self,
        guest: &mut Guest<'_>,
        reset: impl Fn(&H::Shared, &H::Local) -> G,
    ) -> bool {
        let free = self.sweep(guest, reset).saturating_sub(1);
        let is_worth_it = free > SLACK && 2 * free >= self.peers(guest).count() - 1;
        // A tidier is a guest throughout, so there is one at most.
        if !is_worth_it || !guest.is_alone() {
            return !is_worth_it;
        }
        let old = self.peers.load(SeqCst);
        // SAFETY: only a tidier replaces the list. After the swap nobody can reach the old list or
        // its doomed records; without it, nobody has seen the new one.
        unsafe {
            match Self::shorten(&*old, self.limit) {
                Ok((new, doomed)) if self.replace(guest, old, new, doomed) => {
                    reached("records: freed the unused");
                    Self::doomed(&*old).for_each(|record| Record::free(record));
                    self.free_peers(NonNull::new_unchecked(old));
                    true
                }
                built => {
                    built.into_iter().for_each(|(new, _)| self.free_peers(new));
                    for record in Self::others(&*old) {
                        record.as_ref().state.try_change(State::Doomed, State::Clean);
                    }
                    false
                }
            }
        }
    }

    /// The records of a tidier's `peers` that are doomed.
    fn doomed(peers: &Peers<H::Shared>) -> impl Iterator<Item = NonNull<Record<H>>> {
        // SAFETY: only the tidier frees records.
        Self::others(peers).filter(|record| unsafe { record.as_ref() }.state.is(State::Doomed))
    }

    /// Dooms the clean records of `old`. Returns a list of the others, and how many it doomed.
    fn shorten(old: &Peers<H::Shared>, limit: u32) -> Result<(NewList<H>, usize), OutOfMemory> {
        let (new, mut doomed) = (old.successor(), 0);
        // Bound: the number of records.
        for pointer in Self::others(old) {
            // SAFETY: only a tidier frees records.
            let record = unsafe { pointer.as_ref() };
            if record.state.try_change(State::Clean, State::Doomed) {
                new.departed().absorb(record.shared.as_ref());
                doomed += 1;
            } else {
                // No call reads the number of this parity until the new list is in use.
                new.add(pointer.cast(), limit, |id| record.ids[new.parity()].set(id))?;
            }
        }
        let place = allocate(Layout::for_value(&new))?.cast();
        // SAFETY: just allocated.
        unsafe { place.write(new) };
        Ok((place, doomed))
    }

    /// # Safety
    /// The caller is the tidier, and `new` has every record of `old` but the `doomed`.
    unsafe fn replace(
        &self,
        guest: &Guest<'_>,
        old: *mut Peers<H::Shared>,
        new: NewList<H>,
        doomed: usize,
    ) -> bool {
        let doubted = old.map_addr(|address| address | DOUBTED);
        self.peers.store(doubted, SeqCst);
        // SAFETY: neither has been freed.
        let (before, after) = unsafe { (&*old, new.as_ref()) };
        let is_replaced = guest.is_alone()
            && Self::visitors(after).next().is_none()
            && Self::doomed(before).count() == doomed
            && before.last_serial() == after.last_serial()
            && self.peers.compare_exchange(doubted, new.as_ptr(), SeqCst, SeqCst).is_ok();
        if !is_replaced {
            reached("records: a tidier gave up");
            self.peers.store(old, SeqCst);
        }
        is_replaced
    }
}
