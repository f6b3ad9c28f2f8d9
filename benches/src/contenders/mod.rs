//! The queues under test, behind one trait.

pub mod backoff;
#[cfg(feature = "peers")]
mod baselines;
pub mod faa;
#[cfg(feature = "peers")]
mod peers;
mod principals;
pub mod turn_queue;

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use crossbeam_queue::{ArrayQueue, SegQueue};
use wcq_ring::BoundedQueue;
use wcq_unbounded::raw::{Tuning, with_tuning};
use wcq_unbounded::{Builder, Queue};

use self::backoff::Backoff;
use self::faa::FetchAndAdd;
use crate::experiments::{Experiment, pool, small};
use crate::trial::{Failure, Outcome};
use crate::value::{Value, Wide};
use crate::workload::{Payload, Workload};

/// The capacity of each bounded queue.
pub const CAPACITY: usize = 1 << 10;

/// Remapped entries, no look before a draw, and no pauses.
pub fn paper_layout() -> Tuning {
    let mut tuning = Tuning { pauses: false, min_slots: 4096, ..Tuning::DEFAULT };
    tuning.ring.cache_remap = true;
    tuning
}

/// A queue under test.
pub trait Contender: Sync {
    /// What it carries.
    type Value: Value;
    /// What each thread must hold to use it.
    type Local<'a>
    where
        Self: 'a;

    /// Whether it has batch calls. Without them, batched streams use single calls.
    const BATCHES: bool = false;
    /// Whether it is a queue at all, so that delivery can be checked.
    const DELIVERS: bool = true;

    /// Prepares the calling thread.
    fn local(&self) -> Self::Local<'_>;

    /// Pushes a value, unless the queue is full.
    fn push<'a>(&'a self, local: &mut Self::Local<'a>, value: Self::Value) -> bool;

    /// Pops a value.
    fn pop<'a>(&'a self, local: &mut Self::Local<'a>) -> Option<Self::Value>;

    /// Pushes the values with these ids. Called only if [`Self::BATCHES`].
    fn push_batch(&self, _ids: Range<u64>) {
        unreachable!("the queue has no batch calls")
    }

    /// Pops up to `max` values. Called only if [`Self::BATCHES`].
    fn pop_batch(&self, _into: &mut Vec<Self::Value>, _max: usize) {
        unreachable!("the queue has no batch calls")
    }
}

