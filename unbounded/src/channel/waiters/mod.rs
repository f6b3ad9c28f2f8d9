//! Those who sleep at one end of a channel, and how the other end wakes one without a lock.
//!
//! A waiter takes a *seat* and then looks once more for what it wants. The other end publishes and
//! then looks at the seats. All of it is `SeqCst`, so at least one of the two sees the other.
//!
//! A lone sleeper has the front seat, which needs no allocation. The others form a line behind it,
//! and are woken in its order.

mod line;
mod seat;

use std::any::Any;
use std::boxed::Box;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;
use std::task::Waker;

use wcq_sync::raw::atomic::{AtomicPtr, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{Late, reached};

use self::line::{Place, Seating};
pub use self::seat::Trust;
use self::seat::{Seat, Sleeper, Stay};
use super::party::Member;

/// The waits at one end of a channel.
#[derive(Default)]
pub struct Waiters {
    front: Seat,
    /// At least the number of places in the line's order.
    listed: AtomicUsize,
    /// Made when two wait at once.
    line: Late<Seating>,
}

/// One call's wake-ups. A waker that panics counts for nothing, and its panic is kept.
#[derive(Default)]
struct Wakeups(Option<Box<dyn Any + Send>>);

impl Wakeups {
    /// Returns whether `sleeper` will now look.
    fn wake(&mut self, sleeper: Sleeper) -> bool {
        let waker = match sleeper {
            Sleeper::Lone(waker) => waker,
            Sleeper::Selecting(member) => return member.take_and_wake(),
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| waker.wake()));
        outcome.map_err(|payload| _ = self.0.get_or_insert(payload)).is_ok()
    }

    #[inline]
    fn finish(self) {
        if let Some(payload) = self.0 {
            resume_unwind(payload);
        }
    }
}

impl Waiters {
    /// Seats `waker`. If a look after this finds nothing, a later wake-up cannot be missed.
    #[inline]
    pub fn enlist(&self, waker: Waker, trust: Trust) -> Wait<'_> {
        self.seat(Sleeper::Lone(waker), trust)
    }

    /// The same for an arm of a selection. A wake-up that does not take its party goes on to the next.
    pub(super) fn enlist_member(&self, member: Member, trust: Trust) -> Wait<'_> {
        self.seat(Sleeper::Selecting(member), trust)
    }

    #[inline]
    fn seat(&self, mut sleeper: Sleeper, trust: Trust) -> Wait<'_> {
        if self.listed.load(SeqCst) == 0 {
            match self.front.arm(sleeper, trust) {
                Ok(stay) => return Wait { waiters: self, place: None, stay },
                Err(returned) => sleeper = returned,
            }
        }
        let (place, stay) = self.line.get_or(Seating::new).join(sleeper, trust, &self.listed);
        Wait { waiters: self, place: Some(place), stay }
    }

    /// Whether anyone may be waiting.
    #[inline]
    pub fn has_any(&self) -> bool {
        self.front.occupancy() | self.listed.load(SeqCst) != 0
    }

    /// Wakes sleepers until one is [`Trust::Sure`]. When nobody waits, this is two loads.
    ///
    /// A waker's panic stops here, since the caller may hold a message.
    #[inline]
    pub fn wake_one(&self) {
        if self.has_any() {
            self.wake_quietly();
        }
    }

    /// The same, so many times over.
    #[inline]
    pub fn wake_some(&self, count: usize) {
        (0..count).take_while(|_| self.has_any()).for_each(|_| self.wake_quietly());
    }

    /// As [`Self::wake_one`], but a waker's panic goes on.
    #[inline]
    pub fn wake_one_or_unwind(&self) {
        if self.has_any() {
            self.wake_or_unwind();
        }
    }

    #[cold]
    #[inline(never)]
    fn wake_quietly(&self) {
        self.wake_until_sure();
    }

    #[cold]
    #[inline(never)]
    fn wake_or_unwind(&self) {
        self.wake_until_sure().finish();
    }

    fn wake_until_sure(&self) -> Wakeups {
        let mut wakeups = Wakeups::default();
        self.wake_while(|sleeper, trust| !wakeups.wake(sleeper) || trust == Trust::Doubtful);
        wakeups
    }

    /// Wakes every sleeper at these ends. A waker's panic goes on.
    #[inline]
    pub fn wake_all(ends: [Option<&Self>; 2]) {
        if ends.iter().flatten().any(|end| end.has_any()) {
            let mut wakeups = Wakeups::default();
            ends.into_iter().flatten().for_each(|end| end.wake_each(&mut wakeups));
            wakeups.finish();
        }
    }

    /// Wakes every sleeper. A waker's panic stops here.
    pub fn wake_all_quietly(&self) {
        self.wake_each(&mut Wakeups::default());
    }

    fn wake_each(&self, wakeups: &mut Wakeups) {
        self.wake_while(|sleeper, _| {
            wakeups.wake(sleeper);
            true
        });
    }

    /// Takes sleepers out of their seats and gives them to `wake`, from the front, while it says so.
    #[inline]
    fn wake_while(&self, mut wake: impl FnMut(Sleeper, Trust) -> bool) {
        let listed = self.listed.load(SeqCst);
        let mut goes_past = |seat: &Seat| {
            let sleeper = seat.armed().and_then(|armed| seat.disarm(armed));
            sleeper.is_none_or(|(sleeper, trust)| wake(sleeper, trust))
        };
        if goes_past(&self.front) {
            // Bound: the places listed at first. A wait that is listed later looks after this call's cause.
            (0..listed).map_while(|_| self.line.get()?.next(&self.listed)).all(goes_past);
        }
    }
}

