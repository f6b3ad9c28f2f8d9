//! The suite's main workloads under criterion, which keeps baselines from one run to the next.
//!
//! One iteration is one round of each thread.

use std::time::Duration;

use criterion::{Criterion, Throughput};
use crossbeam_queue::{ArrayQueue, SegQueue};
use wcq_benches::contenders::{CAPACITY, Contender};
use wcq_benches::experiments::throughput;
use wcq_benches::sections::main_workloads;
use wcq_benches::team::Limit;
use wcq_benches::value::{Value, Wide};
use wcq_benches::workload::{Pattern, Payload, Shape, Workload};
use wcq_ring::BoundedQueue;
use wcq_unbounded::Queue;

fn run(queue: impl Contender, shape: Shape, rounds: u64) -> (u64, Duration) {
    throughput::run(&queue, shape, Limit::Rounds(rounds)).expect("the queue delivers everything")
}

fn compare<T: Value>(criterion: &mut Criterion, workload: Workload) {
    let shape = workload.shape;
    let mut group = criterion.benchmark_group(workload.to_string());
    let mut add = |name: &str, run: &dyn Fn(u64) -> (u64, Duration)| {
        group.throughput(Throughput::Elements(run(1).0));
        group.bench_function(name, |bencher| bencher.iter_custom(|rounds| run(rounds).1));
    };
    add("wcq", &|rounds| run(Queue::<T>::new(), shape, rounds));
    add("segqueue", &|rounds| run(SegQueue::<T>::new(), shape, rounds));
    // Bounded queues have no batch calls, and the size of their bursts varies from round to round.
    if !workload.is_batched() && !matches!(shape, Shape::Alike(Pattern::Burst, _)) {
        add("wcq-bounded", &|rounds| run(BoundedQueue::<T>::new(CAPACITY), shape, rounds));
        add("arrayqueue", &|rounds| run(ArrayQueue::<T>::new(CAPACITY), shape, rounds));
    }
    group.finish();
}

fn main() {
    let criterion = &mut Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for workload in main_workloads() {
        match workload.payload {
            Payload::Word => compare::<u64>(criterion, workload),
            Payload::Wide => compare::<Wide>(criterion, workload),
            Payload::Boxed => compare::<Box<u64>>(criterion, workload),
        }
    }
    criterion.final_summary();
}
