//! Simulated threads, each a coroutine.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem;
use std::ptr::NonNull;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use wcq_sync::raw::Site;

use super::strategy::{Choice, Strategy, ThreadState, View};
use super::world::{self, MAX_THREADS, world};

const STACK_BYTES: usize = 256 << 10;

thread_local! {
    static STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// Why a thread gives control back.
pub(super) enum Pause {
    /// It has come to its first access.
    Ready,
    /// The strategy chose something other than this thread.
    Chose(Choice),
    /// It broke a rule.
    Failed(String),
}

pub(super) type Exit = Yielder<Choice, Pause>;

/// A group of simulated threads. A simulation has one group at a time.
///
/// Threads that have not finished when it is dropped are frozen for good: their destructors never
/// run, [`Shared`](super::Shared) values are forgotten, and leaks are not checked.
pub struct Threads<'a> {
    coroutines: Vec<Coroutine<Choice, Pause, ()>>,
    handler: Option<Box<dyn Fn(usize) + 'a>>,
    borrows: PhantomData<fn(&'a ()) -> &'a ()>,
}

impl<'a> Threads<'a> {
    /// No threads yet.
    #[expect(clippy::new_without_default, reason = "it claims the running simulation")]
    pub fn new() -> Self {
        assert!(!world().has_threads.replace(true), "a simulation has one `Threads` at a time");
        Self { coroutines: Vec::new(), handler: None, borrows: PhantomData }
    }

    /// Adds a thread, runs it up to its first access, and returns its number.
    ///
    /// When `body` returns, the thread exits and gives its record back.
    pub fn spawn(&mut self, body: impl FnOnce() + 'a) -> usize {
        let (world, id) = (world(), self.coroutines.len());
        assert!(id < MAX_THREADS, "too many simulated threads");
        let stack = STACKS.with_borrow_mut(Vec::pop);
        let stack = stack.unwrap_or_else(|| DefaultStack::new(STACK_BYTES).expect("a stack"));
        world.locals[id].reset();
        world.view.borrow_mut().threads.push(ThreadState::default());
        world.view.borrow_mut().runnable.push(id);
        let main = move |exit: &Exit, _| {
            world.locals[id].exit.set(Some(NonNull::from(exit)));
            body();
            world::exit_thread();
        };
        // SAFETY: the coroutine is resumed only through `self`, which `'a` outlives.
        self.coroutines.push(unsafe { Coroutine::with_stack_unchecked(stack, main) });
        self.resume(id, Choice::Run(id));
        id
    }

    /// Sets what [`Choice::Interrupt`] runs, as a signal handler would. It gets the thread's number.
    pub fn on_interrupt(&mut self, handler: impl Fn(usize) + 'a) {
        assert!(self.handler.is_none(), "there is a handler already");
        let handler = NonNull::from(&**self.handler.insert(Box::new(handler)));
        // SAFETY: only the lifetime changes, and `drop` takes the pointer back.
        world().handler.set(Some(unsafe {
            mem::transmute::<NonNull<dyn Fn(usize) + 'a>, NonNull<dyn Fn(usize)>>(handler)
        }));
    }

    /// Runs until all threads have finished, and returns true, or until the strategy stops.
    ///
    /// It can be called again, with another strategy or more threads.
    pub fn run(&mut self, strategy: &mut dyn Strategy) -> bool {
        let world = world();
        // SAFETY: only the lifetime changes, and the pointer is taken back below or by `drop`.
        world.strategy.set(Some(unsafe {
            mem::transmute::<NonNull<dyn Strategy + '_>, NonNull<dyn Strategy>>(strategy.into())
        }));
        let mut chosen = None;
        while !world.view.borrow().runnable.is_empty() {
            match chosen.or_else(|| world.pick()).expect("there is a strategy") {
                choice @ (Choice::Run(id) | Choice::Interrupt(id)) => {
                    chosen = self.resume(id, choice);
                }
                Choice::Stop => break,
                Choice::Drain(_) => unreachable!("the world drains stores as it picks"),
            }
        }
        world.strategy.set(None);
        world.view.borrow().runnable.is_empty()
    }

    /// Runs one thread alone until `is_there` says so. Returns false if it finished first.
    pub fn run_until(&mut self, id: usize, mut is_there: impl FnMut(&ThreadState) -> bool) -> bool {
        self.run(&mut |view: &View| {
            let goes_on = view.is_runnable(id) && !is_there(&view.threads[id]);
            if goes_on { Choice::Run(id) } else { Choice::Stop }
        });
        self.view(|view| view.is_runnable(id))
    }

    /// Runs one thread alone up to its next access with this name.
    ///
    /// # Panics
    /// If it finishes first.
    #[track_caller]
    pub fn run_to(&mut self, id: usize, site: Site) {
        assert!(self.run_until(id, |thread| thread.is_at(site)), "{id} never came to {site:?}");
    }

    /// Has one thread make one access, unless it has finished.
    pub fn step(&mut self, id: usize) {
        let before = self.view(|view| view.threads[id].steps);
        self.run_until(id, |thread| thread.steps > before);
    }

    /// Runs `body` with these threads hidden from every strategy.
    pub fn holding<R>(&mut self, held: &[usize], body: impl FnOnce(&mut Self) -> R) -> R {
        let mut view = world().view.borrow_mut();
        let steps: Vec<_> = held.iter().map(|id| view.threads[*id].pending.take()).collect();
        view.runnable.retain(|id| !held.contains(id));
        view.last = None;
        drop(view);
        let result = body(self);
        let View { threads, runnable, .. } = &mut *world().view.borrow_mut();
        held.iter().zip(steps).for_each(|(id, step)| threads[*id].pending = step);
        *runnable = (0..threads.len()).filter(|id| threads[*id].pending.is_some()).collect();
        result
    }

    /// Looks at the threads between runs.
    pub fn view<R>(&self, look: impl FnOnce(&View) -> R) -> R {
        look(&world().view.borrow())
    }

    /// Runs a thread until it pauses. Returns the strategy's next choice, if that is known.
    fn resume(&mut self, id: usize, choice: Choice) -> Option<Choice> {
        let world = world();
        world.running.set(id);
        let result = self.coroutines[id].resume(choice);
        world.running.set(world::MAIN);
        match result {
            CoroutineResult::Yield(Pause::Ready) => None,
            CoroutineResult::Yield(Pause::Chose(choice)) => Some(choice),
            CoroutineResult::Yield(Pause::Failed(why)) => panic!("thread {id}: {why}"),
            CoroutineResult::Return(()) => {
                let mut view = world.view.borrow_mut();
                view.threads[id].pending = None;
                view.threads[id].steps = world.locals[id].steps.get();
                view.runnable.retain(|other| *other != id);
                view.last = None;
                None
            }
        }
    }
}

impl Drop for Threads<'_> {
    fn drop(&mut self) {
        let world = world();
        world.running.set(world::MAIN);
        world.strategy.set(None);
        world.handler.set(None);
        world.has_threads.set(false);
        let mut view = world.view.borrow_mut();
        view.threads.clear();
        view.runnable.clear();
        view.last = None;
        for mut coroutine in self.coroutines.drain(..) {
            if !coroutine.done() {
                world.has_frozen.set(true);
                // SAFETY: nothing that points into the stack is used again in this simulation.
                unsafe { coroutine.force_reset() };
            }
            STACKS.with_borrow_mut(|stacks| stacks.push(coroutine.into_stack()));
        }
    }
}
