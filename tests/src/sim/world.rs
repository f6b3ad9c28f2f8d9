//! One real thread's simulation: its clock, its threads' storage, and the hooks that the core calls.

use std::alloc::Layout;
use std::cell::{Cell, RefCell, UnsafeCell};
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::ptr::{self, NonNull};
use std::thread;
use std::time::Duration;

use wcq_hazard::raw::{Pool, ThreadSlot};
use wcq_sync::raw::Site;
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::sim::{self as hooks, Access, Hint, Scheduler, Step, Store};

use super::buffer::{self, StoreBuffer};
use super::coverage;
use super::heap::Heap;
use super::strategy::{Choice, Strategy, View};
use super::threads::{Exit, Pause};

pub(super) const MAX_THREADS: usize = 1024;

/// The number of the thread that called [`simulate`]. It runs alone, between runs of the others.
pub(super) const MAIN: usize = MAX_THREADS;

/// What a strategy that keeps time charges for a reading of the clock, and for an allocation.
const LIBRARY_CALL: Hint = Hint::Work(Duration::from_nanos(20));

const DEFAULT_STEP_CAP: u64 = 10_000_000;

type Handler = dyn Fn(usize);

/// What belongs to one simulated thread.
#[derive(Default)]
pub(super) struct Local {
    slot: UnsafeCell<ThreadSlot>,
    pub exit: Cell<Option<NonNull<Exit>>>,
    pub steps: Cell<u64>,
    pub buffer: StoreBuffer,
    mark: Cell<Option<&'static str>>,
    site: Cell<Option<Site>>,
    depth: Cell<u32>,
    /// The time of the first access under the innermost [`measure`].
    first_access: Cell<Option<u64>>,
    allocations_left: Cell<Option<u64>>,
}

impl Local {
    pub fn reset(&self) {
        self.renew_slot();
        self.exit.set(None);
        self.steps.set(0);
        self.buffer.clear();
        self.mark.set(None);
        self.site.set(None);
        self.depth.set(0);
        self.first_access.set(None);
        self.allocations_left.set(None);
    }

    fn renew_slot(&self) {
        // SAFETY: the core borrows a slot only between two accesses, and never across our code.
        unsafe { self.slot.get().write(ThreadSlot::default()) }
    }
}

pub(super) struct World {
    pub heap: RefCell<Heap>,
    pub view: RefCell<View>,
    pub locals: Box<[Local]>,
    /// A run that failed leaves it with memory of the simulated heap, so it is never dropped.
    pool: Box<UnsafeCell<ManuallyDrop<Pool>>>,
    pub running: Cell<usize>,
    pub strategy: Cell<Option<NonNull<dyn Strategy>>>,
    pub handler: Cell<Option<NonNull<Handler>>>,
    pub has_threads: Cell<bool>,
    pub has_frozen: Cell<bool>,
    pub buffers_stores: Cell<bool>,
    now: Cell<u64>,
    step_cap: Cell<u64>,
    is_observed: Cell<bool>,
}

