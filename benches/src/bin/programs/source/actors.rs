//! Actors pass letters on to each other. Each has a mailbox, and stands in a run queue while that
//! has mail. There is a thread for each core.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::thread;

use super::{Queue, cores, sum_below, total};

const ACTORS: usize = 10_000;
const LETTERS: u64 = 40_000;
const HOPS: u64 = 25;

struct Letter {
    number: u64,
    hops: u64,
    /// A random number, which chooses the next actor.
    route: u64,
}

#[derive(Default)]
struct Actor {
    mailbox: Queue<Letter>,
    /// Whoever raises it from zero puts the actor in the run queue.
    unread: AtomicUsize,
}

struct System {
    actors: Vec<Actor>,
    runnable: Queue<usize>,
    arrived: AtomicU64,
}

impl System {
    fn post(&self, letter: Letter) {
        let route = letter.route.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        let to = (route >> 32) as usize % ACTORS;
        self.actors[to].mailbox.push(Letter { route, hops: letter.hops + 1, ..letter });
        if self.actors[to].unread.fetch_add(1, SeqCst) == 0 {
            self.runnable.push(to);
        }
    }

    /// Runs actors until every letter has arrived. Returns the sum of the numbers that did so here.
    fn serve(&self) -> u64 {
        let mut sum = 0;
        loop {
            let Some(id) = self.runnable.pop() else {
                if self.arrived.load(SeqCst) == LETTERS {
                    return sum;
                }
                thread::yield_now();
                continue;
            };
            let Actor { mailbox, unread } = &self.actors[id];
            let count = unread.load(SeqCst);
            for _ in 0..count {
                let letter = mailbox.pop().expect("a letter is counted after it is posted");
                if letter.hops < HOPS {
                    self.post(letter);
                } else {
                    sum += letter.number;
                    self.arrived.fetch_add(1, SeqCst);
                }
            }
            if unread.fetch_sub(count, SeqCst) > count {
                self.runnable.push(id);
            }
        }
    }
}

pub fn run() {
    let actors = (0..ACTORS).map(|_| Actor::default()).collect();
    let system = System { actors, runnable: Queue::new(), arrived: AtomicU64::new(0) };
    (0..LETTERS).for_each(|number| system.post(Letter { number, hops: 0, route: number }));
    let sum = thread::scope(|scope| {
        total((0..cores()).map(|_| scope.spawn(|| system.serve())).collect())
    });
    assert_eq!(sum, sum_below(LETTERS));
}
