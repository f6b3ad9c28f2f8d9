//! The throughput workloads, and their names.

use std::fmt;
use std::str::FromStr;

use crate::delivery::MAX_THREADS;

/// What each thread does, where all do the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    /// Push, then pop.
    Pairs,
    /// As `Pairs`, with some computing after each call.
    Work,
    /// Push or pop, by the flip of a coin.
    Coin,
    /// As `Coin`, with some computing after each call.
    Delays,
    /// Push many, then pop as many.
    Burst,
    /// Pop from an empty queue.
    Empty,
}

const PATTERNS: [(Pattern, &str); 6] = [
    (Pattern::Pairs, "pairs"),
    (Pattern::Work, "work"),
    (Pattern::Coin, "coin"),
    (Pattern::Delays, "delays"),
    (Pattern::Burst, "burst"),
    (Pattern::Empty, "empty"),
];

/// Threads that only push, and threads that only pop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream {
    /// How many push.
    pub producers: usize,
    /// How many pop.
    pub consumers: usize,
    /// Whether they use the batch calls, if the queue has them.
    pub batched: bool,
}

/// Who calls what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// So many threads follow one pattern.
    Alike(Pattern, usize),
    /// A stream.
    Stream(Stream),
}

/// The type of the values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    /// `u64`.
    Word,
    /// 64 bytes.
    Wide,
    /// `Box<u64>`.
    Boxed,
}

impl Payload {
    fn suffix(self) -> &'static str {
        match self {
            Self::Word => "",
            Self::Wide => "-64B",
            Self::Boxed => "-box",
        }
    }
}

/// A throughput workload, such as `pairs-2` or `4p1c-box`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Workload {
    /// Who calls what.
    pub shape: Shape,
    /// The type of the values.
    pub payload: Payload,
    /// Whether the queue starts with [`STANDING_BACKLOG`] values.
    pub is_deep: bool,
}

/// Workloads whose ratios go together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Some threads push, and others pop.
    Streams,
    /// Each thread pushes and pops, on a queue that is nearly empty.
    Mixed,
    /// The same behind a standing backlog.
    Backlog,
    /// Each thread pushes many, and then pops as many.
    Bursts,
}

impl Family {
    /// All of them.
    pub const ALL: [Self; 4] = [Self::Streams, Self::Mixed, Self::Backlog, Self::Bursts];

    /// Its name in a sentence.
    pub fn name(self) -> &'static str {
        match self {
            Self::Streams => "streams",
            Self::Mixed => "mixed calls",
            Self::Backlog => "mixed calls behind a backlog",
            Self::Bursts => "bursts",
        }
    }
}

/// Enough values that pushes and pops work on different cache lines, and often on different segments.
pub const STANDING_BACKLOG: u64 = 500;

impl Shape {
    /// How many threads run.
    pub fn threads(self) -> usize {
        match self {
            Self::Alike(_, threads) => threads,
            Self::Stream(stream) => stream.producers + stream.consumers,
        }
    }

    fn parse(name: &str) -> Option<Self> {
        let count = |text: &str| text.parse().ok().filter(|n| (1..=MAX_THREADS / 2).contains(n));
        let (head, tail) = name.split_once('-').unzip();
        let head = head.unwrap_or(name);
        if let Some((pattern, _)) = PATTERNS.iter().find(|(_, word)| *word == head) {
            return Some(Self::Alike(*pattern, count(tail?)?));
        }
        let (producers, consumers) = head.strip_suffix('c')?.split_once('p')?;
        let (producers, consumers) = (count(producers)?, count(consumers)?);
        matches!(tail, None | Some("batch")).then_some(Self::Stream(Stream {
            producers,
            consumers,
            batched: tail.is_some(),
        }))
    }
}

impl Workload {
    /// What it does, in words that need no key.
    pub fn description(self) -> String {
        let count = |n: usize, what: &str| format!("{n} {what}{}", if n == 1 { "" } else { "s" });
        let shape = match self.shape {
            Shape::Alike(pattern, threads) => {
                let doing = match pattern {
                    Pattern::Pairs => "pushing, then popping",
                    Pattern::Work => "pushing and popping between other work",
                    Pattern::Coin => "pushing or popping at random",
                    Pattern::Delays => "pushing or popping between other work",
                    Pattern::Burst => "pushing 10,000, then popping them",
                    Pattern::Empty => "polling an empty queue",
                };
                format!("{} {doing}", count(threads, "thread"))
            }
            Shape::Stream(Stream { producers, consumers, batched }) => {
                let batches = if batched { ", in batches" } else { "" };
                format!(
                    "{} feeding {}{batches}",
                    count(producers, "producer"),
                    count(consumers, "consumer")
                )
            }
        };
        let payload = match self.payload {
            Payload::Word => "",
            Payload::Wide => ", 64-byte values",
            Payload::Boxed => ", boxed values",
        };
        shape + payload + if self.is_deep { ", behind a backlog" } else { "" }
    }

    /// `None` unless it moves values by single calls, and so counts in a geometric mean.
    pub fn family(self) -> Option<Family> {
        match self.shape {
            Shape::Alike(Pattern::Empty, _) | Shape::Stream(Stream { batched: true, .. }) => None,
            _ if self.is_deep => Some(Family::Backlog),
            Shape::Alike(Pattern::Burst, _) => Some(Family::Bursts),
            Shape::Alike(..) => Some(Family::Mixed),
            Shape::Stream(_) => Some(Family::Streams),
        }
    }

    /// Whether it uses the batch calls.
    pub fn is_batched(self) -> bool {
        matches!(self.shape, Shape::Stream(stream) if stream.batched)
    }
}

impl FromStr for Workload {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let (name, is_deep) = name.strip_suffix("-deep").map_or((name, false), |rest| (rest, true));
        let (shape, payload) = [Payload::Wide, Payload::Boxed]
            .into_iter()
            .find_map(|payload| Some((name.strip_suffix(payload.suffix())?, payload)))
            .unwrap_or((name, Payload::Word));
        Ok(Self {
            shape: Shape::parse(shape).ok_or("no such workload; see --help")?,
            payload,
            is_deep,
        })
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.shape {
            Shape::Alike(pattern, threads) => {
                write!(f, "{}-{threads}", PATTERNS[pattern as usize].1)?;
            }
            Shape::Stream(Stream { producers, consumers, batched }) => {
                write!(f, "{producers}p{consumers}c{}", if batched { "-batch" } else { "" })?;
            }
        }
        write!(f, "{}{}", self.payload.suffix(), if self.is_deep { "-deep" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_workload_prints_as_the_name_that_it_was_read_from() {
        let alike = PATTERNS.map(|(_, word)| format!("{word}-3"));
        for name in alike.iter().map(String::as_str).chain([
            "4p1c-64B",
            "coin-2-box-deep",
            "1p2c-batch-box",
        ]) {
            assert_eq!(name.parse::<Workload>().unwrap().to_string(), name);
        }
    }
}