thread_local! {
    static OWNER: World = World::new();
    static ACTIVE: Cell<Option<&'static World>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn world() -> &'static World {
    ACTIVE.get().expect("this needs a running `simulate`")
}

impl World {
    fn new() -> Self {
        Self {
            heap: RefCell::new(Heap::new()),
            view: RefCell::default(),
            locals: (0..=MAIN).map(|_| Local::default()).collect(),
            pool: Box::new(UnsafeCell::new(ManuallyDrop::new(Pool::new()))),
            running: Cell::new(MAIN),
            strategy: Cell::new(None),
            handler: Cell::new(None),
            has_threads: Cell::new(false),
            has_frozen: Cell::new(false),
            buffers_stores: Cell::new(false),
            now: Cell::new(0),
            step_cap: Cell::new(0),
            is_observed: Cell::new(true),
        }
    }

    fn reset(&self) {
        self.heap.borrow_mut().reset();
        // SAFETY: nothing of the last simulation is used again. Its heap is gone, so nothing is dropped.
        unsafe { self.pool.get().write(ManuallyDrop::new(Pool::new())) };
        self.locals[MAIN].reset();
        self.has_frozen.set(false);
        self.buffers_stores.set(false);
        self.now.set(0);
        self.step_cap.set(DEFAULT_STEP_CAP);
        self.is_observed.set(true);
    }

    #[inline]
    fn local(&self) -> &Local {
        &self.locals[self.running.get()]
    }

    #[inline]
    pub fn pick(&self) -> Option<Choice> {
        // SAFETY: `Threads::run` holds the strategy exclusively while the pointer is set.
        let strategy = unsafe { self.strategy.get()?.as_mut() };
        self.is_observed.set(false);
        let choice = loop {
            let choice = strategy.pick(&self.view.borrow());
            match choice {
                Choice::Drain(id) => self.drain_oldest(id),
                _ => break choice,
            }
        };
        self.is_observed.set(true);
        Some(choice)
    }

    /// Asks the strategy about the running thread, if that is one of its.
    fn ask<R>(&self, ask: impl FnOnce(&mut dyn Strategy, usize) -> R) -> Option<R> {
        let id = Some(self.running.get()).filter(|id| *id != MAIN && self.is_observed.get())?;
        // SAFETY: as in `pick`, during which nothing is observed.
        Some(ask(unsafe { self.strategy.get()?.as_mut() }, id))
    }

    /// Lets others run until the strategy picks this thread to make `step`.
    #[inline]
    fn await_choice(&self, id: usize, local: &Local, exit: &Exit, step: Step) {
        loop {
            let mut view = self.view.borrow_mut();
            view.last = Some(id);
            let state = &mut view.threads[id];
            state.pending = Some(step);
            state.steps = local.steps.get();
            state.mark = local.mark.take();
            state.depth = local.depth.get();
            state.buffered = local.buffer.len();
            drop(view);
            let choice = match self.pick() {
                Some(choice @ (Choice::Run(to) | Choice::Interrupt(to))) if to == id => choice,
                Some(choice) => exit.suspend(Pause::Chose(choice)),
                None => exit.suspend(Pause::Ready),
            };
            if choice == Choice::Run(id) {
                return;
            }
            self.interrupt(id, local);
        }
    }

    #[cold]
    fn interrupt(&self, id: usize, local: &Local) {
        let handler = self.handler.get().expect("an interrupt needs a handler");
        let (first_access, allocations) =
            (local.first_access.take(), local.allocations_left.take());
        local.depth.update(|depth| depth + 1);
        // The kernel's own locked instructions lie on both sides of a handler.
        self.drain(id);
        // SAFETY: `Threads` owns the handler while the pointer is set.
        unsafe { handler.as_ref()(id) };
        self.drain(id);
        local.depth.update(|depth| depth - 1);
        local.first_access.set(first_access);
        local.allocations_left.set(allocations);
    }

    /// Ends the simulation. A simulated thread is left as it stands, since its state is suspect.
    #[cold]
    pub fn fail(&self, why: String) {
        match self.local().exit.get() {
            // SAFETY: the running coroutine's own.
            Some(exit) => drop(unsafe { exit.as_ref() }.suspend(Pause::Failed(why))),
            None => panic!("{why}"),
        }
    }
}

// SAFETY: the world owns both, and renews them only between calls.
unsafe impl Scheduler for World {
    fn step(&self, mut step: Step) {
        let (id, local) = (self.running.get(), self.local());
        step.site = local.site.take();
        let is_observed = self.is_observed.get() && !thread::panicking();
        if let Some(exit) = local.exit.get().filter(|_| is_observed) {
            // SAFETY: the running coroutine's own.
            self.await_choice(id, local, unsafe { exit.as_ref() }, step);
        }
        if buffer::is_barrier(step) {
            self.drain(id);
        }
        if !is_observed {
            return;
        }
        let now = self.now.get() + 1;
        self.now.set(now);
        local.steps.update(|steps| steps + 1);
        local.first_access.update(|first| first.or(Some(now)));
        if self.heap.borrow().is_dead(step.address) {
            self.fail(format!("use after free: {:?} at {}", step.access, step.location));
        }
        if now > self.step_cap.get() {
            self.fail(format!("livelock: still running after {now} steps, at {}", step.location));
        }
    }

    fn before_outermost(&self) {
        if self.handler.get().is_some() {
            step();
        }
    }

    fn about_to(&self, site: Site) {
        self.local().site.set(Some(site));
    }

    fn buffer(&self, store: Store) -> bool {
        let waits = self.buffers_stores.get() && self.running.get() != MAIN;
        if waits {
            self.local().buffer.push(store);
        }
        waits
    }

    fn newest_store(&self, address: usize) -> Option<Store> {
        self.local().buffer.newest(address)
    }

    fn hint(&self, hint: Hint) {
        self.ask(|strategy, id| strategy.hint(id, hint));
    }

    fn clock(&self) -> Option<Duration> {
        self.hint(LIBRARY_CALL);
        time()
    }

    fn reached(&self, branch: &'static str) {
        self.local().mark.set(Some(branch));
        coverage::record(branch);
    }

    fn allocate(&self, layout: Layout) -> *mut u8 {
        let left = &self.local().allocations_left;
        if left.get() == Some(0) {
            return ptr::null_mut();
        }
        left.update(|left| left.map(|left| left - 1));
        self.hint(LIBRARY_CALL);
        // Building a segment writes each of its lines, at 2 ns a line.
        self.hint(Hint::Work(Duration::from_nanos(layout.size() as u64 / 32)));
        self.heap.borrow_mut().allocate(layout)
    }

    fn deallocate(&self, block: *mut u8, layout: Layout) {
        // A thread's stores come before its own free.
        self.drain(self.running.get());
        let freed = self.heap.borrow_mut().deallocate(block.addr(), layout);
        if let Err(why) = freed
            && !thread::panicking()
        {
            self.fail(why);
        }
    }

    fn thread_slot(&self) -> NonNull<()> {
        NonNull::from(&self.local().slot).cast()
    }

    fn pool(&self) -> NonNull<()> {
        NonNull::from(&*self.pool).cast()
    }
}

/// Runs `body` in a fresh simulation, and then checks that it freed all that it allocated.
///
/// `body` is itself a simulated thread, with a record of its own if it makes calls.
/// Queues must be made and dropped inside it.
pub fn simulate<R>(body: impl FnOnce() -> R) -> R {
    struct Uninstall;

    impl Drop for Uninstall {
        fn drop(&mut self) {
            hooks::install(None);
            world().has_frozen.update(|frozen| frozen || thread::panicking());
            ACTIVE.set(None);
        }
    }

    assert!(ACTIVE.get().is_none(), "simulations do not nest");
    // SAFETY: the world lives as long as this thread, and `Uninstall` ends every use of it.
    let world: &'static World = OWNER.with(|world| unsafe { &*ptr::from_ref(world) });
    world.reset();
    ACTIVE.set(Some(world));
    hooks::install(Some(world));
    let _uninstall = Uninstall;
    let result = body();
    unobserved(|| {
        exit_thread();
        // SAFETY: every thread has ended, or is frozen for good.
        unsafe {
            Pool::free_records();
            **world.pool.get() = Pool::new();
        }
    });
    let leaks = world.heap.borrow().leaks();
    assert!(leaks.is_empty() || world.has_frozen.get(), "leaked {leaks:?}");
    result
}

/// Fails this simulation once all threads together have made `cap` steps. The default is 10 million.
pub fn set_step_cap(cap: u64) {
    world().step_cap.set(cap);
}

/// How many steps all threads have made.
pub fn now() -> u64 {
    world().now.get()
}

/// The running thread's time, under a strategy that keeps any.
pub fn time() -> Option<Duration> {
    world().ask(|strategy, id| strategy.time(id))?
}

/// Has the running thread compute for so long.
pub fn work(length: Duration) {
    world().hint(Hint::Work(length));
}

/// How many steps the running thread has made.
pub fn own_steps() -> u64 {
    world().local().steps.get()
}

/// A step that accesses nothing, at which other threads may run.
#[track_caller]
pub fn step() {
    let world = world();
    let address = ptr::from_ref(world).addr();
    let location = Location::caller();
    world.step(Step { address, access: Access::Load, order: SeqCst, site: None, location });
}

/// Runs `body` at one instant: its accesses are not steps.
pub fn unobserved<R>(body: impl FnOnce() -> R) -> R {
    let was_observed = world().is_observed.replace(false);
    let result = body();
    world().is_observed.set(was_observed);
    result
}

/// When a call ran, and what it took.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// The time of its first step.
    pub start: u64,
    /// The time of its last step.
    pub end: u64,
    /// Its own steps, with those of any handler that interrupted it.
    pub steps: u64,
}

