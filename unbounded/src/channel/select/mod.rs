//! Waiting for the first of several sends and receives.

mod macros;
mod operation;
pub mod raw;
mod run;

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};
use std::vec::Vec;
use std::{fmt, thread};

use self::operation::{Claim, Offer, Operation, abandon_send, complete_send};
use self::run::{Arm, Goal, Order, run};
use super::blocking::Patience;
use super::rendezvous::Rendezvous;
use super::shared::{Outlet, Refusal, Typed};
use super::stash::Stash;
use super::{
    ReadyTimeoutError, Receiver, RecvError, SelectTimeoutError, SendError, Sender, TryReadyError,
    TrySelectError,
};
use crate::concurrent::PopError;

/// A list of sends and receives, of which one that can go ahead is selected.
///
/// Use it where the list is known only at run time, and [`select!`](super::select!) elsewhere. An
/// operation on a closed channel can always go ahead, and completes with an error.
///
/// The `select` methods set an operation's message or room aside, and the caller must then complete
/// it. The `ready` methods only name an operation, which another thread may get to first.
///
/// ```
/// use wcq_unbounded::channel::{Select, unbounded};
///
/// let channels = [unbounded(), unbounded(), unbounded()];
/// channels[1].0.send("hello").unwrap();
/// let mut select = Select::new();
/// channels.iter().for_each(|(_, receiver)| _ = select.recv(receiver));
/// let selected = select.select();
/// let index = selected.index();
/// assert_eq!((index, selected.recv(&channels[index].1)), (1, Ok("hello")));
/// ```
#[derive(Clone)]
pub struct Select<'a> {
    arms: Vec<Arm<'a>>,
    added: usize,
    order: Order,
}

// SAFETY: channels are thread-safe, and it never uses or drops a message. Only a thread that has
// the end of a channel can complete an operation on it.
unsafe impl Send for Select<'_> {}
// SAFETY: as above.
unsafe impl Sync for Select<'_> {}
impl UnwindSafe for Select<'_> {}
impl RefUnwindSafe for Select<'_> {}

impl<'a> Select<'a> {
    /// An empty list, which selects at random among the operations that can go ahead.
    ///
    /// ```
    /// assert!(wcq_unbounded::channel::Select::new().try_select().is_err());
    /// ```
    #[must_use]
    pub fn new() -> Self {
        Self { arms: Vec::new(), added: 0, order: Order::Random }
    }

    /// An empty list, which selects the first operation that can go ahead.
    ///
    /// ```
    /// let (sender, _receiver) = wcq_unbounded::channel::unbounded::<u8>();
    /// let mut select = wcq_unbounded::channel::Select::new_biased();
    /// let indices = [select.send(&sender), select.send(&sender)];
    /// assert_eq!(select.ready(), indices[0]);
    /// ```
    #[must_use]
    pub fn new_biased() -> Self {
        Self { order: Order::Given, ..Self::new() }
    }

    /// Adds a send, and returns its index. Indices count from zero.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::bounded(1);
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// assert_eq!(select.send(&sender), 0);
    /// select.select().send(&sender, 7).unwrap();
    /// assert_eq!(receiver.recv(), Ok(7));
    /// ```
    pub fn send<T>(&mut self, sender: &'a Sender<T>) -> usize {
        self.add(Operation::Send(sender.channel().erased()))
    }

    /// Adds a receive, and returns its index.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// sender.send(7).unwrap();
    /// assert_eq!(select.ready(), index);
    /// ```
    pub fn recv<T>(&mut self, receiver: &'a Receiver<T>) -> usize {
        self.add(Operation::receive(receiver.outlet()))
    }

    fn add(&mut self, operation: Operation<'a>) -> usize {
        self.arms.push(Arm { operation, index: self.added });
        self.added += 1;
        self.added - 1
    }

    /// Removes an operation, such as one whose channel has closed. The others keep their indices.
    ///
    /// # Panics
    /// If no operation has this index.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// select.remove(index);
    /// sender.send(7).unwrap();
    /// assert!(select.try_ready().is_err());
    /// ```
    pub fn remove(&mut self, index: usize) {
        let place = self.arms.iter().position(|arm| arm.index == index);
        self.arms.remove(place.unwrap_or_else(|| panic!("no operation has the index {index}")));
    }

