//! A queue's two forms, and which of them a call goes to.
//!
//! A queue starts *small*: one allocation, its *core*, with a few slots. When that is full or
//! contended it *spills*, and pushes go to the *large* form, which is an engine of rings. Pops go
//! there once the small form is empty, which keeps the order. `large` is how a call gets to the
//! engine, and `back` is how an empty engine is given up.
//!
//! Nothing here runs or drops a value. Values move by pointer.

mod back;
mod large;
mod small;
mod word;

use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use wcq_sync::raw::{Counted, Guests, OutOfMemory, Outermost, SharedPacer, reached};
use wcq_turnlist::raw::Refused;

use self::small::{Contention, Miss, Room, Small, Tried};
use self::word::{SLOTS, Word};
use crate::aside::{fetch_aside, lend_aside};
use crate::engine::{self, Engine, Found, Pauses, Shortfall, Tuning};

/// A queue that has had fewer calls takes no pause in its small form, as it may not live to gain by one.
const CALLS_BEFORE_A_PAUSE: u32 = 256;

/// What a queue keeps from its first push until it is dropped.
#[repr(C)]
pub struct Core<T> {
    small: Small<T>,
    /// The word's side picks the large form. The other is null, or on its way out.
    engines: [AtomicPtr<Engine<T>>; 2],
    guests: Guests,
    /// For the small form's collisions.
    pacer: SharedPacer,
    /// Whether the large form may have memory that no thread's allowance answers for.
    is_unowned: AtomicBool,
    /// Whether a guest has seen it so and perhaps empty, and left going back to the last guest.
    is_owed: AtomicBool,
    /// Whether a guest has left since the records were last tidied.
    is_untidy: AtomicBool,
    /// Held by the one call that is trying to go back. Nobody waits for it.
    is_settling: AtomicBool,
    has_closer: AtomicBool,
}

impl<T> Core<T> {
    pub fn is_closing(&self) -> bool {
        self.small.word.load().is_closing()
    }

    /// Makes a call on the small form, and perhaps pauses after it if it took effect and collided.
    fn contend<E>(
        &self,
        has_collided: bool,
        may_pause: bool,
        call: impl FnOnce(&mut Contention) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut contention =
            Contention { has_collided, heats: !(may_pause && self.pacer.is_hopeful()) };
        call(&mut contention)?;
        if contention.has_collided
            && may_pause
            && self.small.traffic() >= CALLS_BEFORE_A_PAUSE
            && !self.is_closing()
            && self.pacer.collided(|| self.small.traffic())
        {
            self.small.word.make_hot();
        }
        Ok(())
    }

    /// # Safety
    /// Any `first` is valid. The core holds a copy of it.
    #[inline(always)]
    unsafe fn allocate(first: Option<*const T>) -> Result<Counted<Self>, OutOfMemory> {
        // SAFETY: every field is written.
        unsafe {
            Counted::try_build(|place: NonNull<Self>| {
                Small::<T>::build(place.cast(), first);
                let place = place.as_ptr();
                (&raw mut (*place).engines).write(Default::default());
                (&raw mut (*place).guests).write(Guests::default());
                (&raw mut (*place).pacer).write(SharedPacer::default());
                (&raw mut (*place).is_unowned).write(AtomicBool::new(true));
                (&raw mut (*place).is_owed).write(AtomicBool::new(false));
                (&raw mut (*place).is_untidy).write(AtomicBool::new(false));
                (&raw mut (*place).is_settling).write(AtomicBool::new(false));
                (&raw mut (*place).has_closer).write(AtomicBool::new(false));
            })
        }
    }
}

/// In place of a core: the queue was closed before it had one.
const CLOSED: usize = 1;

/// What a pop finds in a word with no values that is not spilled.
#[inline(always)]
fn nothing(word: Word) -> Found {
    if word.is_closing() { Found::Closed } else { Found::Empty }
}

/// A queue in either form, or with no memory yet.
pub struct Forms<T> {
    /// Null, [`CLOSED`], or a share of the core.
    core: AtomicPtr<Core<T>>,
    tuning: Tuning,
}

impl<T> Forms<T> {
    wcq_sync::const_unless_loom! {
        pub fn new(tuning: Tuning) -> Self {
            Self { core: AtomicPtr::new(ptr::null_mut()), tuning }
        }
    }

