//! What a sink's writers, guard and threads have in common.

use std::cell::Cell;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::fork::Process;
use super::limit::Limit;
use super::record::Message;
use super::stats::{Amount, Ledger};
use super::supply::Supply;
use crate::channel::{self, Receiver, Select, Sender};

std::thread_local! {
    /// The sink that this thread drains. Unlike `thread::current`, it lasts through all exit hooks.
    static DRAINED: Cell<*const Shared> = const { Cell::new(ptr::null()) };
}

/// The draining thread holds this too. A forked child therefore never drops it, and so never
/// touches the queue.
pub struct Shared {
    pub messages: Sender<Message>,
    pub ledger: Arc<Ledger>,
    pub process: Process,
    pub supply: Supply,
    /// Whether standard error has been told that events are refused.
    #[cfg(feature = "tracing")]
    pub has_warned: AtomicBool,
    limit: Option<Limit>,
    /// Closed when nobody should wait for the draining thread any longer.
    written_off: (Sender<Infallible>, Receiver<Infallible>),
    is_closed: AtomicBool,
    has_time_limit: AtomicBool,
}

impl Shared {
    pub fn new(messages: Sender<Message>, ledger: Ledger, supply: Supply) -> io::Result<Self> {
        Ok(Self {
            messages,
            limit: ledger.makes_writes_wait().then(Limit::new),
            ledger: Arc::new(ledger),
            process: Process::current()?,
            supply,
            #[cfg(feature = "tracing")]
            has_warned: AtomicBool::new(false),
            written_off: channel::unbounded(),
            is_closed: AtomicBool::new(false),
            has_time_limit: AtomicBool::new(false),
        })
    }

    /// Whether a record that came now would be refused, and why.
    #[inline]
    pub fn check_open(&self) -> Result<(), Refusal> {
        if !self.process.is_current() {
            Err(Refusal::Forked)
        } else if self.is_closed.load(SeqCst) {
            Err(Refusal::ShutDown)
        } else {
            Ok(())
        }
    }

    /// Says that the running thread is the one that calls the destination.
    pub fn drain_here(&self) {
        DRAINED.set(self);
    }

    /// Whether the caller is the destination, which must not wait for itself.
    pub fn is_drained_here(&self) -> bool {
        DRAINED.try_with(|drained| ptr::eq(drained.get(), self)) == Ok(true)
    }

    /// Adds a record to the backlog, and returns all ever admitted, or `None` if a cap drops it.
    #[inline]
    pub fn admit(&self, record: Amount) -> Result<Option<Amount>, Refusal> {
        match &self.limit {
            Some(limit) if !self.is_drained_here() => {
                limit.admit(&self.ledger, record).map(Some).ok_or(Refusal::ShutDown)
            }
            _ => Ok(self.ledger.admit(record)),
        }
    }

    /// Says that the backlog may have shrunk.
    pub fn made_room(&self) {
        if let Some(limit) = &self.limit {
            limit.nudge();
        }
    }

    /// Waits for the draining thread's reply, unless the backlog is written off first.
    pub fn wait_for<T>(&self, reply: &Receiver<T>) -> Result<T, Refusal> {
        let mut either = Select::new_biased();
        let replied = either.recv(reply);
        either.recv(&self.written_off.1);
        let selected = either.select();
        if selected.index() == replied {
            selected.recv(reply).map_err(|_| Refusal::ShutDown)
        } else {
            let Err(_) = selected.recv(&self.written_off.1);
            Err(Refusal::ShutDown)
        }
    }

    /// Refuses all later records, and those that wait at the cap.
    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
        self.messages.close();
        if let Some(limit) = &self.limit {
            limit.close();
        }
    }

    /// Gives up on the draining thread, which may be stuck, and ends every wait for it.
    pub fn write_off(&self) {
        self.close();
        self.ledger.write_off();
        self.written_off.0.close();
    }

    /// Says that the guard will decide when the destination has had long enough.
    pub fn set_time_limit(&self) {
        self.has_time_limit.store(true, SeqCst);
    }

    pub fn is_closed_without_limit(&self) -> bool {
        self.is_closed.load(SeqCst) && !self.has_time_limit.load(SeqCst)
    }
}

/// Why no thread would write a record.
#[derive(Clone, Copy)]
pub enum Refusal {
    ShutDown,
    Forked,
}

impl Refusal {
    pub fn text(self) -> &'static str {
        match self {
            Self::ShutDown => "the log sink has shut down",
            Self::Forked => "the log sink was started before a fork, and this child needs its own",
        }
    }
}

impl From<Refusal> for io::Error {
    fn from(refusal: Refusal) -> Self {
        Self::new(ErrorKind::BrokenPipe, refusal.text())
    }
}