/// One stay in a seat. Dropped after it was woken, it passes the wake-up on.
pub struct Wait<'a> {
    waiters: &'a Waiters,
    /// `None` for the front seat.
    place: Option<&'a Place>,
    stay: Stay,
}

impl std::panic::UnwindSafe for Wait<'_> {}
impl std::panic::RefUnwindSafe for Wait<'_> {}

impl Wait<'_> {
    #[inline]
    fn seat(&self) -> &Seat {
        self.place.map_or(&self.waiters.front, |place| &place.seat)
    }

    /// How far it is trusted, unless it has been woken.
    #[inline]
    pub fn trust(&self) -> Option<Trust> {
        self.seat().armed().and_then(|(stay, trust)| (stay == self.stay).then_some(trust))
    }

    /// Whether the other end has chosen this wait.
    #[inline]
    pub fn is_woken(&self) -> bool {
        self.trust().is_none()
    }

    /// Leaves, and returns whether it was woken. The caller must then look again, or wake another.
    #[inline]
    pub fn finish(self) -> bool {
        ManuallyDrop::new(self).leave()
    }

    #[inline]
    fn leave(&mut self) -> bool {
        let sleeper = self.trust().and_then(|trust| self.seat().disarm((self.stay, trust)));
        if let Some(place) = self.place {
            self.waiters.line.get_or(Seating::new).leave(place);
        }
        sleeper.is_none()
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        if self.leave() {
            reached("waiters: passed a wake-up on");
            self.waiters.wake_one();
        }
    }
}

/// The seat of the future that was last left pending on one receiver.
///
/// A future that is leaked, or kept but no longer polled, would swallow a wake-up. The only sign of
/// that is that a new wait begins on its receiver, or that the receiver is dropped.
#[derive(Default)]
pub struct LastPending(AtomicPtr<Seat>);

impl LastPending {
    /// Stops counting on that future until its next poll. Returns whether there was one.
    ///
    /// It may hold a wake-up already, so the caller must then look, or wake another.
    ///
    /// # Safety
    /// The waiters of each wait that was set are alive.
    #[inline]
    pub unsafe fn supersede(&self) -> bool {
        // SAFETY: a seat lives as long as its waiters.
        let Some(seat) = (unsafe { self.0.load(SeqCst).as_ref() }) else { return false };
        seat.doubt();
        self.forget(seat);
        true
    }

    #[inline]
    pub fn set(&self, wait: &Wait<'_>) {
        self.0.store(ptr::from_ref(wait.seat()).cast_mut(), SeqCst);
    }

    #[inline]
    pub fn clear(&self, wait: &Wait<'_>) {
        self.forget(wait.seat());
    }

    #[inline]
    fn forget(&self, seat: &Seat) {
        // A failure means that a later future has taken its place.
        let _ = self.0.compare_exchange(
            ptr::from_ref(seat).cast_mut(),
            ptr::null_mut(),
            SeqCst,
            SeqCst,
        );
    }
}
