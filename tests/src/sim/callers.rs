//! Thread records for the tests of one layer, dealt with no steps and no barriers.

use std::cell::RefCell;
use std::mem::{self, ManuallyDrop};

use wcq_sync::raw::{Caller, Hold, MAX_THREADS, Peers, Register, Registry, Tally};

use super::world::unobserved;

type Held<S> = Hold<'static, Register<S, ()>>;

/// A set of records. A call gets the one that was given back last, or else a new one.
pub struct Callers<S: Default + AsRef<Tally> + 'static> {
    idle: RefCell<Vec<Held<S>>>,
    onlooker: Held<S>,
    registry: Box<Registry<S, ()>>,
}

/// One call's record.
pub struct Entered<'a, S: Default + AsRef<Tally> + 'static>(&'a Callers<S>, ManuallyDrop<Held<S>>);

impl<S: Default + AsRef<Tally>> Callers<S> {
    /// One record, which no call gets.
    #[expect(clippy::new_without_default, reason = "it needs a running simulation")]
    pub fn new() -> Self {
        let registry = Box::new(Registry::try_new(MAX_THREADS).expect("there is memory"));
        Self { idle: RefCell::default(), onlooker: Self::borrow(&registry), registry }
    }

    fn borrow(registry: &Registry<S, ()>) -> Held<S> {
        unobserved(|| {
            let hold = registry.enter_exclusive();
            hold.caller();
            // SAFETY: only the lifetime changes. The holds are dropped before the registry.
            unsafe { mem::transmute::<Hold<'_, _>, Held<S>>(hold) }
        })
    }

    /// A record for one call.
    pub fn enter(&self) -> Entered<'_, S> {
        let idle = self.idle.borrow_mut().pop();
        Entered(self, ManuallyDrop::new(idle.unwrap_or_else(|| Self::borrow(&self.registry))))
    }

    /// All records.
    pub fn peers(&self) -> &Peers<S> {
        self.onlooker.caller().peers()
    }
}

impl<S: Default + AsRef<Tally>> Entered<'_, S> {
    /// The record as the protocols see it.
    pub fn caller(&self) -> Caller<'_, S> {
        self.1.caller()
    }
}

impl<S: Default + AsRef<Tally>> Drop for Entered<'_, S> {
    fn drop(&mut self) {
        // SAFETY: not used again.
        self.0.idle.borrow_mut().push(unsafe { ManuallyDrop::take(&mut self.1) });
    }
}
