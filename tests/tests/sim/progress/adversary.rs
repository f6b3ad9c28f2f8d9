//! Adversaries, which spoil each write that a victim is about to make.
//!
//! An adversary has the last two threads of a stage. Victims have the others.

use std::ops::Range;

use wcq_tests::sim::{Access, Rng, Site, Step};

use super::bounds::{Helping, Kind};
use super::stage::{Op, Stage};

/// Makes `steps` steps of pushes and pops, in short runs of these threads.
pub fn crowd(stage: &mut Stage, rng: &mut Rng, threads: Range<usize>, steps: u64) {
    let mut thread = rng.usize(threads.clone());
    for _ in 0..steps {
        if rng.u8(..8) == 0 {
            thread = rng.usize(threads.clone());
        }
        while stage.next(thread).is_none() {
            // Pushes are the likelier while the backlog is short, so that segments keep filling.
            let push = rng.i64(0..24) >= stage.backlog().clamp(2, 20) as i64;
            stage.begin(thread, if push { Op::Push } else { Op::Pop });
        }
        stage.step(thread);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aim {
    /// Pops past the ticket of a push before that can fill it.
    PushTicket,
    /// Leaves an unfilled ticket at the front for a pop to draw, with a value behind it.
    PopTicket,
    /// Moves Tail to a new segment before a push can use the old one.
    Link,
    /// Moves Head to a new segment before a pop can use the old one.
    Turn,
}

/// Each adversary, with a queue on which it has room to work.
pub const ATTACKS: [(Aim, Kind); 4] = [
    (Aim::PushTicket, Kind::Unbounded(4096)),
    (Aim::PopTicket, Kind::Unbounded(4096)),
    (Aim::Link, Kind::Unbounded(4)),
    (Aim::Turn, Kind::Unbounded(4)),
];

impl Aim {
    /// The call that it attacks.
    pub fn op(self) -> Op {
        match self {
            Self::PushTicket | Self::Link => Op::Push,
            Self::PopTicket | Self::Turn => Op::Pop,
        }
    }

    /// The settings under which it starves its victim.
    pub fn control(self) -> Helping {
        match self {
            Self::PushTicket | Self::PopTicket => Helping::NotInRings,
            Self::Link | Self::Turn => Helping::NotInList,
        }
    }

    /// The branch that its victim is driven to.
    pub fn slow_path(self) -> &'static str {
        match self {
            Self::PushTicket => "ring: slow push",
            Self::PopTicket => "ring: slow pop",
            Self::Link => "list: a push asked for a turn",
            Self::Turn => "list: a pop was served a last entry",
        }
    }

    pub fn spoils(self, step: Step) -> bool {
        // A pop is left to void its entry, which a strike would fill.
        let is_spared = self == Self::PopTicket && step.site == Some(Site::Void);
        !matches!(step.access, Access::Load | Access::Fence) && !is_spared
    }

    /// Lets `victim` make one step, after a strike if that step is one to spoil.
    pub fn step(self, stage: &mut Stage, victim: usize) {
        if stage.next(victim).is_some_and(|step| self.spoils(step)) {
            self.strike(stage);
        }
        stage.step(victim);
    }

    pub fn strike(self, stage: &mut Stage) {
        let (main, second) = (stage.threads() - 1, stage.threads() - 2);
        match self {
            Self::PushTicket => {
                stage.call(main, Op::Push);
                stage.call(main, Op::Pop);
                stage.drain_to(main, 0);
            }
            Self::PopTicket => {
                stage.finish(second);
                stage.drain_to(main, 0);
                stage.begin(second, Op::Push);
                stage.run_until(second, |step| step.site == Some(Site::Fill));
                stage.call(main, Op::Push);
            }
            Self::Link | Self::Turn => {
                stage.drain_to(main, 0);
                stage.overflow(main);
                stage.call(main, Op::Push);
            }
        }
    }
}