macro_rules! names {
    ($($(#[cfg($cfg:meta)])? $variant:ident $name:literal $doc:literal,)*) => {
        /// A contender's name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Name {
            $($(#[cfg($cfg)])? #[doc = $doc] $variant,)*
        }

        impl Name {
            /// Every contender in this build.
            pub const ALL: &[Self] = &[$($(#[cfg($cfg)])? Self::$variant,)*];

            /// The name in arguments and tables.
            pub fn as_str(self) -> &'static str {
                match self {
                    $($(#[cfg($cfg)])? Self::$variant => $name,)*
                }
            }
        }
    };
}

names! {
    Wcq "wcq" "`Queue::new()`.",
    WcqNoPauses "wcq-no-pauses" "`Queue` with pauses off.",
    WcqRemap "wcq-remap" "`Queue` with cache remapping.",
    WcqPaper "wcq-paper" "`Queue` laid out as in the paper: see [`paper_layout`].",
    Faa "faa" "Bare fetch-and-add: no queue, but a limit.",
    Backoff "backoff" "Retries a compare-and-swap with back-off, as `SegQueue` does.",
    WcqBounded "wcq-bounded" "`BoundedQueue`.",
    SegQueue "segqueue" "crossbeam's unbounded queue.",
    ArrayQueue "arrayqueue" "crossbeam's bounded queue.",
    #[cfg(feature = "peers")] ConcurrentQueue "concurrent-queue" "Its unbounded flavour.",
    #[cfg(feature = "peers")] Mutex "mutex" "`Mutex<VecDeque>`.",
    #[cfg(feature = "peers")] Lfqueue "lfqueue" "Linked SCQ rings.",
    #[cfg(feature = "peers")] LfqueueScq "lfqueue-scq" "That crate's bounded SCQ.",
    #[cfg(feature = "peers")] Lprq "lprq-rs" "LPRQ.",
    #[cfg(feature = "peers")] Faaa "faaa_queue" "The fetch-and-add array queue.",
    #[cfg(feature = "peers")] Crtq "crtq" "CRTurn, as published on its own.",
    #[cfg(feature = "peers")] Scq "scq" "`wcq-paper` without helping.",
    #[cfg(feature = "peers")] CrTurn "crturn" "The turn list with one value a node.",
    #[cfg(feature = "peers")] MichaelScott "michael-scott" "The classic list, on haphazard.",
    #[cfg(feature = "peers")] WcqHazard "wcq-hazard" "Our hazard pointers.",
    #[cfg(feature = "peers")] Haphazard "haphazard" "Their peer.",
}

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = Self::ALL.iter().find(|name| name.as_str() == text);
        name.copied().ok_or("no such contender in this build; see --help")
    }
}

impl Name {
    /// Whether a failure is this workspace's own.
    pub fn is_ours(self) -> bool {
        self.as_str().starts_with("wcq") || ["scq", "crturn"].contains(&self.as_str())
    }

    fn run_small(self, kind: Option<small::Kind>, length: Duration) -> Outcome {
        match (self, kind) {
            (Self::Wcq, Some(kind)) => kind.run::<small::Ours>(length),
            (Self::SegQueue, Some(kind)) => kind.run::<small::Crossbeam>(length),
            _ => Err(Failure::NotApplicable),
        }
    }

    /// Runs an experiment in this process.
    pub fn run(self, experiment: Experiment, length: Duration) -> Outcome {
        match experiment {
            Experiment::Small(case) => self.run_small(Some(case.kind), length),
            Experiment::Swept(point) => self.run_small(point.kind(), length),
            Experiment::Pool(shape) if self == Self::WcqBounded => {
                pool::run(&BoundedQueue::new(shape.objects), shape, length)
            }
            Experiment::Pool(shape) if self == Self::ArrayQueue => {
                pool::run(&ArrayQueue::new(shape.objects), shape, length)
            }
            Experiment::Throughput(Workload { payload: Payload::Wide, .. }) => {
                self.run_with::<Wide>(experiment, length)
            }
            Experiment::Throughput(Workload { payload: Payload::Boxed, .. }) => {
                self.run_with::<Box<u64>>(experiment, length)
            }
            _ => self.run_with::<u64>(experiment, length),
        }
    }

    fn run_with<T: Value>(self, experiment: Experiment, length: Duration) -> Outcome {
        let built = |builder: Builder| {
            let make = || builder.build::<T>().expect("the settings are valid");
            experiment.run(&make, length)
        };
        match self {
            Self::Wcq => experiment.run(&Queue::<T>::new, length),
            Self::WcqNoPauses => built(Builder::new().pauses(false)),
            Self::WcqRemap => built(Builder::new().cache_remap(true)),
            Self::WcqPaper => experiment.run(&|| with_tuning::<T>(paper_layout()), length),
            Self::Faa | Self::Backoff if experiment.payload() != Payload::Word => {
                Err(Failure::NotApplicable)
            }
            Self::Faa => experiment.run(&FetchAndAdd::default, length),
            Self::Backoff => experiment.run(&Backoff::default, length),
            Self::WcqBounded => experiment.run(&|| BoundedQueue::<T>::new(CAPACITY), length),
            Self::SegQueue => experiment.run(&SegQueue::<T>::new, length),
            Self::ArrayQueue => experiment.run(&|| ArrayQueue::<T>::new(CAPACITY), length),
            #[cfg(feature = "peers")]
            _ => peers::run(self, experiment, length),
        }
    }
}
