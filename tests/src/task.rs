//! A task that tests poll by hand.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

use wcq_unbounded::channel::{Receiver, RecvFuture};

/// It counts its wake-ups, unseen by any checker, and runs a hook at each.
#[derive(Default)]
pub struct Task(AtomicUsize, Option<Box<dyn Fn() + Send + Sync>>);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
        if let Some(hook) = &self.1 {
            hook();
        }
    }
}

impl Task {
    /// One with no hook.
    pub fn new() -> Arc<Self> {
        Arc::default()
    }

    /// One whose wake-ups run `hook`.
    pub fn with_hook(hook: impl Fn() + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self(AtomicUsize::new(0), Some(Box::new(hook))))
    }

    /// How often it has been woken.
    pub fn wakes(&self) -> usize {
        self.0.load(SeqCst)
    }

    /// The same, and the count starts again.
    pub fn take_wakes(&self) -> usize {
        self.0.swap(0, SeqCst)
    }

    /// Polls `future` once.
    pub fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&Waker::from(self.clone())))
    }

    /// Begins a receive that has to wait.
    pub fn wait<'a, T>(self: &Arc<Self>, receiver: &'a Receiver<T>) -> RecvFuture<'a, T> {
        let mut future = receiver.recv_async();
        assert!(self.poll(&mut future).is_pending());
        future
    }
}