    /// Waits until it can select an operation.
    ///
    /// # Panics
    /// If the list is empty.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// sender.send(7).unwrap();
    /// let selected = select.select();
    /// assert_eq!((selected.index(), selected.recv(&receiver)), (index, Ok(7)));
    /// ```
    pub fn select(&mut self) -> SelectedOperation<'a> {
        self.claim(self.for_ever()).expect("it has no deadline")
    }

    /// Selects an operation, if one can go ahead now.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// assert!(select.try_select().is_err());
    /// sender.send(7).unwrap();
    /// assert_eq!(select.try_select().unwrap().recv(&receiver), Ok(7));
    /// ```
    pub fn try_select(&mut self) -> Result<SelectedOperation<'a>, TrySelectError> {
        self.claim(Patience::None).ok_or(TrySelectError)
    }

    /// As [`select`](Self::select), but gives up after `timeout`.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// assert!(select.select_timeout(std::time::Duration::from_millis(1)).is_err());
    /// sender.send(7).unwrap();
    /// assert_eq!(select.select_timeout(std::time::Duration::MAX).unwrap().recv(&receiver), Ok(7));
    /// ```
    pub fn select_timeout(
        &mut self,
        timeout: Duration,
    ) -> Result<SelectedOperation<'a>, SelectTimeoutError> {
        self.claim(Patience::For(timeout)).ok_or(SelectTimeoutError)
    }

    /// As [`select`](Self::select), but gives up at `deadline`.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// assert!(select.select_deadline(std::time::Instant::now()).is_err());
    /// sender.send(7).unwrap();
    /// assert_eq!(select.select_deadline(std::time::Instant::now()).unwrap().recv(&receiver), Ok(7));
    /// ```
    pub fn select_deadline(
        &mut self,
        deadline: Instant,
    ) -> Result<SelectedOperation<'a>, SelectTimeoutError> {
        self.claim(Patience::Until(deadline)).ok_or(SelectTimeoutError)
    }

    /// Waits until an operation can go ahead, and returns its index.
    ///
    /// # Panics
    /// If the list is empty.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// sender.send(7).unwrap();
    /// assert_eq!((select.ready(), receiver.try_recv()), (index, Ok(7)));
    /// ```
    pub fn ready(&mut self) -> usize {
        self.watch(self.for_ever()).expect("it has no deadline")
    }

    /// The index of an operation that can go ahead now.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// assert!(select.try_ready().is_err());
    /// sender.send(7).unwrap();
    /// assert_eq!(select.try_ready(), Ok(index));
    /// ```
    pub fn try_ready(&mut self) -> Result<usize, TryReadyError> {
        self.watch(Patience::None).ok_or(TryReadyError)
    }

    /// As [`ready`](Self::ready), but gives up after `timeout`.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// assert!(select.ready_timeout(std::time::Duration::from_millis(1)).is_err());
    /// sender.send(7).unwrap();
    /// assert_eq!(select.ready_timeout(std::time::Duration::MAX), Ok(index));
    /// ```
    pub fn ready_timeout(&mut self, timeout: Duration) -> Result<usize, ReadyTimeoutError> {
        self.watch(Patience::For(timeout)).ok_or(ReadyTimeoutError)
    }

    /// As [`ready`](Self::ready), but gives up at `deadline`.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut select = wcq_unbounded::channel::Select::new();
    /// let index = select.recv(&receiver);
    /// assert!(select.ready_deadline(std::time::Instant::now()).is_err());
    /// sender.send(7).unwrap();
    /// assert_eq!(select.ready_deadline(std::time::Instant::now()), Ok(index));
    /// ```
    pub fn ready_deadline(&mut self, deadline: Instant) -> Result<usize, ReadyTimeoutError> {
        self.watch(Patience::Until(deadline)).ok_or(ReadyTimeoutError)
    }

    fn claim(&mut self, patience: Patience) -> Option<SelectedOperation<'a>> {
        let mut claim = None;
        let place = run(&mut self.arms, self.order, Goal::Claim, patience, &mut claim)?;
        Some(SelectedOperation { arm: self.arms[place], claim })
    }

    fn watch(&mut self, patience: Patience) -> Option<usize> {
        run(&mut self.arms, self.order, Goal::Watch, patience, &mut None)
            .map(|place| self.arms[place].index)
    }

    fn for_ever(&self) -> Patience {
        assert!(!self.arms.is_empty(), "no operations have been added to `Select`");
        Patience::Endless
    }
}

