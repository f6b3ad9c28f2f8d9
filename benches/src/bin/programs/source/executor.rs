//! Tasks that only yield, on a small executor that uses its queues as async-executor does.
//!
//! A woken task goes to the global queue. A thread runs tasks from a bounded queue of its own. When
//! that is empty, and now and then besides, it takes half of the global queue, or else of another's.
//! Unlike async-executor's, its threads never sleep.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use super::{ConcurrentQueue, cores, total};

const TASKS: usize = 200;
const YIELDS: usize = 5000;

const LOCAL_CAPACITY: usize = 512;
const POLLS_BETWEEN_STEALS: u64 = 64;

type Tasks = ConcurrentQueue<Arc<Task>>;

static GLOBAL: Tasks = ConcurrentQueue::unbounded();

struct Task(Mutex<Pin<Box<dyn Future<Output = ()> + Send>>>);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        assert!(GLOBAL.push(self).is_ok());
    }
}

impl Task {
    fn poll(self: Arc<Self>) -> Poll<()> {
        let waker = Waker::from(self.clone());
        self.0.lock().expect("no task panics").as_mut().poll(&mut Context::from_waker(&waker))
    }
}

fn steal_half(from: &Tasks, to: &Tasks) {
    let count = from.len().div_ceil(2).min(LOCAL_CAPACITY - to.len());
    for task in from.try_iter().take(count) {
        assert!(to.push(task).is_ok(), "only its own thread fills a queue");
    }
}

/// Runs tasks until none is left. Returns how many polls it made.
fn serve(own: &Tasks, all: &[Tasks], unfinished: &AtomicUsize) -> u64 {
    let search = || {
        [&GLOBAL].into_iter().chain(all).find_map(|other| {
            steal_half(other, own);
            own.pop().ok()
        })
    };
    let mut polls = 0;
    while unfinished.load(SeqCst) > 0 {
        let Some(task) = own.pop().ok().or_else(search) else {
            thread::yield_now();
            continue;
        };
        if task.poll().is_ready() {
            unfinished.fetch_sub(1, SeqCst);
        }
        polls += 1;
        if polls % POLLS_BETWEEN_STEALS == 0 {
            steal_half(&GLOBAL, own);
        }
    }
    polls
}

fn yield_often() -> impl Future<Output = ()> {
    let mut yields = 0..YIELDS;
    poll_fn(move |context| {
        if yields.next().is_none() {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
}

pub fn run() {
    (0..TASKS).for_each(|_| Arc::new(Task(Mutex::new(Box::pin(yield_often())))).wake());
    let all = &Vec::from_iter((0..cores()).map(|_| Tasks::bounded(LOCAL_CAPACITY)));
    let unfinished = &AtomicUsize::new(TASKS);
    let polls = thread::scope(|scope| {
        total(all.iter().map(|own| scope.spawn(move || serve(own, all, unfinished))).collect())
    });
    assert_eq!(polls as usize, TASKS * (YIELDS + 1));
}
