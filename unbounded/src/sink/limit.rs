//! Waiting at the cap, in a sink that is not lossy.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::stats::{Amount, Ledger};
use crate::channel::{self, Receiver, Sender};

/// The writes that wait for the backlog to shrink. One at a time tries for room, and new writes
/// wait behind it, so short records cannot keep a long one out.
pub struct Limit {
    waiting: AtomicUsize,
    turn: Mutex<()>,
    nudge: Sender<()>,
    nudged: Receiver<()>,
}

impl Limit {
    pub fn new() -> Self {
        let (nudge, nudged) = channel::bounded(1);
        Self { waiting: AtomicUsize::new(0), turn: Mutex::new(()), nudge, nudged }
    }

    /// As [`Ledger::admit`], but waits for room. `None` means that the sink has closed.
    #[inline]
    pub fn admit(&self, ledger: &Ledger, record: Amount) -> Option<Amount> {
        let at_once = if self.waiting.load(SeqCst) == 0 { ledger.admit(record) } else { None };
        at_once.or_else(|| self.wait(ledger, record))
    }

    #[cold]
    fn wait(&self, ledger: &Ledger, record: Amount) -> Option<Amount> {
        if self.waiting.fetch_add(1, SeqCst) > 0 {
            // This write's own try may have hidden the room from the one whose turn it is.
            self.nudge();
        }
        let _turn = self.turn.lock();
        let mut admitted = ledger.admit(record);
        while admitted.is_none() && self.nudged.recv().is_ok() {
            admitted = ledger.admit(record);
        }
        self.waiting.fetch_sub(1, SeqCst);
        admitted
    }

    /// Says that there may be room.
    pub fn nudge(&self) {
        if self.waiting.load(SeqCst) > 0 {
            let _ = self.nudge.try_send(());
        }
    }

    /// Ends every wait.
    pub fn close(&self) {
        self.nudge.close();
    }
}
