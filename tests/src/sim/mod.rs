//! A deterministic scheduler that runs the shipped code one shared access at a time.
//!
//! Simulated threads are coroutines on the test's own thread. Before each access a [`Strategy`]
//! picks who goes next, so a run is a function of its seed.
//!
//! ```ignore
//! sim::for_each_seed(1000, |rng| {
//!     sim::simulate(|| {
//!         let queue = sim::Shared::new(Queue::new());
//!         let mut threads = sim::Threads::new();
//!         threads.spawn(|| queue.push(1));
//!         threads.spawn(|| drop(queue.pop()));
//!         threads.run(&mut sim::Bursts::new(rng.fork(), 10));
//!     })
//! });
//! ```
//!
//! A run fails on an access to dead memory, a bad free, a leak, or too many steps.

mod buffer;
mod coherence;
mod coverage;
mod heap;
mod schedule;
mod seeds;
mod strategy;
mod threads;
mod workload;
mod world;

pub use fastrand::Rng;
pub use wcq_sync::raw::Site;
pub use wcq_sync::raw::sim::{Access, Hint, Step};

pub use self::buffer::{buffer_stores, drain_all};
pub use self::coherence::{Cores, MAX_CORES, Machine, transfers};
pub use self::coverage::{assert_marks_reached, coverage, slow_paths, times_reached};
pub use self::heap::{Memory, Reuse, memory, set_reuse};
pub use self::schedule::Schedule;
pub use self::seeds::{for_each_seed, is_full_run};
pub use self::strategy::{Bursts, Choice, InOrder, Strategy, ThreadState, View};
pub use self::threads::Threads;
pub use self::workload::{Log, Mix, one_of, race, race_with, ring_tuning};
pub use self::world::{
    Cost, Shared, exit_thread, measure, now, occupy_records, own_steps, respawn_thread,
    set_step_cap, simulate, step, time, unobserved, with_allocations, work,
};
