//! Which form a pop goes to.

use super::small::Miss;
use super::word::Word;
use crate::aside::fetch_aside;
use crate::engine::{self, Found, Pauses};

use super::{Forms, large, nothing};

impl<T> Forms<T> {
    /// Moves the oldest value to `to`.
    ///
    /// # Safety
    /// `to` is valid for a write.
    #[inline(always)]
    pub unsafe fn pop(&self, to: *mut T, pauses: Pauses) -> Found {
        let home = match self.core() {
            Ok(home) => home,
            Err(found) => return found,
        };
        let word = home.small.word.load();
        // SAFETY: the caller's promise.
        unsafe {
            if word.has_values() {
                if word.is_cold() && home.small.try_pop(word, to) {
                    return Found::Value;
                }
            } else if !word.is_spilled() {
                return nothing(word);
            } else if let Some(hold) = home.recent() {
                let found = engine::try_pop(hold, to, pauses);
                return found
                    .unwrap_or_else(move || fetch_aside(to, move |to| self.pop_afresh(to)));
            } else {
                return fetch_aside(to, move |to| self.pop_searching(home, to, word, pauses));
            }
            fetch_aside(to, move |to| self.pop_slowly(home, to, word, pauses))
        }
    }

    /// # Safety
    /// As for [`Self::pop`], which found `word` spilled and bare, and no recent lease.
    #[cold]
    #[inline(never)]
    unsafe fn pop_searching(
        &self,
        home: large::Home<'_, T>,
        to: *mut T,
        word: Word,
        pauses: Pauses,
    ) -> Found {
        let found = home.try_with_any_record(
            #[inline(always)]
            |hold| {
                // SAFETY: the caller's promise.
                let found = unsafe { engine::try_pop(hold, to, pauses) }?;
                Some((found, !hold.is_leased() && engine::may_be_empty(hold)))
            },
        );
        // SAFETY: the caller's promise.
        found.unwrap_or_else(|| unsafe { home.pop(to, Miss::Bare(word), self.tuning.small_tries) })
    }

    /// It reads the word again, which spares the fast path two registers.
    ///
    /// # Safety
    /// As for [`Self::pop`].
    #[cold]
    #[inline(never)]
    unsafe fn pop_afresh(&self, to: *mut T) -> Found {
        match self.core() {
            // SAFETY: the caller's promise.
            Ok(home) => unsafe { self.pop_slowly(home, to, home.small.word.load(), Pauses::Never) },
            Err(found) => found,
        }
    }

    /// # Safety
    /// As for [`Self::pop`], which read `word`.
    #[cold]
    #[inline(never)]
    unsafe fn pop_slowly(
        &self,
        home: large::Home<'_, T>,
        to: *mut T,
        word: Word,
        pauses: Pauses,
    ) -> Found {
        let (tries, may_pause) = (self.tuning.small_tries, self.may_pause(pauses));
        // SAFETY: the caller's promise.
        unsafe {
            let popped = match word.has_values() {
                true => {
                    home.contend(word.is_cold(), may_pause, |met| home.small.pop(to, tries, met))
                }
                false => Err(Miss::Bare(word)),
            };
            match popped {
                Ok(()) => Found::Value,
                Err(Miss::Bare(word)) if !word.is_spilled() => nothing(word),
                Err(miss) => home.pop(to, miss, tries),
            }
        }
    }

    /// Moves up to `max` of the oldest values to `to` onwards. Zero means that the queue was empty.
    ///
    /// # Safety
    /// `max` is not zero, and `to` is valid for that many writes.
    #[inline]
    pub unsafe fn pop_some(&self, to: *mut T, max: usize) -> usize {
        let large = self.core().ok().and_then(|home| home.leased_for_pops());
        // SAFETY: the caller's promise.
        unsafe {
            match large.map_or(0, |hold| engine::try_pop_some(&hold, to, max)) {
                0 => usize::from(self.pop(to, Pauses::Allowed) == Found::Value),
                popped => popped,
            }
        }
    }
}
