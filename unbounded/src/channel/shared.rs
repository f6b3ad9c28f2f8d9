//! What a channel's ends share, and the calls on it that never wait.
//!
//! Every channel is a closable queue with sleepers at each end. A channel of zero capacity and a
//! timer have a queue that takes nothing, so a send leaves the common path only once that has failed.
//!
//! Only [`Channel::push_once`] and [`Channel::pop`] are compiled for each type of message. All else works
//! on an [`Erased`] channel, and passes a message by its address. In each unsafe function, `message`
//! points to one of the channel's type, which the caller gives up unless the call returns an error,
//! and `place` has room for one, which is filled if the call succeeds.

use std::boxed::Box;
use std::mem::ManuallyDrop;
use std::time::Instant;

use wcq_ring::raw as ring;
use wcq_sync::raw::atomic::{AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{Arc, Late, reached};

use super::blocking::give_way;
use super::messages::Messages;
use super::rendezvous::{Meetings, Rendezvous};
use super::stash::Stash;
use super::timer::Timer;
use super::waiters::{LastPending, Waiters};
use crate::Pauses;
use crate::concurrent::{ConcurrentQueue, PopError, Room};

/// Who is calling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Thread,
    /// A thread that has slept, and was woken for this channel.
    WokenThread,
    /// A task that this channel has not yet made to wait.
    NewTask,
    WaitingTask,
}

impl Caller {
    pub fn is_thread(self) -> bool {
        matches!(self, Self::Thread | Self::WokenThread)
    }

    fn has_waited(self) -> bool {
        matches!(self, Self::WokenThread | Self::WaitingTask)
    }
}

/// Why a message stays with its sender.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Full,
    Closed,
}

/// Where messages come from, if not from the queue.
pub enum Flavour {
    Rendezvous(Meetings),
    /// Only a channel of `Instant`s has one.
    Timer(Timer),
}

/// All of a channel that does not depend on the type of its messages.
pub struct Shared {
    /// The handles at each end. Each holds the `Arc`, whose own check keeps these from wrapping.
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub sleeping_receivers: Waiters,
    /// That of the receiver which was made with the channel.
    pub last_pending: LastPending,
    sleeping_senders: Late<Waiters>,
    pub flavour: Option<Box<Flavour>>,
}

impl Shared {
    #[inline]
    pub fn new(capacity: Option<usize>, timer: Option<Timer>) -> Self {
        let rendezvous = || (capacity == Some(0)).then(|| Flavour::Rendezvous(Meetings::default()));
        Self {
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            sleeping_receivers: Waiters::default(),
            last_pending: LastPending::default(),
            sleeping_senders: Late::default(),
            flavour: timer.map(Flavour::Timer).or_else(rendezvous).map(Box::new),
        }
    }

    pub fn sleeping_senders(&self) -> &Waiters {
        self.sleeping_senders.get_or(Waiters::default)
    }

    #[inline]
    pub fn rendezvous(&self) -> Option<Rendezvous<'_>> {
        let Flavour::Rendezvous(meetings) = self.flavour.as_deref()? else { return None };
        let (senders, receivers) = (self.sleeping_senders(), &self.sleeping_receivers);
        Some(Rendezvous { meetings, senders, receivers })
    }

    #[inline]
    pub fn timer(&self) -> Option<&Timer> {
        let Flavour::Timer(timer) = self.flavour.as_deref()? else { return None };
        Some(timer)
    }

    /// Follows calls that have made room for so many messages.
    #[inline]
    pub fn wake_senders(&self, count: usize) {
        if let Some(senders) = self.sleeping_senders.get() {
            senders.wake_some(count);
        }
    }

    /// Keeps the code that drops it out of each user's crate.
    ///
    /// # Safety
    /// As for [`ManuallyDrop::drop`].
    #[inline(never)]
    unsafe fn drop(this: &mut ManuallyDrop<Self>) {
        // SAFETY: the caller's promise.
        unsafe { ManuallyDrop::drop(this) }
    }
}

pub struct Channel<Q: ?Sized> {
    pub shared: ManuallyDrop<Shared>,
    pub queue: Q,
}

pub type Typed<T> = Channel<ConcurrentQueue<T>>;
pub type Erased<'a> = Channel<dyn Messages + 'a>;

