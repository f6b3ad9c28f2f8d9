//! Programs that need much stack.

use std::hint::black_box;

use super::channel::{Receiver, Sender, bounded, unbounded};

pub const LARGE: usize = 64 << 10;

/// Returns a call that sends a large message, and one that receives it.
pub fn large_message(capacity: usize) -> [Box<dyn FnOnce() + Send>; 2] {
    #[inline(never)]
    fn send(sender: &Sender<[u8; LARGE]>) {
        assert!(sender.send([black_box(7); LARGE]).is_ok());
    }
    #[inline(never)]
    fn receive(receiver: &Receiver<[u8; LARGE]>) {
        assert!(black_box(&receiver.recv()).as_ref().is_ok_and(|message| message[LARGE - 1] == 7));
    }
    let (sender, receiver) = bounded(capacity);
    [Box::new(move || send(&sender)), Box::new(move || receive(&receiver))]
}

/// Returns a call that drops a chain of channels, each of which holds the next one's receiver.
pub fn chain(links: usize) -> Box<dyn FnOnce() + Send> {
    struct Link(#[allow(dead_code, reason = "it is only dropped")] Receiver<Self>);
    let chain = (0..links).fold(unbounded().1, |next, _| {
        let (sender, receiver) = unbounded();
        assert!(sender.send(Link(next)).is_ok());
        receiver
    });
    Box::new(move || drop(chain))
}
