//! Other people's queues, each used in the fastest way that its documentation offers.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use concurrent_queue::ConcurrentQueue;
use faaa_queue::FAAAQueue;
use haphazard::HazardPointer;
use lfqueue::{AllocBoundedQueue, UnboundedFullHandle, UnboundedQueue};
use lprq_rs::LPRQueue;

use super::baselines::{self, MichaelScott};
use super::turn_queue::TurnQueue;
use super::{CAPACITY, Contender, Name};
use crate::experiments::{Experiment, reclamation};
use crate::trial::{Failure, Outcome};
use crate::workload::Payload;

/// Runs an experiment on a peer or a baseline. They carry only `u64`.
pub fn run(name: Name, experiment: Experiment, length: Duration) -> Outcome {
    if matches!(experiment, Experiment::Throughput(work) if work.payload != Payload::Word) {
        return Err(Failure::NotApplicable);
    }
    match name {
        Name::ConcurrentQueue => experiment.run(&ConcurrentQueue::unbounded, length),
        Name::Mutex => experiment.run(&Mutex::<VecDeque<u64>>::default, length),
        // Its default of 32 slots a segment would handicap it.
        Name::Lfqueue => experiment.run(&|| UnboundedQueue::with_segment_size(CAPACITY), length),
        Name::LfqueueScq => experiment.run(&|| AllocBoundedQueue::new(CAPACITY), length),
        Name::Lprq => experiment.run(&LPRQueue::new, length),
        Name::Faaa => experiment.run(&FAAAQueue::new, length),
        Name::Crtq => experiment.run(&|| Crtq::new(experiment.threads()), length),
        Name::Scq => experiment.run(&baselines::scq, length),
        Name::CrTurn => experiment.run(&TurnQueue::default, length),
        Name::MichaelScott => experiment.run(&MichaelScott::new, length),
        Name::WcqHazard if experiment == Experiment::Reclamation => Ok(reclamation::ours()),
        Name::Haphazard if experiment == Experiment::Reclamation => Ok(reclamation::haphazard()),
        _ => Err(Failure::NotApplicable),
    }
}

macro_rules! contender {
    (
        $queue:ty, |$this:ident, $local:pat_param, $value:ident|
        local: $local_type:ty = $prepare:expr, push: $push:expr, pop: $pop:expr
    ) => {
        impl Contender for $queue {
            type Value = u64;
            type Local<'a> = $local_type;

            fn local(&self) -> Self::Local<'_> {
                let $this = self;
                let _ = $this;
                $prepare
            }

            #[inline(always)]
            fn push<'a>(&'a self, $local: &mut Self::Local<'a>, $value: u64) -> bool {
                let $this = self;
                let _ = $this;
                $push
            }

            #[inline(always)]
            fn pop<'a>(&'a self, $local: &mut Self::Local<'a>) -> Option<u64> {
                let $this = self;
                let _ = $this;
                $pop
            }
        }
    };
}

contender! {
    ConcurrentQueue<u64>, |queue, (), value|
    local: () = (),
    push: queue.push(value).is_ok(),
    pop: queue.pop().ok()
}

contender! {
    Mutex<VecDeque<u64>>, |queue, (), value|
    local: () = (),
    push: { queue.lock().unwrap().push_back(value); true },
    pop: queue.lock().unwrap().pop_front()
}

contender! {
    UnboundedQueue<u64>, |queue, handle, value|
    local: UnboundedFullHandle<'a, u64> = queue.full_handle(),
    push: { handle.enqueue(value); true },
    pop: handle.dequeue()
}

contender! {
    AllocBoundedQueue<u64>, |queue, (), value|
    local: () = (),
    push: queue.enqueue(value).is_ok(),
    pop: queue.dequeue()
}

contender! {
    LPRQueue<u64>, |queue, (), value|
    local: () = (),
    push: { queue.enqueue(value); true },
    pop: queue.dequeue()
}

contender! {
    FAAAQueue<u64>, |queue, hazard, value|
    local: HazardPointer<'static> = HazardPointer::new(),
    push: { queue.enqueue(value, hazard); true },
    pop: queue.dequeue(hazard)
}

type CrtqEnds = (crtq::Producer<u64>, crtq::Consumer<u64>);

/// The ends that each thread clones its own from.
struct Crtq(Mutex<CrtqEnds>);

impl Crtq {
    fn new(threads: usize) -> Self {
        Self(Mutex::new(crtq::channel(threads, threads)))
    }
}

contender! {
    Crtq, |queue, ends, value|
    local: CrtqEnds = queue.0.lock().unwrap().clone(),
    push: ends.0.produce(value).is_ok(),
    pop: ends.1.consume().ok()
}