impl<Q: ?Sized> Drop for Channel<Q> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        unsafe { Shared::drop(&mut self.shared) }
    }
}

impl<T> Typed<T> {
    #[inline]
    pub fn new(queue: ConcurrentQueue<T>, timer: Option<Timer>) -> Arc<Self> {
        Arc::new(Self { shared: ManuallyDrop::new(Shared::new(queue.capacity(), timer)), queue })
    }

    /// Out of line, or each unit of code generation would get a table of methods, and copies of them.
    #[inline(never)]
    pub fn erased(&self) -> &Erased<'_> {
        self
    }

    pub fn len(&self) -> usize {
        self.shared.timer().map_or_else(|| self.queue.len(), |timer| timer.is_due().into())
    }

    pub fn capacity(&self) -> Option<usize> {
        self.shared.timer().map_or(self.queue.capacity(), |_| Some(1))
    }

    /// Sends `message`, and returns whether it has left the oldest in its place. `None` means closed.
    pub unsafe fn force(&self, message: *mut T) -> Option<bool> {
        let (channel, bytes) = (self.erased(), message.cast_const().cast());
        // SAFETY: the caller's promise. No try follows one that succeeds.
        unsafe {
            if self.shared.rendezvous().is_some() {
                let outcome = channel.try_send(bytes, Pauses::Allowed, Caller::Thread);
                return (outcome != Err(Refusal::Closed)).then_some(outcome.is_err());
            }
            // No bound, and a documented exception: it repeats while selections hold all the room.
            loop {
                match self.queue.force_from(message) {
                    Err(why @ ring::Refusal::Promised) => match channel.push_after(why, bytes) {
                        Err(Refusal::Full) => give_way(),
                        outcome => return outcome.ok().map(|()| false),
                    },
                    outcome => {
                        channel.follow_forced_push();
                        return outcome.ok();
                    }
                }
            }
        }
    }

    pub fn is_full(&self) -> bool {
        self.shared.timer().map_or_else(|| !self.queue.has_room(), Timer::is_due)
    }
}

impl<Q: Messages + ?Sized> Channel<Q> {
    /// Puts `message` in the queue, and wakes a receiver. After a refusal, the caller must go on to
    /// [`Erased::push_after`].
    #[inline]
    pub unsafe fn push_once(
        &self,
        message: *const u8,
        pauses: Pauses,
    ) -> Result<(), ring::Refusal> {
        // SAFETY: the caller's promise.
        unsafe { self.queue.push_from(message, Room::Wanted, pauses) }?;
        self.shared.sleeping_receivers.wake_one_or_unwind();
        Ok(())
    }

    /// Takes a message out of the queue, and wakes a sender.
    #[inline]
    pub unsafe fn pop(&self, place: *mut u8, pauses: Pauses) -> Result<(), PopError> {
        // SAFETY: the caller's promise.
        unsafe { self.queue.pop_to(place, pauses) }?;
        self.shared.wake_senders(1);
        Ok(())
    }
}

