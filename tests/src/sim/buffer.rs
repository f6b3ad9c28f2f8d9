//! Store buffers, as x86-64 has them.
//!
//! A store weaker than `SeqCst` waits in its thread's buffer, where only that thread's loads see it.
//! Stores leave oldest first: one when the strategy says [`Drain`](super::Choice::Drain), and all
//! before their thread's next barrier.

use std::cell::RefCell;
use std::collections::VecDeque;

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::sim::{Access, Step, Store};

use super::world::{World, world};

#[derive(Default)]
pub(super) struct StoreBuffer(RefCell<VecDeque<Store>>);

impl StoreBuffer {
    pub fn len(&self) -> usize {
        self.0.borrow().len()
    }

    pub fn clear(&self) {
        self.0.borrow_mut().clear();
    }

    pub fn push(&self, store: Store) {
        self.0.borrow_mut().push_back(store);
    }

    pub fn newest(&self, address: usize) -> Option<Store> {
        self.0.borrow().iter().rfind(|store| store.address() == address).copied()
    }
}

/// Whether the step waits for its thread's buffer to drain. No load does.
pub(super) fn is_barrier(step: Step) -> bool {
    match step.access {
        Access::CompareExchange | Access::Update => true,
        Access::Store | Access::Fence => step.order == SeqCst,
        Access::Load | Access::Read(_) | Access::Write(_) => false,
    }
}

impl World {
    pub fn drain_oldest(&self, id: usize) {
        let buffer = &self.locals[id].buffer;
        let store = buffer.0.borrow_mut().pop_front().expect("the thread has a store to drain");
        if let Some(state) = self.view.borrow_mut().threads.get_mut(id) {
            state.buffered = buffer.len();
        }
        if self.heap.borrow().is_dead(store.address()) {
            return self.fail("use after free: a buffered store".into());
        }
        // SAFETY: it is alive, and all simulated threads share one real thread.
        unsafe { store.commit() };
    }

    #[inline]
    pub fn drain(&self, id: usize) {
        (0..self.locals[id].buffer.len()).for_each(|_| self.drain_oldest(id));
    }
}

/// Gives each spawned thread a store buffer, for the rest of this simulation.
pub fn buffer_stores() {
    world().buffers_stores.set(true);
}

/// Drains every buffer, so that all calls that have ended happen before whatever comes next.
pub fn drain_all() {
    let threads = world().view.borrow().threads.len();
    (0..threads).for_each(|id| world().drain(id));
}
