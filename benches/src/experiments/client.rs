//! One thread's use of a queue, with each value entered in its ledger.

use wcq_sync::raw::spin_loop;

use crate::contenders::Contender;
use crate::delivery::{self, Latest, Ledger, MAX_THREADS};
use crate::team;
use crate::trial::Failure;
use crate::value::Value;

pub struct Client<'a, Q: Contender> {
    queue: &'a Q,
    local: Q::Local<'a>,
    /// Apart from the ledger, so that the ledger can stay in registers.
    latest: &'a mut Latest,
    pub ledger: Ledger,
}

impl<'a, Q: Contender> Client<'a, Q> {
    #[inline(always)]
    pub fn new(queue: &'a Q, thread: usize, latest: &'a mut Latest) -> Self {
        Self { queue, local: queue.local(), latest, ledger: Ledger::new(thread) }
    }

    pub fn finish(self) -> Ledger {
        self.ledger
    }

    /// Returns whether the queue had room.
    #[inline(always)]
    pub fn try_push(&mut self) -> bool {
        let pushed = self.queue.push(&mut self.local, Value::new(self.ledger.next_id()));
        self.ledger.sent(pushed.into());
        pushed
    }

    #[inline(always)]
    pub fn push(&mut self) {
        let mut waiting = Waiting::default();
        while !self.try_push() {
            waiting.wait();
        }
    }

    /// Returns whether the queue had a value.
    #[inline(always)]
    pub fn try_pop(&mut self) -> bool {
        let Some(value) = self.queue.pop(&mut self.local) else { return false };
        self.ledger.received(value.id(), self.latest);
        true
    }

    /// Pops from a queue that must hold a value.
    #[inline(always)]
    pub fn pop(&mut self) {
        if !self.try_pop() {
            self.ledger.missed();
        }
    }

    #[inline(always)]
    pub fn push_batch(&mut self, count: u64) {
        let first = self.ledger.next_id();
        self.queue.push_batch(first..first + count);
        self.ledger.sent(count);
    }

    /// Returns whether the queue had any value.
    #[inline(always)]
    pub fn pop_batch(&mut self, buffer: &mut Vec<Q::Value>, max: usize) -> bool {
        self.queue.pop_batch(buffer, max);
        let any = !buffer.is_empty();
        buffer.drain(..).for_each(|value| self.ledger.received(value.id(), self.latest));
        any
    }
}

/// Drains the queue, and checks that it delivered everything.
pub fn settle<Q: Contender>(queue: &Q, mut ledgers: Vec<Ledger>) -> Result<(), Failure> {
    if Q::DELIVERS {
        let mut latest = Latest::default();
        let mut client = Client::new(queue, MAX_THREADS, &mut latest);
        while client.try_pop() {}
        ledgers.push(client.ledger);
        delivery::audit(&ledgers)?;
    }
    Ok(())
}

/// How a thread waits at an empty or full queue: it spins a little, then gives up its core.
#[derive(Default)]
pub struct Waiting(u32);

impl Waiting {
    #[inline]
    pub fn wait(&mut self) {
        self.0 += 1;
        if self.0 < 64 { spin_loop() } else { team::yield_now() }
    }
}
