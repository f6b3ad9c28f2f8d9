//! The seats of all waiters but the first, in a queue of our own.
//!
//! A wait that ends early cannot leave the queue. Its seat stays listed, and the next wait to take
//! that seat has its place. So the seats number the most waits ever alive at once, and a waiter
//! only ever moves forward.

use std::boxed::Box;
use std::ptr::{self, NonNull};
use std::vec::Vec;

use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to, reached};

use super::seat::{Seat, Sleeper, Stay, Trust};
use crate::{Queue, Tuning};

#[derive(Default)]
pub struct Place {
    pub seat: Seat,
    /// Whether it is in the order, or with a thread that has popped it and will look at the seat.
    is_listed: AtomicBool,
    /// The place that was made before it.
    older: AtomicPtr<Self>,
}

/// A place, which lives as long as its line.
struct Handle(NonNull<Place>);

// SAFETY: it stands for `&Place`.
unsafe impl Send for Handle {}

pub struct Seating {
    order: Queue<Handle>,
    free: Queue<Handle>,
    newest: AtomicPtr<Place>,
}

impl Seating {
    pub fn new() -> Self {
        let queue = || Queue::with_tuning(Tuning { pauses: false, ..Tuning::DEFAULT });
        Self { order: queue(), free: queue(), newest: AtomicPtr::default() }
    }

    fn place(&self, Handle(place): Handle) -> &Place {
        // SAFETY: places are freed only with the line.
        unsafe { place.as_ref() }
    }

    /// Seats `sleeper` at the back, or where an ended wait was. `listed` counts the places in the order.
    pub fn join(&self, mut sleeper: Sleeper, trust: Trust, listed: &AtomicUsize) -> (&Place, Stay) {
        let mut busy = Vec::new();
        // Bound: each further round has met a thread that is still taking out an earlier sleeper.
        let (place, stay) = loop {
            let place = self.place(self.free.pop().unwrap_or_else(|| self.make_place()));
            match place.seat.arm(sleeper, trust) {
                Ok(stay) => break (place, stay),
                Err(returned) => sleeper = returned,
            }
            reached("waiters: a free seat was still being emptied");
            busy.push(place);
        };
        busy.into_iter().for_each(|place| self.leave(place));
        about_to(Site::List);
        if place.is_listed.compare_exchange(false, true, SeqCst, SeqCst).is_ok() {
            listed.fetch_add(1, SeqCst);
            self.order.push(Handle(place.into()));
        } else {
            reached("waiters: a wait took the place of one that had ended");
        }
        (place, stay)
    }

    /// Gives back the place of a wait that has ended.
    pub fn leave(&self, place: &Place) {
        self.free.push(Handle(place.into()));
    }

    /// Takes the first place out of the order. The caller must then wake any sleeper in it.
    pub fn next(&self, listed: &AtomicUsize) -> Option<&Seat> {
        let place = self.place(self.order.pop()?);
        listed.fetch_sub(1, SeqCst);
        // Before the look at the seat, so that a wait which that misses lists the place again.
        place.is_listed.store(false, SeqCst);
        Some(&place.seat)
    }

    fn make_place(&self) -> Handle {
        let place = Box::into_raw(Box::<Place>::default());
        // SAFETY: just allocated.
        unsafe {
            (*place).older.store(self.newest.swap(place, SeqCst), SeqCst);
            Handle(NonNull::new_unchecked(place))
        }
    }
}

impl Drop for Seating {
    fn drop(&mut self) {
        let mut rest = self.newest.swap(ptr::null_mut(), SeqCst);
        while !rest.is_null() {
            // SAFETY: each place came from a box, and has one link to it.
            rest = unsafe { Box::from_raw(rest) }.older.load(SeqCst);
        }
    }
}
