//! Dropping a receiver, and with the last one the messages that are left.
//!
//! A message may hold another channel's last receiver, so [`drop_receiver`] is on the stack once for
//! each link of such a chain. All its work but the drop of a message is therefore out of line.

use std::any::Any;
use std::boxed::Box;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::blocking::give_way;
use super::shared::{Caller, Erased, Outlet, Typed};
use super::waiters::LastPending;
use crate::Pauses;
use crate::concurrent::PopError;

/// Counts one receiver less. After the last it closes the channel and drops its messages, whatever
/// panics meanwhile.
#[inline(always)]
pub fn drop_receiver<T>(channel: &Typed<T>, last_pending: &LastPending) {
    let (mut panic, mut message) = (FirstPanic(None), MaybeUninit::<T>::uninit());
    if leave(channel.erased(), last_pending, &mut panic) {
        // Bound: each round drops a message, and no more are accepted.
        // SAFETY: the place is for a `T`, and is dropped only when it has been filled.
        while unsafe { take(channel.erased(), message.as_mut_ptr().cast()) } {
            // SAFETY: as above.
            let drop_it = AssertUnwindSafe(|| unsafe { message.assume_init_drop() });
            if let Err(payload) = catch_unwind(drop_it) {
                panic.keep(payload);
            }
        }
    }
    panic.resume();
}

/// Returns whether there may be messages to drop.
#[inline(never)]
fn leave(channel: &Erased<'_>, last_pending: &LastPending, panic: &mut FirstPanic) -> bool {
    let shared = &channel.shared;
    if shared.receivers.fetch_sub(1, SeqCst) != 1 {
        Outlet { channel, last_pending: Some(last_pending) }.give_up_pending();
        return false;
    }
    // While a sender lives, only a pop can tell whether a send in flight was accepted. The last one
    // leaves the closing to this call if it has seen no receiver.
    let queue = &channel.queue;
    let is_over = || shared.senders.load(SeqCst) == 0 && queue.is_closed() && queue.is_empty();
    if shared.flavour.is_none() && is_over() || shared.timer().is_some() {
        return false;
    }
    if let Err(payload) = catch_unwind(AssertUnwindSafe(|| channel.close())) {
        panic.keep(payload);
    }
    true
}

#[inline(never)]
unsafe fn take(channel: &Erased<'_>, place: *mut u8) -> bool {
    // No bound, and a documented exception: it repeats while an eviction holds a large queue open.
    loop {
        // SAFETY: the caller's promise.
        match unsafe { channel.try_recv(place, Pauses::Never, Caller::Thread) } {
            Err(PopError::Empty) if channel.shared.flavour.is_none() => give_way(),
            outcome => return outcome.is_ok(),
        }
    }
}

/// The outer box makes it one word.
struct FirstPanic(Option<Box<Box<dyn Any + Send>>>);

impl FirstPanic {
    #[cold]
    #[inline(never)]
    fn keep(&mut self, payload: Box<dyn Any + Send>) {
        self.0.get_or_insert_with(|| Box::new(payload));
    }

    #[inline(never)]
    fn resume(self) {
        // A second panic out of a destructor would abort the process.
        if let Some(payload) = self.0.filter(|_| !std::thread::panicking()) {
            resume_unwind(*payload);
        }
    }
}