/// Runs `call` on the running thread, and measures it.
pub fn measure<R>(call: impl FnOnce() -> R) -> (R, Cost) {
    let local = world().local();
    let (outer, before) = (local.first_access.take(), local.steps.get());
    let result = call();
    let (first, end) = (local.first_access.get(), now());
    local.first_access.set(outer.or(first));
    (result, Cost { start: first.unwrap_or(end), end, steps: local.steps.get() - before })
}

/// Runs `body` with the running thread's allocations failing after the first `granted`.
pub fn with_allocations<R>(granted: u64, body: impl FnOnce() -> R) -> R {
    let left = &world().local().allocations_left;
    let outer = left.replace(Some(granted));
    let result = body();
    left.set(outer);
    result
}

/// Begins the running thread's exit. Its later calls are like those of thread-local destructors.
pub fn exit_thread() {
    wcq_hazard::raw::exit_thread();
    world().drain(world().running.get());
}

/// Has the threads of other queues take the records below this number, but for the spares.
pub fn occupy_records(below: u32) {
    unobserved(|| Pool::occupy(below));
}

/// Ends the running thread, between calls, and goes on as a new one.
pub fn respawn_thread() {
    exit_thread();
    world().local().renew_slot();
}

/// A value that threads share. It is forgotten, not dropped, if one of them failed or is frozen.
#[derive(Debug)]
pub struct Shared<T>(ManuallyDrop<T>);

impl<T> Shared<T> {
    /// Wraps `value`.
    pub fn new(value: T) -> Self {
        Self(ManuallyDrop::new(value))
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Shared<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if !thread::panicking() && !world().has_frozen.get() {
            // SAFETY: not used again.
            unsafe { ManuallyDrop::drop(&mut self.0) }
        }
    }
}
