//! One program, compiled against this channel and against those that it replaces, sees the same.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::Cell;
use std::error::Error;
use std::iter::FusedIterator;
use std::marker::PhantomPinned;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use wcq_unbounded::channel as ours;

/// Appends the `Debug` text of each value.
macro_rules! note {
    ($log:ident: $($value:expr),+ $(,)?) => { $($log.push(format!("{:?}", $value));)+ };
}

fn texts<E: Error + Copy + Eq + Send + Sync + 'static>(error: E) -> String {
    format!("{error} / {error:>60} / {error:?} / {:?}", error.source())
}

macro_rules! crossbeam_program {
    ($module:ident) => {{
        use $module::*;
        let mut log = Vec::new();
        let (sender, receiver): (Sender<u8>, Receiver<u8>) = unbounded();
        let (other_sender, other_receiver) = unbounded();
        let (zero, past) = (Duration::ZERO, Instant::now());
        note!(log: sender, receiver, receiver.iter(), receiver.try_iter(),
            receiver.clone().into_iter(), sender.same_channel(&sender.clone()),
            sender.same_channel(&other_sender), receiver.same_channel(&receiver.clone()),
            receiver.same_channel(&other_receiver),
            receiver.try_recv(), receiver.recv_timeout(zero), receiver.recv_deadline(past));
        for _ in 0..2 {
            note!(log: sender.len(), sender.is_empty(), sender.is_full(), sender.capacity(),
                receiver.len(), receiver.is_empty(), receiver.is_full(), receiver.capacity(),
                sender.send(1), sender.try_send(2), sender.send_timeout(3, zero),
                sender.send_deadline(4, past));
        }
        drop((sender, other_receiver));
        note!(log: receiver.recv(), receiver.try_recv(), receiver.recv_timeout(zero),
            receiver.recv_deadline(past), receiver.try_iter().next(), (&receiver).into_iter().next(),
            receiver.clone().into_iter().collect::<Vec<_>>(), receiver.recv(), receiver.try_recv(),
            receiver.recv_timeout(zero), receiver.recv_deadline(past), receiver.is_empty(),
            other_sender.send(1), other_sender.try_send(2), other_sender.send_timeout(3, zero),
            other_sender.send_deadline(4, past).map_err(|error| error.is_disconnected()),
            texts(SendError(1)), SendError(1).into_inner(), texts(RecvError));
        for error in [TrySendError::Full(1), SendError(2).into()] {
            note!(log: texts(error), error.is_full(), error.is_disconnected(), error.into_inner());
        }
        for error in [SendTimeoutError::Timeout(1), SendError(2).into()] {
            note!(log: texts(error), error.is_timeout(), error.is_disconnected(), error.into_inner());
        }
        for error in [TryRecvError::Empty, RecvError.into()] {
            note!(log: texts(error), error.is_empty(), error.is_disconnected());
        }
        for error in [RecvTimeoutError::Timeout, RecvError.into()] {
            note!(log: texts(error), error.is_timeout(), error.is_disconnected());
        }
        log
    }};
}

macro_rules! std_program {
    ($module:path) => {{
        use $module as mpsc;
        let mut log = Vec::new();
        let (sender, receiver): (mpsc::Sender<u8>, mpsc::Receiver<u8>) = mpsc::channel();
        note!(log: sender, receiver, receiver.try_recv(), receiver.recv_timeout(Duration::ZERO));
        (0..5).for_each(|n| sender.clone().send(n).unwrap());
        drop(sender);
        let (mut iter, mut try_iter): (mpsc::Iter<u8>, mpsc::TryIter<u8>) =
            (receiver.iter(), receiver.try_iter());
        note!(log: receiver.recv(), iter.next(), try_iter.next());
        let rest: mpsc::IntoIter<u8> = receiver.into_iter();
        note!(log: rest.collect::<Vec<_>>(), mpsc::TryRecvError::from(mpsc::RecvError),
            mpsc::RecvTimeoutError::from(mpsc::RecvError));
        // In std an error need not be `Send` to be an `Error`.
        let sender = mpsc::channel().0;
        let boxed: Box<dyn Error> = sender.send(std::rc::Rc::new(7)).unwrap_err().into();
        let mpsc::SendError::<std::rc::Rc<i32>>(message) = *boxed.downcast().unwrap();
        note!(log: message);
        log
    }};
}

#[test]
fn a_crossbeam_channel_program_sees_the_same() {
    assert_eq!(crossbeam_program!(ours), crossbeam_program!(crossbeam_channel));
}

#[test]
fn a_std_mpsc_program_sees_the_same() {
    assert_eq!(std_program!(ours), std_program!(std::sync::mpsc));
}

/// The auto traits ask only that messages be `Send`. This is checked by compiling.
const _: () = {
    type Awkward = (Cell<u8>, &'static mut u8, PhantomPinned);
    const fn shareable<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + std::fmt::Debug>() {}
    const fn fused<T: FusedIterator>() {}
    shareable::<ours::Sender<Awkward>>();
    shareable::<ours::Receiver<Awkward>>();
    shareable::<ours::Iter<Awkward>>();
    shareable::<ours::TryIter<Awkward>>();
    shareable::<ours::IntoIter<Awkward>>();
    shareable::<ours::RecvFuture<Awkward>>();
    shareable::<ours::RecvStream<Awkward>>();
    fused::<ours::Iter<Awkward>>();
    fused::<ours::IntoIter<Awkward>>();
};