impl Default for Select<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Select<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Select { .. }")
    }
}

/// An operation that has been selected, and must be completed by [`send`](Self::send) or
/// [`recv`](Self::recv).
///
/// # Panics
/// If it is dropped instead. A send then gives its room back, and a receive leaks its message.
#[must_use = "a selected operation must be completed"]
pub struct SelectedOperation<'a> {
    arm: Arm<'a>,
    /// `None` once it has been completed.
    claim: Option<Claim>,
}

impl UnwindSafe for SelectedOperation<'_> {}
impl RefUnwindSafe for SelectedOperation<'_> {}

impl SelectedOperation<'_> {
    /// The index that the operation got when it was added. See [`Select`] for an example.
    pub fn index(&self) -> usize {
        self.arm.index
    }

    /// Completes a send. See [`Select::send`] for an example.
    ///
    /// # Panics
    /// If the selected operation is not a send on this channel.
    pub fn send<T>(self, sender: &Sender<T>, message: T) -> Result<(), SendError<T>> {
        let channel = sender.channel();
        finish_send(channel, self.complete(Operation::Send(channel.erased()), "sender"), message)
    }

    /// Completes a receive. See [`Select`] for an example.
    ///
    /// # Panics
    /// If the selected operation is not a receive on this channel.
    pub fn recv<T>(self, receiver: &Receiver<T>) -> Result<T, RecvError> {
        let claim = self.complete(Operation::receive(receiver.outlet()), "receiver");
        let Claim::Message(mut stash) = claim else { return Err(RecvError) };
        // SAFETY: it came from this channel, which is still borrowed.
        Ok(unsafe { stash.take() })
    }

    #[inline]
    fn complete(mut self, end: Operation<'_>, name: &str) -> Claim {
        assert!(self.arm.operation.is_same(end), "passed a {name} that wasn't selected");
        self.claim.take().expect("it is completed once")
    }

    #[cold]
    fn abandon(&mut self) {
        if let (Some(claim), Operation::Send(channel)) = (self.claim.take(), self.arm.operation) {
            abandon_send(channel, claim);
        }
        assert!(
            thread::panicking(),
            "dropped `SelectedOperation` without completing the operation"
        );
    }
}

/// Completes a send that `channel` has claimed.
#[inline]
fn finish_send<T>(channel: &Typed<T>, claim: Claim, message: T) -> Result<(), SendError<T>> {
    let message = ManuallyDrop::new(message);
    // SAFETY: it is a `T`, and is used again only if it was refused.
    if unsafe { complete_send(channel.erased(), claim, (&raw const message).cast()) } {
        Ok(())
    } else {
        Err(SendError(ManuallyDrop::into_inner(message)))
    }
}

impl Drop for SelectedOperation<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.claim.is_some() {
            self.abandon();
        }
    }
}

impl fmt::Debug for SelectedOperation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("SelectedOperation { .. }")
    }
}

/// A thread's receive on any flavour.
///
/// # Safety
/// `place` has room for a message of the outlet's channel.
pub(super) unsafe fn recv(
    outlet: Option<Outlet<'_>>,
    place: *mut u8,
    patience: Patience,
) -> Result<(), PopError> {
    let arms = &mut [Arm { operation: Operation::receive(outlet), index: 0 }];
    let mut claim = None;
    run(arms, Order::Given, Goal::Claim, patience, &mut claim).ok_or(PopError::Empty)?;
    let (Some(Claim::Message(stash)), Some(outlet)) = (claim, outlet) else {
        return Err(PopError::Closed);
    };
    // SAFETY: the caller's promise, and the message came from this channel.
    unsafe { stash.move_to(place, outlet.channel.queue.layout()) };
    Ok(())
}

/// A thread's send on a channel of zero capacity.
pub(super) fn send(
    rendezvous: Rendezvous<'_>,
    message: Stash,
    patience: Patience,
) -> Result<(), Refusal> {
    let offer = Offer { rendezvous, message: Cell::new(Some(message)) };
    let arms = &mut [Arm { operation: Operation::Offer(&offer), index: 0 }];
    let mut claim = None;
    run(arms, Order::Given, Goal::Claim, patience, &mut claim);
    match claim {
        Some(Claim::Closed) => Err(Refusal::Closed),
        Some(_) => Ok(()),
        None => Err(Refusal::Full),
    }
}
