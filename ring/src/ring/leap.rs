//! For the scheduler's tests: skips laps that no test has the time to run.

use super::Ring;
use crate::entry::State;
use crate::ticket::Endless;

impl Ring<Endless> {
    /// Leaves the ring as if the running threads had used `tickets` more, a whole number of laps.
    ///
    /// They must be between calls, and have made three laps since any other thread stalled. An
    /// entry older than two laps then belongs to a stalled thread, and stays as it is.
    pub(crate) fn leap(&self, tickets: u64) {
        let lap = self.entries().lap();
        assert_eq!(tickets % lap, 0);
        let (head, tail) = (self.head().load(), self.tail().load());
        let recent = head.ticket().minus(2 * lap);
        for offset in 0..lap {
            let written = self.entries().read(head.ticket().plus(offset)).as_written().ticket();
            if !written.precedes(recent) {
                let entry = self.entries().read(written.plus(tickets));
                let states = [State::Vacant, State::Tentative, State::Filled];
                let state = states.into_iter().find(|state| entry.is(*state));
                assert!(state.is_some_and(|state| entry.fill(entry.index(), state)));
            }
        }
        assert!(self.head().replace(head, head.plus(tickets)));
        assert!(self.tail().replace(tail, tail.plus(tickets)));
        let lapped = self.lapped.load();
        if !lapped.precedes(recent) {
            self.lapped.raise(lapped.plus(tickets));
        }
    }
}
