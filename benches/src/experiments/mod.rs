//! What a trial measures.

pub mod arrival;
mod client;
pub mod instructions;
pub mod latency;
mod memory;
pub mod pool;
#[cfg(feature = "peers")]
pub mod reclamation;
pub mod small;
#[cfg(unix)]
mod stall;
pub mod sweep;
pub mod throughput;

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::time::Duration;

use self::instructions::Counted;
use crate::contenders::Contender;
use crate::team::Limit;
use crate::trial::{Failure, Outcome};
use crate::workload::{Pattern, Payload, STANDING_BACKLOG, Shape, Workload};

/// How long the `Stall` experiment stops a thread for.
pub const STOP: Duration = Duration::from_millis(5);

/// An experiment, and the figures that it yields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Experiment {
    /// Millions of calls a second.
    Throughput(Workload),
    /// The [`latency::FIGURES`] of a call, in nanoseconds, with two threads in pairs.
    Latency,
    /// The [`arrival::PERCENTILES`] of a value's time on its way, in nanoseconds.
    Arrival(arrival::Schedule),
    /// Millions of loans a second, when threads share a pool of objects.
    Pool(pool::Pool),
    /// While another thread is stopped: the longest call in microseconds, and the percentage of
    /// stops during which a call took over half the stop.
    Stall,
    /// Peak KiB, when so many threads flip coins with random delays.
    Memory(usize),
    /// With a backlog of so many values: peak bytes a value, nanoseconds a value, and KiB kept
    /// after the drain.
    Backlog(u64),
    /// Instructions a call, when run under callgrind.
    Instructions(Counted),
    /// Nanoseconds to protect the same node, to protect another, and to retire; and peak garbage.
    Reclamation,
    /// Bytes or nanoseconds for each of many small queues.
    Small(small::Case),
    /// The same, at one size of a sweep.
    Swept(sweep::Point),
}

impl Experiment {
    /// Runs on queues from `make`.
    pub fn run<Q: Contender>(self, make: &dyn Fn() -> Q, length: Duration) -> Outcome {
        match self {
            Self::Throughput(Workload { shape, is_deep, .. }) => {
                if !Q::DELIVERS && matches!(shape, Shape::Stream(_)) {
                    return Err(Failure::NotApplicable);
                }
                // The first run warms the heap, the caches and the cores.
                let backlog = if is_deep { STANDING_BACKLOG } else { 0 };
                let run = |time| throughput::run_over(&make(), backlog, shape, Limit::Time(time));
                run(length / 5)?;
                let (calls, time) = run(length)?;
                Ok(vec![calls as f64 / time.as_secs_f64() / 1e6])
            }
            // The rest are not compiled for the other payloads, which keeps the build short.
            _ if const { size_of::<Q::Value>() != 8 || std::mem::needs_drop::<Q::Value>() } => {
                Err(Failure::NotApplicable)
            }
            Self::Latency => {
                latency::run(&make(), length / 5)?;
                latency::run(&make(), length)
            }
            Self::Arrival(schedule) => {
                arrival::run(&make(), schedule, length / 5)?;
                arrival::run(&make(), schedule, length)
            }
            #[cfg(unix)]
            Self::Stall => stall::run(&make(), length),
            Self::Memory(threads) => memory::peak(make, Shape::Alike(Pattern::Delays, threads)),
            Self::Backlog(values) => memory::backlog(make, values),
            Self::Instructions(counted) => instructions::run(&make(), counted),
            _ => Err(Failure::NotApplicable),
        }
    }

    /// What the values are.
    pub fn payload(self) -> Payload {
        match self {
            Self::Throughput(workload) => workload.payload,
            _ => Payload::Word,
        }
    }

    /// How many threads use the queue at once.
    pub fn threads(self) -> usize {
        match self {
            Self::Throughput(workload) => workload.shape.threads(),
            Self::Memory(threads) | Self::Pool(pool::Pool { threads, .. }) => threads,
            Self::Latency | Self::Arrival(_) | Self::Stall => 2,
            Self::Backlog(_)
            | Self::Instructions(_)
            | Self::Reclamation
            | Self::Small(_)
            | Self::Swept(_) => 1,
        }
    }

    /// How long a trial may take before it counts as hung.
    pub fn time_allowed(self, length: Duration) -> Duration {
        match self {
            Self::Throughput(_) | Self::Latency | Self::Stall => {
                Duration::from_secs(3) + 20 * length
            }
            _ => Duration::from_secs(60),
        }
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Throughput(workload) => workload.fmt(f),
            Self::Latency => f.write_str("latency"),
            Self::Arrival(schedule) => schedule.fmt(f),
            Self::Pool(pool) => pool.fmt(f),
            Self::Stall => f.write_str("stall"),
            Self::Memory(threads) => write!(f, "memory-{threads}"),
            Self::Backlog(values) => write!(f, "backlog-{values}"),
            Self::Instructions(counted) => f.write_str(counted.name()),
            Self::Small(case) => f.write_str(case.name),
            Self::Swept(point) => point.fmt(f),
            Self::Reclamation => f.write_str("reclamation"),
        }
    }
}

impl FromStr for Experiment {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let number = name.rsplit('-').next().and_then(|text| text.parse::<NonZeroU32>().ok());
        let number = number.map(NonZeroU32::get);
        let sized = number.map(|size| [Self::Memory(size as usize), Self::Backlog(size.into())]);
        [Self::Latency, Self::Stall, Self::Reclamation]
            .into_iter()
            .chain(Counted::ALL.map(Self::Instructions))
            .chain(small::BYTES.into_iter().chain(small::TIMES).map(Self::Small))
            .chain(sweep::Point::all(&sweep::BY_VALUES, &sweep::VALUES).map(Self::Swept))
            .chain(sweep::Point::all(&sweep::BY_QUEUES, &sweep::QUEUES).map(Self::Swept))
            .chain(arrival::Schedule::ALL.map(Self::Arrival))
            .chain(pool::POOLS.map(Self::Pool))
            .chain(sized.into_iter().flatten())
            .find(|experiment| experiment.to_string() == name)
            .map_or_else(|| name.parse().map(Self::Throughput), Ok)
    }
}
