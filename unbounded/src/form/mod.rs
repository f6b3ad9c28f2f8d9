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
mod pop;
mod push;
mod shared;
mod small;
mod word;

use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::{AtomicPtr, Ordering::SeqCst};
use wcq_sync::raw::{Counted, OutOfMemory, reached};
use wcq_turnlist::raw::Refused;

pub use self::shared::Core;
use self::word::Word;
use crate::engine::{self, Found, Pauses, Shortfall, Tuning};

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
