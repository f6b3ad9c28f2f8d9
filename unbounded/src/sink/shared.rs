//! What a sink's writers, guard and threads have in common.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::fork::Process;
use super::record::Message;
use super::stats::Ledger;
use super::supply::Supply;
use crate::channel::Sender;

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
    is_closed: AtomicBool,
    has_time_limit: AtomicBool,
}

impl Shared {
    pub fn new(messages: Sender<Message>, ledger: Ledger, supply: Supply) -> io::Result<Self> {
        Ok(Self {
            messages,
            ledger: Arc::new(ledger),
            process: Process::current()?,
            supply,
            #[cfg(feature = "tracing")]
            has_warned: AtomicBool::new(false),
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

    /// Refuses all later records.
    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
        self.messages.close();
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
