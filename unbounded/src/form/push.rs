//! Which form a push goes to.

use wcq_sync::raw::{Outermost, reached};
use wcq_turnlist::raw::Refused;

use super::small::{Room, Tried};
use super::word::SLOTS;
use crate::aside::lend_aside;
use crate::engine::{self, Pauses, Tuning};

use super::{Forms, large};

impl<T> Forms<T> {
    /// Appends the value at `value`.
    ///
    /// # Safety
    /// `value` is valid, and counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn push(&self, value: *const T, pauses: Pauses) -> Result<(), Refused> {
        // SAFETY: the caller's promise.
        unsafe {
            let Ok(home) = self.core() else {
                return lend_aside(value, move |value| self.push_first(value));
            };
            let word = home.small.word.load();
            if word.is_spilled() {
                if let Some(hold) = home.recent() {
                    if engine::try_push(hold, value, pauses) {
                        return Ok(());
                    }
                }
                return lend_aside(value, move |value| self.push_searching(home, value, pauses));
            }
            let tried = home.small.try_push(word, self.tuning.small_values, value);
            if tried == Tried::Pushed {
                return Ok(());
            }
            lend_aside(value, move |value| {
                self.push_slowly(value, 1, tried == Tried::Collided, pauses)
            })
            .map(drop)
        }
    }

    /// # Safety
    /// As for [`Self::push`], which found no core.
    #[cold]
    #[inline(never)]
    unsafe fn push_first(&self, value: *const T) -> Result<(), Refused> {
        // SAFETY: the caller's promise.
        unsafe {
            if self.tuning.small_values > 0
                && self.make_core(Some(value)).map_err(Refused::OutOfMemory)?
            {
                return Ok(());
            }
            self.push_slowly(value, 1, false, Pauses::Never).map(drop)
        }
    }

    /// # Safety
    /// As for [`Self::push`], which found the word spilled and has not pushed.
    #[cold]
    #[inline(never)]
    unsafe fn push_searching(
        &self,
        home: large::Home<'_, T>,
        value: *const T,
        pauses: Pauses,
    ) -> Result<(), Refused> {
        let pushed = home.try_with_any_record(
            #[inline(always)]
            |hold| {
                engine::try_refill(hold);
                // SAFETY: the caller's promise.
                unsafe {
                    engine::try_push(hold, value, pauses)
                        || engine::try_push_aside(hold, value, pauses)
                }
                .then_some(((), false))
            },
        );
        // SAFETY: the caller's promise.
        pushed.map_or_else(|| unsafe { home.push(value, 1, &self.tuning) }.map(drop), Ok)
    }

    /// Appends the first of the `count` values at `first`, and perhaps more. Returns how many.
    ///
    /// # Safety
    /// The values are valid, at least one, and those pushed count as moved.
    #[inline]
    pub unsafe fn push_some(&self, first: *const T, count: usize) -> Result<usize, Refused> {
        let large = self.core().ok().filter(|home| home.small.word.load().is_spilled());
        // SAFETY: the caller's promise.
        unsafe {
            let hold = large.and_then(large::Home::recent);
            match hold.map_or(0, |hold| engine::try_push_some(&hold, first, count)) {
                0 => self.push_slowly(first, count, false, Pauses::Allowed),
                pushed => Ok(pushed),
            }
        }
    }

    /// # Safety
    /// As for [`Self::push_some`].
    #[cold]
    #[inline(never)]
    unsafe fn push_slowly(
        &self,
        first: *const T,
        count: usize,
        has_collided: bool,
        pauses: Pauses,
    ) -> Result<usize, Refused> {
        let (home, Tuning { small_values, small_tries: tries, .. }) =
            (self.core_or_new()?, self.tuning);
        // A batch that will not fit goes to the large form at once.
        let values = usize::from(small_values).saturating_sub(count - 1) as u8;
        let push = |room| {
            // SAFETY: the caller's promise.
            home.contend(has_collided, self.may_pause(pauses), |met| unsafe {
                home.small.push(first, room, met)
            })
        };
        let Err(mut word) = push(Room { values, tries, minds_heat: true }) else { return Ok(1) };
        let is_open = !word.is_spilled() && !word.is_closing();
        if is_open && home.guests.has_any() && Outermost::begin().is_none() {
            // The interrupted call may be making the large form, with an allocator that pushes.
            reached("form: a nested push used the last slots");
            let Err(later) = push(Room { values: SLOTS, tries, minds_heat: false }) else {
                return Ok(1);
            };
            word = later;
        }
        if word.is_closing() && !word.is_spilled() {
            return Err(Refused::Closed);
        }
        // SAFETY: the caller's promise.
        unsafe { home.push(first, count, &self.tuning) }
    }
}
