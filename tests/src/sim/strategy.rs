//! How the next thread is chosen.

use std::time::Duration;

use fastrand::Rng;
use wcq_sync::raw::Site;
use wcq_sync::raw::sim::{Hint, Step};

/// What happens next. Threads are numbered from 0 in the order of their spawning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// This thread makes its pending access, and runs up to its next.
    Run(usize),
    /// This thread enters the [handler](super::Threads::on_interrupt) before its pending access.
    Interrupt(usize),
    /// The oldest store in this thread's [buffer](super::buffer_stores) reaches memory.
    Drain(usize),
    /// [`Threads::run`](super::Threads::run) returns, leaving every thread where it is.
    Stop,
}

/// Picks a thread before each access. One that is seldom picked is slow; one never picked, frozen.
///
/// A closure from `&View` to [`Choice`] is a strategy.
pub trait Strategy {
    /// Picks among [`View::runnable`], which is not empty.
    fn pick(&mut self, view: &View) -> Choice;

    /// Hears of a thread's hint.
    fn hint(&mut self, _thread: usize, _hint: Hint) {}

    /// A thread's time, if the strategy keeps any. Without a clock, pauses end at once.
    fn time(&self, _thread: usize) -> Option<Duration> {
        None
    }
}

impl<F: FnMut(&View) -> Choice> Strategy for F {
    fn pick(&mut self, view: &View) -> Choice {
        self(view)
    }
}

/// One simulated thread, as a strategy sees it.
#[derive(Clone, Copy, Debug, Default)]
pub struct ThreadState {
    /// The access that it makes when next picked; `None` once it has finished.
    pub pending: Option<Step>,
    /// How many accesses it has made.
    pub steps: u64,
    /// The `reached` mark that it has passed since its last access, if any.
    pub mark: Option<&'static str>,
    /// How many interrupt handlers it is inside.
    pub depth: u32,
    /// How many stores wait in its buffer.
    pub buffered: usize,
}

impl ThreadState {
    /// Whether its next access is the one with this name.
    pub fn is_at(&self, site: Site) -> bool {
        self.pending.is_some_and(|step| step.site == Some(site))
    }
}

/// All simulated threads.
#[derive(Debug, Default)]
pub struct View {
    /// Every thread, by number.
    pub threads: Vec<ThreadState>,
    /// The threads that have not finished, in ascending order.
    pub runnable: Vec<usize>,
    /// The thread that ran last, unless it has finished.
    pub last: Option<usize>,
}

impl View {
    /// Whether `thread` has not finished.
    pub fn is_runnable(&self, thread: usize) -> bool {
        self.threads[thread].pending.is_some()
    }

    /// Any runnable thread.
    pub fn any(&self, rng: &mut Rng) -> usize {
        self.runnable[rng.usize(..self.runnable.len())]
    }
}

/// Runs each thread to its end, lowest number first.
#[derive(Debug)]
pub struct InOrder;

impl Strategy for InOrder {
    fn pick(&mut self, view: &View) -> Choice {
        Choice::Run(view.runnable[0])
    }
}

/// Runs random threads for random stretches.
#[derive(Debug)]
pub struct Bursts {
    rng: Rng,
    mean: u32,
}

impl Bursts {
    /// Stretches last `mean` steps on average. With 1, each step is a uniform choice.
    pub fn new(rng: Rng, mean: u32) -> Self {
        Self { rng, mean }
    }
}

impl Strategy for Bursts {
    fn pick(&mut self, view: &View) -> Choice {
        let stay = view.last.filter(|_| self.rng.u32(..self.mean) != 0);
        Choice::Run(stay.unwrap_or_else(|| view.any(&mut self.rng)))
    }
}
