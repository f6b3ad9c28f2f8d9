//! A publisher copies each event to an unbounded channel for each of four subscribers. Two of them
//! lag: they begin when half of the events are out, and work on each.

use std::hint::black_box;
use std::thread;

use super::channel::{Receiver, Sender, unbounded};
use super::work;

const EVENTS: u64 = 200_000;
const SLOW_STEPS: u32 = 100;

type Event = [u64; 8];

fn subscribe(events: Receiver<Event>, steps: u32) {
    let mut next = 0;
    for event in events {
        assert_eq!(event, [next; 8]);
        black_box(work(next, steps));
        next += 1;
    }
    assert_eq!(next, EVENTS);
}

pub fn run() {
    let publish = |subscribers: &[Sender<Event>], number| {
        subscribers.iter().for_each(|to| to.send([number; 8]).expect("it has subscribed"));
    };
    thread::scope(|scope| {
        let (senders, mut receivers): (Vec<_>, Vec<_>) = (0..4).map(|_| unbounded()).unzip();
        let lagging = receivers.split_off(2);
        receivers.into_iter().for_each(|events| _ = scope.spawn(|| subscribe(events, 0)));
        (0..EVENTS / 2).for_each(|number| publish(&senders, number));
        lagging.into_iter().for_each(|events| _ = scope.spawn(|| subscribe(events, SLOW_STEPS)));
        (EVENTS / 2..EVENTS).for_each(|number| publish(&senders, number));
    });
}