    /// The core, or else what a pop finds without one.
    #[inline(always)]
    fn core(&self) -> Result<large::Home<'_, T>, Found> {
        self.home(self.core.load(SeqCst))
    }

    #[inline(always)]
    fn home(&self, core: *mut Core<T>) -> Result<large::Home<'_, T>, Found> {
        match NonNull::new(core) {
            // SAFETY: the queue has a share of it.
            Some(core) if core.addr().get() > CLOSED => Ok(unsafe { large::Home::new(core) }),
            Some(_) => Err(Found::Closed),
            None => Err(Found::Empty),
        }
    }

    /// Gives the queue a core that holds any value at `first`. Returns false if it has one, or is closed.
    ///
    /// # Safety
    /// Any `first` is valid, and counts as moved if this returns true.
    #[inline(always)]
    unsafe fn make_core(&self, first: Option<*const T>) -> Result<bool, OutOfMemory> {
        if !self.core.load(SeqCst).is_null() {
            return Ok(false);
        }
        // SAFETY: the caller's promise.
        let new = unsafe { Core::allocate(first) }?;
        if self
            .core
            .compare_exchange(ptr::null_mut(), new.as_raw().as_ptr(), SeqCst, SeqCst)
            .is_err()
        {
            reached("form: lost the race for the first push");
            return Ok(false);
        }
        new.into_raw();
        Ok(true)
    }

    fn may_pause(&self, pauses: Pauses) -> bool {
        self.tuning.pauses && pauses == Pauses::Allowed
    }

    fn core_or_new(&self) -> Result<large::Home<'_, T>, Refused> {
        // SAFETY: there is no value.
        unsafe { self.make_core(None) }.map_err(Refused::OutOfMemory)?;
        self.core().map_err(|_| Refused::Closed)
    }

    /// Appends the value at `value`.
    ///
    /// # Safety
    /// `value` is valid, and counts as moved if this succeeds.
    #[inline(always)]
    pub unsafe fn push(&self, value: *const T, pauses: Pauses) -> Result<(), Refused> {
        // SAFETY: the caller's promise.
        unsafe {
            let Ok(home) = self.core() else {
                return lend_aside(value, |value| self.push_first(value));
            };
            let word = home.small.word.load();
            if word.is_spilled() {
                if let Some(hold) = home.recent()
                    && engine::try_push(hold, value, pauses)
                {
                    return Ok(());
                }
                return lend_aside(value, |value| self.push_searching(home, value, pauses));
            }
            let tried = home.small.try_push(word, self.tuning.small_values, value);
            if tried == Tried::Pushed {
                return Ok(());
            }
            lend_aside(value, |value| self.push_slowly(value, 1, tried == Tried::Collided, pauses))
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
                return found.unwrap_or_else(|| fetch_aside(to, |to| self.pop_afresh(to)));
            } else {
                return fetch_aside(to, |to| self.pop_searching(home, to, word, pauses));
            }
            fetch_aside(to, |to| self.pop_slowly(home, to, word, pauses))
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

    #[inline]
    pub fn len(&self) -> usize {
        let Ok(home) = self.core() else { return 0 };
        let word = home.small.word.load();
        if word.is_spilled() { home.len() } else { word.len().into() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        let Ok(home) = self.core() else { return true };
        let word = home.small.word.load();
        !word.has_values() && (!word.is_spilled() || home.is_empty())
    }

    /// Roughly how many values there are, or any number from `enough` up if there are that many.
    #[cfg(feature = "injector")]
    pub fn backlog_up_to(&self, enough: usize) -> usize {
        let large = self.core().ok().and_then(|home| home.leased_for_pops());
        large.and_then(|hold| engine::try_backlog(&hold, enough)).unwrap_or_else(|| self.len())
    }

    /// Makes all later pushes fail. Returns whether this was the first call to ask.
    pub fn close(&self) -> bool {
        let mut core = self.core.load(SeqCst);
        if core.is_null() {
            let closed = ptr::without_provenance_mut(CLOSED);
            let Err(other) = self.core.compare_exchange(core, closed, SeqCst, SeqCst) else {
                return true;
            };
            core = other;
        }
        self.home(core).is_ok_and(|home| {
            let is_first = !home.has_closer.swap(true, SeqCst);
            if home.small.word.begin_closing().is_spilled() {
                home.finish_closing();
            }
            is_first
        })
    }

    /// Whether all later pushes will fail.
    #[inline]
    pub fn is_closed(&self) -> bool {
        match self.core() {
            // A close that has begun is finished first, as its caller may have stalled.
            Ok(home) if home.is_closing() => {
                if home.small.word.load().is_spilled() {
                    home.finish_closing();
                }
                true
            }
            Ok(_) => false,
            Err(found) => found == Found::Closed,
        }
    }

    /// Keeps the queue large until [`Self::shrink`], and gives this thread its record and a standby.
    /// With a backlog, it provides for so many values.
    pub fn prepare(&self, backlog: usize) -> Result<(), Shortfall> {
        let tuning = self.tuning.for_reserve::<T>(backlog);
        self.pin(&tuning, |hold| hold.host().reserve(hold, backlog))
    }

    /// Fills the pool with room for this many values, until [`Self::shrink`]. One thread calls it.
    #[cfg(feature = "std")]
    pub fn keep_room_for(&self, values: usize) -> Result<(), Shortfall> {
        self.pin(&self.tuning, |hold| Ok(hold.host().keep_room_for(values)?))
    }

    fn pin(
        &self,
        tuning: &Tuning,
        provide: impl Fn(&engine::Hold<'_, T>) -> Result<(), Shortfall>,
    ) -> Result<(), Shortfall> {
        match self.core_or_new() {
            Ok(home) => home.pin(tuning, provide),
            Err(Refused::Closed) => Ok(()),
            Err(Refused::OutOfMemory(error)) => Err(error.into()),
        }
    }

    pub fn shrink(&self) {
        self.core().into_iter().for_each(large::Home::shrink);
    }

    /// Whether pushes go to the large form.
    pub fn is_large(&self) -> bool {
        self.core().is_ok_and(|home| home.small.word.load().is_spilled())
    }
}

impl<T> Drop for Forms<T> {
    #[inline]
    fn drop(&mut self) {
        if let Ok(home) = self.core() {
            // SAFETY: the queue's share, given up once.
            let core = unsafe { Counted::from_raw(home.as_raw()) };
            // Each engine has a share.
            if !core.is_alone() {
                home.abandon();
            }
        }
    }
}
