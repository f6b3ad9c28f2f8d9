//! How a call gets to the large form, and stays there until it ends.
//!
//! A thread that uses the engine often has a *lease* on one of its records. Its calls mostly touch
//! only the segments that the record protects, which is safe even if the queue has gone back. To use
//! the list, such a call *visits*. A call with no lease is a *guest*, and borrows a record.
//!
//! Either kind shows itself and then touches the word. From then on the queue cannot go back, so no
//! call chases it from form to form.

use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{Counted, Guest, Key, OutOfMemory, Outermost, Preference, reached};
use wcq_turnlist::raw::Refused;

use super::back::Duty;
use super::small::{Contention, Miss};
use super::word::Word;
use super::{Core, nothing};
use crate::engine::{self, Engine, Found, Hold, Shortfall, Tuning};

/// A core that is alive, by a pointer through which it can be shared.
pub struct Home<'a, T>(NonNull<Core<T>>, PhantomData<&'a Core<T>>);

impl<T> Clone for Home<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Home<'_, T> {}

impl<T> Deref for Home<'_, T> {
    type Target = Core<T>;

    #[inline(always)]
    fn deref(&self) -> &Core<T> {
        // SAFETY: its maker's promise.
        unsafe { self.0.as_ref() }
    }
}

/// Whether a guest takes a lease.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stay {
    /// It does not, and it allocates nothing if it can help it.
    Passing,
    /// It does if its thread has been here often, or the engine is pinned.
    Usual,
    /// The same, for a call that leaves the queue with a value.
    Pushing,
    Lasting,
}

impl<'a, T> Home<'a, T> {
    /// # Safety
    /// `core` is a [`Counted`]'s, which has an owner throughout `'a`.
    #[inline(always)]
    pub unsafe fn new(core: NonNull<Core<T>>) -> Self {
        Self(core, PhantomData)
    }

    pub fn as_raw(self) -> NonNull<Core<T>> {
        self.0
    }

    #[inline(always)]
    pub(super) fn key(self) -> Key {
        Key::of(self.0)
    }

    /// The engine that `word` names. It lives while the caller keeps the queue from going back.
    pub(super) fn engine(self, word: Word) -> Option<NonNull<Engine<T>>> {
        NonNull::new(self.engines[word.side()].load(SeqCst))
    }

