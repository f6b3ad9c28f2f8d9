//! Four threads in a row write lines, parse them, hash the numbers, and check their order. Bounded
//! channels join them.

use std::hint::black_box;
use std::thread::{self, Scope};

use super::channel::{Receiver, bounded};
use super::work;

const LINES: u64 = 300_000;
const CAPACITY: usize = 256;

/// Starts a thread that sends on all of `items`.
fn stage<'a, T: Send + 'a>(
    scope: &'a Scope<'a, '_>,
    mut items: impl Iterator<Item = T> + Send + 'a,
) -> Receiver<T> {
    let (sender, receiver) = bounded(CAPACITY);
    scope.spawn(move || items.try_for_each(|item| sender.send(item).ok()));
    receiver
}

pub fn run() {
    let parse = |line: String| line.parse::<u64>().expect("a line is a number");
    let hash = |number| black_box((number, work(number, 50)));
    thread::scope(|scope| {
        let lines = stage(scope, (0..LINES).map(|number| number.to_string()));
        let numbers = stage(scope, lines.into_iter().map(parse));
        let hashed = stage(scope, numbers.into_iter().map(hash));
        assert!(hashed.into_iter().map(|(number, _)| number).eq(0..LINES));
    });
}
