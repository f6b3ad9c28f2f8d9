//! A program that knows nothing of wCQ. `scripts/compat` builds it, and then patches its dependencies.
//! It prints the crate that each of three types comes from.

#[macro_use]
extern crate crossbeam_channel;

use std::any::type_name_of_val;

fn main() {
    let (sender, receiver) = crossbeam::channel::bounded(1);
    sender.send(1).unwrap();
    assert_eq!(select! { recv(receiver) -> message => message.ok(), default => None }, Some(1));

    let (unbounded, bounded) =
        (crossbeam::queue::SegQueue::new(), crossbeam::queue::ArrayQueue::new(1));
    unbounded.push(2);
    assert_eq!((bounded.push(unbounded.pop()), bounded.force_push(None)), (Ok(()), Some(Some(2))));

    // Both of these are built on concurrent-queue.
    let (executor, (tasks, results)) = (async_executor::Executor::new(), async_channel::bounded(1));
    executor.spawn(async move { tasks.send(3).await.unwrap() }).detach();
    assert_eq!(futures_lite::future::block_on(executor.run(results.recv())), Ok(3));

    let closable = concurrent_queue::ConcurrentQueue::<()>::unbounded();
    for name in [type_name_of_val(&sender), type_name_of_val(&bounded), type_name_of_val(&closable)]
    {
        println!("{}", name.split(':').next().unwrap());
    }
}
