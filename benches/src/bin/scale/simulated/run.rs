//! One simulated run, and its figures.

use std::sync::Mutex;
use std::time::Duration;

use wcq_benches::contenders::backoff::Backoff;
use wcq_benches::contenders::faa::FetchAndAdd;
use wcq_benches::contenders::turn_queue::TurnQueue;
use wcq_benches::contenders::{Contender, paper_layout};
use wcq_benches::experiments::throughput;
use wcq_benches::stats::Histogram;
use wcq_benches::team::{self, Limit};
use wcq_benches::trial::Failure;
use wcq_benches::workload::{STANDING_BACKLOG, Shape, Workload};
use wcq_tests::sim::{self, Machine};
use wcq_unbounded::raw::{self, Tuning};

use super::funnel::Funnels;
use super::subjects::{Log, MichaelScott, Tasks};

/// Whose code runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Design {
    Wcq,
    NoPauses,
    Paper,
    Backoff,
    Faa,
    Funnels,
    MichaelScott,
    CrTurn,
}

impl Design {
    pub const ALL: [Self; 8] = [
        Self::Wcq,
        Self::NoPauses,
        Self::Paper,
        Self::Backoff,
        Self::Faa,
        Self::Funnels,
        Self::MichaelScott,
        Self::CrTurn,
    ];

    /// As in the suite that runs on real cores.
    pub fn name(self) -> &'static str {
        [
            "wcq",
            "wcq-no-pauses",
            "wcq-paper",
            "backoff",
            "faa",
            "funnels",
            "michael-scott",
            "crturn",
        ][self as usize]
    }

    /// Its settings, where `usual` are the shipped ones.
    fn tuning(self, usual: Tuning) -> Tuning {
        match self {
            Self::NoPauses => Tuning { pauses: false, ..usual },
            Self::Paper => Tuning { max_segment_bytes: usual.max_segment_bytes, ..paper_layout() },
            _ => usual,
        }
    }
}

/// What the threads call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Queue,
    Injector,
    Sink,
}

#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub machine: Machine,
    pub design: Design,
    pub part: Part,
    pub workload: Workload,
    /// The simulated time. Calls that end in the first third do not count.
    pub length: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// Millions of calls a second.
    pub rate: f64,
    /// Microseconds, with each call weighted by its length.
    pub p99: f64,
    pub transfers_a_call: f64,
    /// Requests and turns in a million calls.
    pub slow_paths: f64,
}

impl Run {
    pub fn figures(self) -> Result<Figures, Failure> {
        team::set_machine(self.machine);
        let tuning = self.design.tuning(Tuning::DEFAULT);
        let is_stream = matches!(self.workload.shape, Shape::Stream(_));
        sim::simulate(|| {
            sim::set_step_cap(u64::MAX);
            match (self.part, self.design) {
                (Part::Queue, Design::Backoff) => self.on(Backoff::default()),
                (Part::Queue, Design::MichaelScott) => self.on(MichaelScott::default()),
                (Part::Queue, Design::CrTurn) => self.on(TurnQueue::default()),
                (Part::Queue, Design::Faa) if !is_stream => self.on(FetchAndAdd::default()),
                (Part::Queue, Design::Funnels) if !is_stream => self.on(Funnels::default()),
                (_, Design::Faa | Design::Funnels | Design::MichaelScott | Design::CrTurn) => {
                    Err(Failure::NotApplicable)
                }
                (Part::Queue, _) => self.on(raw::with_tuning::<u64>(tuning)),
                (Part::Injector, Design::Backoff) => self.on(Tasks::Baseline(Box::default())),
                (Part::Injector, _) => self.on(Tasks::Ours(raw::injector(tuning))),
                (Part::Sink, Design::Backoff) => self.on(Log::Baseline(Box::default())),
                (Part::Sink, design) => self.on(Log::ours(move |usual| design.tuning(usual))),
            }
        })
    }

    fn on<Q: Contender>(self, queue: Q) -> Result<Figures, Failure> {
        let metered = sim::Shared::new(Metered { queue, run: self, meter: Mutex::default() });
        let backlog = if self.workload.is_deep { STANDING_BACKLOG } else { 0 };
        throughput::run_over(&*metered, backlog, self.workload.shape, Limit::Time(self.length))?;
        let Meter { mut times, calls, span } = std::mem::take(&mut *metered.meter.lock().unwrap());
        let [first, last] = span.ok_or("no call ended")?;
        let calls = calls as f64;
        Ok(Figures {
            rate: calls / (last.time - self.length / 3).as_secs_f64() / 1e6,
            p99: times.percentile_by_time(0.99) as f64 / 1e3,
            transfers_a_call: (last.transfers - first.transfers) as f64 / calls,
            slow_paths: (last.slow_paths - first.slow_paths) as f64 / calls * 1e6,
        })
    }
}

#[derive(Clone, Copy)]
struct Reading {
    time: Duration,
    transfers: u64,
    slow_paths: u64,
}

#[derive(Default)]
struct Meter {
    times: Histogram,
    calls: u64,
    /// At the end of the first call that counts, and of the latest.
    span: Option<[Reading; 2]>,
}

/// A queue whose calls are timed.
struct Metered<Q> {
    queue: Q,
    run: Run,
    meter: Mutex<Meter>,
}

impl<Q> Metered<Q> {
    fn timed<R>(&self, call: impl FnOnce() -> R, counts: impl FnOnce(&R) -> bool) -> R {
        /// The benchmark's own instructions.
        const LOOP: Duration = Duration::from_nanos(1);
        let (start, outcome) = (sim::time(), call());
        sim::work(LOOP);
        let (Some(start), Some(time)) = (start, sim::time()) else { return outcome };
        if time > self.run.length / 3 && counts(&outcome) {
            let now = Reading { time, transfers: sim::transfers(), slow_paths: sim::slow_paths() };
            let meter = &mut *self.meter.lock().unwrap();
            meter.span = Some([meter.span.map_or(now, |[first, _]| first), now]);
            meter.calls += 1;
            meter.times.record((time - start).as_nanos() as u64);
        }
        outcome
    }
}

impl<Q: Contender> Contender for Metered<Q> {
    type Value = Q::Value;
    type Local<'a>
        = Q::Local<'a>
    where
        Q: 'a;
    const DELIVERS: bool = Q::DELIVERS;

    fn local(&self) -> Q::Local<'_> {
        self.queue.local()
    }

    fn push<'a>(&'a self, local: &mut Q::Local<'a>, value: Q::Value) -> bool {
        self.timed(|| self.queue.push(local, value), |is_pushed| *is_pushed)
    }

    /// In a stream only a pop with a value counts, and in a sink only the writers' calls do.
    fn pop<'a>(&'a self, local: &mut Q::Local<'a>) -> Option<Q::Value> {
        let is_stream = matches!(self.run.workload.shape, Shape::Stream(_));
        let counts =
            |value: &Option<_>| self.run.part != Part::Sink && (value.is_some() || !is_stream);
        self.timed(|| self.queue.pop(local), counts)
    }
}

/// The figures of each run, from all of this machine's cores.
pub fn all(runs: &[Run]) -> Vec<Result<Figures, Failure>> {
    let results = Mutex::new(vec![Err(Failure::NotApplicable); runs.len()]);
    let left = Mutex::new(runs.iter().enumerate());
    let next = || left.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..team::cores() {
            scope.spawn(|| {
                while let Some((index, run)) = next() {
                    let figures = run.figures();
                    results.lock().unwrap()[index] = figures;
                }
            });
        }
    });
    results.into_inner().unwrap()
}