impl Erased<'_> {
    /// Puts `message` in the queue, and wakes a receiver.
    pub unsafe fn push(&self, message: *const u8, pauses: Pauses) -> Result<(), Refusal> {
        // SAFETY: the caller's promise.
        unsafe { self.push_once(message, pauses).or_else(|why| self.push_after(why, message)) }
    }

    /// The rest of that, once the queue has refused.
    pub unsafe fn push_after(&self, why: ring::Refusal, message: *const u8) -> Result<(), Refusal> {
        match why {
            ring::Refusal::Closed => return Err(Refusal::Closed),
            ring::Refusal::Lack => self.offer_room(),
            ring::Refusal::Promised if self.hold_room() => {
                // SAFETY: the caller's promise.
                return unsafe { self.fill_room(message, Pauses::Never) };
            }
            ring::Refusal::Promised => {}
        }
        Err(Refusal::Full)
    }

    /// Sets room aside for one message, if there is any. The caller then fills it or puts it back.
    pub fn hold_room(&self) -> bool {
        let is_held = self.queue.hold_room();
        if !is_held {
            self.offer_room();
        }
        is_held
    }

    /// Puts `message` in room that the caller holds, and wakes a receiver.
    pub unsafe fn fill_room(&self, message: *const u8, pauses: Pauses) -> Result<(), Refusal> {
        // SAFETY: the caller's promise.
        unsafe { self.queue.push_from(message, Room::Held, pauses) }
            .map_err(|_| Refusal::Closed)?;
        self.offer_room();
        self.shared.sleeping_receivers.wake_one_or_unwind();
        Ok(())
    }

    /// A waker's panic stops here, since the caller may hold a message.
    fn follow_forced_push(&self) {
        // A close may have been left to it, after the sleepers were woken.
        if self.queue.is_closed() {
            self.shared.sleeping_receivers.wake_all_quietly();
        }
        self.shared.sleeping_receivers.wake_one();
        self.offer_room();
    }

    pub fn put_room_back(&self) {
        self.queue.put_room_back();
        self.shared.wake_senders(1);
    }

    /// Follows a call that may have counted for one message too many, and so sent a sender to sleep.
    fn offer_room(&self) {
        if self.shared.sleeping_senders.get().is_some_and(Waiters::has_any) && self.queue.has_room()
        {
            reached("channel: offered room that a call had hidden");
            self.shared.wake_senders(1);
        }
    }

    /// One try at a send, on any flavour. It panics only after the message has gone.
    pub unsafe fn try_send(
        &self,
        message: *const u8,
        pauses: Pauses,
        caller: Caller,
    ) -> Result<(), Refusal> {
        // SAFETY: the caller's promise. A copy that is refused is forgotten.
        unsafe {
            match self.shared.rendezvous() {
                Some(rendezvous) => rendezvous.try_send(&mut Some(self.copy_of(message)), caller),
                None => self.push(message, pauses),
            }
        }
    }

    pub unsafe fn copy_of(&self, message: *const u8) -> Stash {
        // SAFETY: the caller's promise.
        unsafe { Stash::copy_of(message, self.queue.layout()) }
    }

    /// One try at a receive, on any flavour. A thread waits for a selecting sender that it has just
    /// picked.
    #[inline]
    pub unsafe fn try_recv(
        &self,
        place: *mut u8,
        pauses: Pauses,
        caller: Caller,
    ) -> Result<(), PopError> {
        // SAFETY: the caller's promise. A rendezvous holds only messages of this channel.
        unsafe {
            if let Some(rendezvous) = self.shared.rendezvous() {
                rendezvous.try_recv(caller)?.move_to(place, self.queue.layout());
            } else if let Some(timer) = self.shared.timer() {
                if self.queue.is_closed() {
                    return Err(PopError::Closed);
                }
                let due = timer.take(caller.has_waited()).ok_or(PopError::Empty)?;
                place.cast::<Instant>().write(due);
            } else {
                self.pop(place, pauses)?;
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty() && !self.shared.timer().is_some_and(Timer::is_due)
    }

    pub fn close(&self) -> bool {
        if let Some(rendezvous) = self.shared.rendezvous() {
            rendezvous.close();
        }
        let is_first = self.queue.close();
        // A later caller wakes too, in case the first has stalled.
        let Shared { sleeping_receivers, sleeping_senders, .. } = &*self.shared;
        Waiters::wake_all([Some(sleeping_receivers), sleeping_senders.get()]);
        is_first
    }

    /// Counts one sender less, and closes the channel after the last.
    pub fn drop_sender(&self) {
        let Shared { senders, receivers, .. } = &*self.shared;
        if senders.fetch_sub(1, SeqCst) == 1 && receivers.load(SeqCst) != 0 {
            self.close();
        }
    }
}

/// A receiver, without the type of its messages.
#[derive(Clone, Copy)]
pub struct Outlet<'a> {
    pub channel: &'a Erased<'a>,
    /// It names only seats of `channel`. A selection that does not borrow the receiver has none.
    pub last_pending: Option<&'a LastPending>,
}

impl Outlet<'_> {
    /// As [`LastPending::supersede`].
    #[inline]
    pub fn supersede_pending(self) -> bool {
        // SAFETY: the channel is alive.
        self.last_pending.is_some_and(|pending| unsafe { pending.supersede() })
    }

    /// The same, for a caller that may never look.
    pub fn give_up_pending(self) {
        if self.supersede_pending() {
            self.channel.shared.sleeping_receivers.wake_one();
        }
    }
}