    /// This thread's leased record, which may be of an engine that has been given up.
    #[inline(always)]
    pub fn leased(self) -> Option<Hold<'a, T>> {
        // SAFETY: only this core's engines are leased under its key, and only calls of this thread
        // end their leases, none of which can begin while the hold has the outermost.
        unsafe { Hold::leased(self.key(), &self.small.shelf, Outermost::begin()?) }.ok()
    }

    /// The same, if this thread has found it lately.
    #[inline(always)]
    pub fn recent(self) -> Option<Hold<'a, T>> {
        // SAFETY: as above.
        unsafe { Hold::recent(self.key(), &self.small.shelf) }
    }

    /// The leased record, if pops go to the large form.
    #[inline(always)]
    pub fn leased_for_pops(self) -> Option<Hold<'a, T>> {
        let word = self.small.word.load();
        word.is_large().then(|| self.recent().or_else(|| self.leased()))?
    }

    /// Makes one try on the fast path: with this thread's lease, or else with a record that is free.
    ///
    /// `try_once` also says whether the engine may be empty now.
    #[inline(always)]
    pub fn try_with_any_record<R>(
        self,
        try_once: impl FnOnce(&Hold<'a, T>) -> Option<(R, bool)>,
    ) -> Option<R> {
        // SAFETY: as in `leased`.
        let thread =
            match unsafe { Hold::leased(self.key(), &self.small.shelf, Outermost::begin()?) } {
                Ok(hold) => return Some(try_once(&hold)?.0),
                Err(thread) => thread,
            };
        let guest = self.guests.admit();
        let word = self.small.word.touch();
        // SAFETY: the guest keeps it alive, and the hold ends before the guest leaves.
        let hold = self.engine(word).filter(|_| word.is_large()).and_then(|engine| unsafe {
            let is_passing = !engine.as_ref().is_pinned()
                && !thread.is_due_a_lease(engine.as_ref().tuning().lease_patience);
            is_passing.then(|| Hold::try_borrow(engine, &guest, Preference::Allocate))?
        });
        let outcome = hold.and_then(|hold| try_once(&hold));
        let may_be_empty = outcome.as_ref().is_some_and(|(_, may_be_empty)| *may_be_empty);
        self.dismiss(guest, Duty::of(true, may_be_empty));
        Some(outcome?.0)
    }

    /// Runs `call` on this thread's leased record, if that is of the present engine and the word is
    /// one that `accepts` takes.
    fn as_visitor<R>(
        self,
        accepts: impl Fn(Word) -> bool,
        call: impl FnOnce(&Hold<'a, T>) -> R,
    ) -> Result<R, Option<Outermost>> {
        // SAFETY: as in `leased`.
        let hold = unsafe {
            Hold::leased(self.key(), &self.small.shelf, Outermost::begin().ok_or(None)?)
        }?;
        hold.caller();
        let word = self.small.word.touch();
        if !word.is_spilled() || self.engine(word) != Some(NonNull::from(hold.host())) {
            reached("form: a lease had outlived its engine");
            return Err(hold.finish().inspect(|thread| thread.end_lease(self.key())));
        }
        if !accepts(word) {
            // Since the caller read the word, the queue has gone back and a signal handler has
            // taken this lease.
            return Err(hold.finish());
        }
        let outcome = self.run(&hold, word, false, call);
        self.account_for(hold);
        Ok(outcome)
    }

    /// Runs `call` on a borrowed record of `engine`, for a guest that has seen the word spilled.
    fn as_guest<R>(
        self,
        guest: Guest<'_>,
        (mut hold, is_new): (Hold<'a, T>, bool),
        stay: Stay,
        call: impl FnOnce(&Hold<'a, T>, &Guest<'_>) -> R,
    ) -> R {
        let engine = hold.host();
        let is_due = |thread: &Outermost| thread.is_due_a_lease(engine.tuning().lease_patience);
        let takes_lease = match stay {
            Stay::Passing => false,
            Stay::Usual | Stay::Pushing => engine.is_pinned() || hold.thread().is_some_and(is_due),
            Stay::Lasting => true,
        };
        if takes_lease {
            // With no memory for a lease, the call goes on without.
            let _ = hold.lease(self.key());
        }
        let outcome = self.run(&hold, self.small.word.load(), is_new, |hold| call(hold, &guest));
        if hold.is_leased() {
            // The visit takes over from the guest.
            hold.caller();
            drop(guest);
            self.account_for_new(hold);
        } else {
            let may_be_empty = stay != Stay::Pushing && engine::may_be_empty(&hold);
            self.see_off(guest, hold, may_be_empty);
        }
        outcome
    }

    /// Whoever sees a close that has begun finishes it, since another call may have reported it.
    fn run<R>(
        self,
        hold: &Hold<'a, T>,
        word: Word,
        is_new: bool,
        call: impl FnOnce(&Hold<'a, T>) -> R,
    ) -> R {
        hold.host().provide_for(hold, is_new);
        if word.is_closing() {
            hold.host().close(hold);
        }
        call(hold)
    }

    /// Borrows a record of an engine that `guest` keeps alive.
    fn borrow(
        self,
        engine: NonNull<Engine<T>>,
        guest: &Guest<'_>,
        stay: Stay,
        thread: Option<Outermost>,
    ) -> (Hold<'a, T>, bool) {
        let preference =
            if stay == Stay::Passing { Preference::Spare } else { Preference::Allocate };
        // SAFETY: `as_guest` ends the hold before the guest leaves, unless a lease takes over.
        unsafe { Hold::borrow_patiently((engine, self.key()), guest, preference, thread) }
    }

    /// Spills the queue, with an engine in place first. Borrows a record of that.
    fn spill(
        self,
        guest: &Guest<'_>,
        tuning: &Tuning,
        mut thread: Option<Outermost>,
    ) -> Result<((Hold<'a, T>, bool), Stay), OutOfMemory> {
        let word = self.small.word.touch();
        let (engine, stay) = match self.engine(word) {
            Some(engine) => (engine, Stay::Pushing),
            None => {
                // SAFETY: the caller has a share.
                let new = Engine::allocate(unsafe { Counted::share(self.0) }, tuning)?;
                let (home, raw) = (&self.engines[word.side()], new.as_raw().as_ptr());
                match home.compare_exchange(ptr::null_mut(), raw, SeqCst, SeqCst) {
                    Ok(_) => {
                        reached("form: spilled");
                        self.small.shelf.assign();
                        self.is_unowned.store(true, SeqCst);
                        (new.into_raw(), Stay::Lasting)
                    }
                    Err(other) => {
                        reached("form: lost the race to spill");
                        // SAFETY: nobody else has seen it.
                        unsafe { new.dismantle(guest) };
                        (NonNull::new(other).expect("it was not null"), Stay::Pushing)
                    }
                }
            }
        };
        if self.small.word.spill().len() > tuning.small_values {
            // Making an engine led to pushes. An allocator that pushes must never be left without one.
            // SAFETY: the guest keeps it alive.
            unsafe { engine.as_ref() }.set_pinned(true);
        }
        let host = (engine, self.key());
        // SAFETY: as in `borrow`.
        Ok((unsafe { Hold::borrow(host, guest, Preference::Allocate, &mut thread) }?, stay))
    }

    /// # Safety
    /// As for [`Forms::push_some`](super::Forms::push_some).
    pub unsafe fn push(
        self,
        first: *const T,
        count: usize,
        tuning: &Tuning,
    ) -> Result<usize, Refused> {
        // SAFETY: the caller's promise. It runs once.
        let push = |hold: &Hold<'a, T>| unsafe { hold.host().push(hold, first, count) };
        self.as_visitor(|_| true, push).unwrap_or_else(|thread| {
            let guest = self.guests.admit();
            let (hold, stay) = self.spill(&guest, tuning, thread).map_err(Refused::OutOfMemory)?;
            self.as_guest(guest, hold, stay, |hold, _| push(hold))
        })
    }

    /// Pops after a `miss` in the small form that left the outcome open.
    ///
    /// # Safety
    /// `to` is valid for a write.
    pub unsafe fn pop(self, to: *mut T, miss: Miss, tries: u8) -> Found {
        // SAFETY: the caller's promise. It runs once.
        let pop = |hold: &Hold<'a, T>| unsafe { hold.host().pop(hold, to) };
        let thread = match miss {
            Miss::Bare(_) => match self.as_visitor(Word::is_large, pop) {
                Ok(found) => return found,
                Err(thread) => thread,
            },
            Miss::Starved => Outermost::begin(),
        };
        let guest = self.guests.admit();
        self.small.word.touch();
        let mut contention = Contention { has_collided: false, heats: true };
        // Bound: once spilled, the word changes only as its values leave, and for three of its flags.
        let found = loop {
            // SAFETY: the caller's promise.
            match unsafe { self.small.pop(to, tries.max(1), &mut contention) } {
                Ok(()) => break Found::Value,
                Err(Miss::Starved) => {
                    reached("form: a starved pop spilled");
                    self.is_unowned.store(true, SeqCst);
                    self.small.word.spill();
                }
                Err(Miss::Bare(word)) => match self.engine(word).filter(|_| word.is_spilled()) {
                    Some(engine) => {
                        let hold = self.borrow(engine, &guest, Stay::Usual, thread);
                        return self.as_guest(guest, hold, Stay::Usual, |hold, _| pop(hold));
                    }
                    // A push installs its engine before it reads the word for the last time.
                    None => break nothing(word),
                },
            }
        };
        self.dismiss(guest, Duty::of(thread.is_some(), true));
        found
    }

    /// Runs `call` on the engine, unless the word has no engine or is not one that `is_large` accepts.
    fn look<R>(
        self,
        stay: Stay,
        is_large: impl Fn(Word) -> bool,
        call: impl Fn(&Hold<'a, T>) -> R,
    ) -> Result<R, Word> {
        self.as_visitor(&is_large, &call).or_else(|thread| {
            let guest = self.guests.admit();
            let word = self.small.word.touch();
            let Some(engine) = self.engine(word).filter(|_| word.is_spilled() && is_large(word))
            else {
                self.dismiss(guest, Duty::of(thread.is_some(), true));
                return Err(word);
            };
            let hold = self.borrow(engine, &guest, stay, thread);
            Ok(self.as_guest(guest, hold, stay, |hold, _| call(hold)))
        })
    }

    /// Whether the queue is empty, after a reading of the word that was spilled and had no values.
    pub fn is_empty(self) -> bool {
        self.leased().and_then(|hold| engine::try_is_empty(&hold)).unwrap_or_else(|| {
            let look = |hold: &Hold<'a, T>| hold.host().is_empty(hold);
            let outcome = self.look(Stay::Usual, |word| !word.has_values(), look);
            outcome.unwrap_or_else(|word| !word.has_values())
        })
    }

    /// Closes the engine, if there is one. A push that installs one later sees the word.
    pub fn finish_closing(self) {
        let _ = self.look(Stay::Passing, |_| true, |_| ());
    }

    /// It takes no record, and never calls the allocator.
    #[inline(always)]
    pub fn len(self) -> usize {
        self.guests.read(
            #[inline(always)]
            |guest| {
                let word = self.small.word.touch();
                let Some(engine) = self.engine(word).filter(|_| word.is_spilled()) else {
                    return word.len().into();
                };
                // SAFETY: the guest keeps it alive.
                let large = unsafe { engine.as_ref() }.len(guest);
                // A spilled word only shrinks, so read last it adds no value that came later.
                large.saturating_add(if word.has_values() {
                    self.small.word.load().len().into()
                } else {
                    0
                })
            },
        )
    }

    /// Gives this thread a lease and a standby, runs `provide`, and if that succeeds pins the engine.
    pub fn pin(
        self,
        tuning: &Tuning,
        provide: impl Fn(&Hold<'a, T>) -> Result<(), Shortfall>,
    ) -> Result<(), Shortfall> {
        let pin = |hold: &Hold<'a, T>, guest: &Guest<'_>| {
            hold.prepare(guest)?;
            provide(hold)?;
            hold.host().set_pinned(true);
            Ok(())
        };
        self.as_visitor(|_| true, |hold| pin(hold, &self.guests.admit())).unwrap_or_else(|thread| {
            let guest = self.guests.admit();
            let ((mut hold, is_new), _) = self.spill(&guest, tuning, thread)?;
            hold.lease(self.key())?;
            self.as_guest(guest, (hold, is_new), Stay::Lasting, pin)
        })
    }
}
