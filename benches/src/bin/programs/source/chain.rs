//! Numbers pass along a chain of tokio's tasks, each of which adds one. The channels between them hold
//! one message, so most calls wait.

use tokio::runtime::Runtime;

use super::task_channel::{Receiver, bounded};
use super::{recv, send};

const TASKS: u64 = 100;
const NUMBERS: u64 = 5000;

/// Starts a task that passes on the numbers from `input`.
fn link(input: Receiver<u64>) -> Receiver<u64> {
    let (output, next) = bounded(1);
    tokio::spawn(async move {
        while let Ok(number) = recv(&input).await {
            send(&output, number + 1).await.expect("the chain is whole");
        }
    });
    next
}

pub fn run() {
    Runtime::new().expect("a runtime starts").block_on(async {
        let (first, input) = bounded(1);
        let last = (0..TASKS).fold(input, |input, _| link(input));
        tokio::spawn(async move {
            for number in 0..NUMBERS {
                send(&first, number).await.expect("the chain is whole");
            }
        });
        let check = tokio::spawn(async move {
            for number in 0..NUMBERS {
                assert_eq!(recv(&last).await, Ok(number + TASKS));
            }
            assert!(recv(&last).await.is_err());
        });
        check.await.expect("every number arrives in order");
    });
}
