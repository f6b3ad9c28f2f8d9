//! An adversary that searches for long calls, since a script finds only what its author thought of.
//!
//! A *plan* sets a queue up, and then has rules of the form "whenever the victim is about to run this
//! line, other threads do that". The search changes the best plan at random, and keeps a change
//! under which the victim's call is no shorter.

use std::panic::Location;

use wcq_tests::sim::{self, Rng, Site, one_of};

use super::adversary::{Aim, crowd};
use super::bounds::{Helping, Kind, TARGET, ceiling, play_on};
use super::stage::{FULL, Op, Stage};

const THREADS: usize = 16;
/// Moves use the threads before it, and strikes the two after it.
const VICTIM: usize = THREADS - 3;

/// After this many steps of all threads, a plan's rules no longer apply.
const EFFORT: u64 = 200_000;

const STALLS: [Site; 12] = {
    use Site::*;
    [
        Draw,
        DrawBatch,
        DrawForRequest,
        Fill,
        Void,
        Take,
        Enlist,
        Choose,
        Link,
        OpenTurn,
        Propose,
        Protect,
    ]
};

type Line = &'static Location<'static>;

#[derive(Clone, Copy, Debug)]
enum Action {
    /// Makes this many whole calls.
    Call(Op, u32),
    /// Pops until the queue is empty.
    Drain,
    /// Pushes until a ring is full.
    Overflow,
    /// Makes so many steps among random pushes and pops of all the move's threads.
    Crowd(u64),
    /// What a scripted adversary does to spoil a write.
    Strike(Aim),
    /// Goes on to such an access, in a new call if need be, and makes so many steps more.
    Stall(Op, Site, u32),
}

/// An action for `count` threads from `first` on.
#[derive(Clone, Copy, Debug)]
struct Move {
    action: Action,
    first: usize,
    count: usize,
    /// Whether each use goes on to the next threads.
    rotates: bool,
}

impl Move {
    fn random(rng: &mut Rng, (kind, helping): (Kind, Helping)) -> Self {
        let op = match kind {
            Kind::Unbounded(_) | Kind::Crowded(_) if rng.u8(..4) == 0 => {
                one_of(rng, [Op::PushFullBatch, Op::PopBatch])
            }
            Kind::Growing if rng.u8(..3) == 0 => {
                one_of(rng, [Op::Respawn, Op::Shrink, Op::PushToNeighbour, Op::PopFromNeighbour])
            }
            _ => one_of(rng, [Op::Push, Op::Pop]),
        };
        let action = match rng.u8(..14) {
            0..=3 => Action::Call(op, one_of(rng, [1, 1, 1, 2, 5, 70, 300])),
            4 => Action::Drain,
            5 => Action::Overflow,
            6 | 7 => Action::Crowd(one_of(rng, [2, 5, 20])),
            // Against a queue that does not help, the search has to find its own attack.
            8..=10 if helping == Helping::On => Action::Strike(match kind {
                Kind::Unbounded(_) | Kind::Crowded(_) | Kind::Growing if rng.u8(..3) == 0 => {
                    Aim::Link
                }
                _ => one_of(rng, [Aim::PushTicket, Aim::PopTicket]),
            }),
            _ => Action::Stall(op, one_of(rng, STALLS), one_of(rng, [0, 0, 1, 1, 4])),
        };
        let count = one_of(rng, [1, 1, 1, 2, 4, VICTIM - 1]);
        Self { action, first: rng.usize(..VICTIM), count, rotates: rng.u8(..3) == 0 }
    }

    fn make(&mut self, stage: &mut Stage) {
        for thread in (self.first..self.first + self.count).map(|thread| thread % VICTIM) {
            match self.action {
                _ if sim::now() > EFFORT => return,
                Action::Call(op, calls) => (0..calls).for_each(|_| stage.call(thread, op)),
                Action::Crowd(steps) => {
                    let threads = thread..(thread + self.count).min(VICTIM);
                    crowd(stage, &mut Rng::with_seed(sim::now()), threads, steps);
                }
                Action::Strike(aim) => return aim.strike(stage),
                Action::Drain => stage.drain_to(thread, 0),
                Action::Overflow => {
                    let (full, backlog) = (stage.reached(FULL), stage.backlog());
                    // A full bounded queue shows by a backlog that stops growing.
                    for pushed in 0.. {
                        if stage.reached(FULL) > full || stage.backlog() < backlog + pushed {
                            break;
                        }
                        stage.call(thread, Op::Push);
                    }
                }
                Action::Stall(op, site, more) => {
                    if stage.next(thread).is_some() {
                        stage.step(thread);
                    }
                    if !stage.run_to(thread, site) {
                        stage.begin(thread, op);
                        stage.run_to(thread, site);
                    }
                    for _ in 0..more {
                        stage.next(thread).is_some().then(|| stage.step(thread));
                    }
                }
            }
        }
        self.first += if self.rotates { self.count } else { 0 };
    }
}

#[derive(Clone, Debug, Default)]
struct Plan {
    /// A move with no line is part of the setting up.
    moves: Vec<(Option<Line>, Move)>,
}

impl Plan {
    /// The victim's steps up to `limit`, and the lines that it ran.
    fn play(&self, stage: &mut Stage, op: Op, limit: u64) -> (u64, Vec<Line>) {
        let (mut moves, mut lines) = (self.moves.clone(), Vec::new());
        let mut react = |stage: &mut Stage, line| {
            moves.iter_mut().filter(|(at, _)| *at == line).for_each(|(_, next)| next.make(stage));
        };
        stage.call(0, Op::Push);
        (0..THREADS).for_each(|thread| stage.call(thread, Op::Pop));
        react(stage, None);
        stage.begin(VICTIM, op);
        while let Some(step) = stage.next(VICTIM).filter(|_| stage.steps(VICTIM) < limit) {
            lines.push(step.location);
            react(stage, Some(step.location));
            stage.step(VICTIM);
        }
        lines.sort_unstable();
        lines.dedup();
        (stage.steps(VICTIM), lines)
    }

    fn change(&mut self, rng: &mut Rng, queue: (Kind, Helping), lines: &[Line]) {
        let line = (rng.u8(..6) > 0).then(|| lines[rng.usize(..lines.len())]);
        let (fresh, at) = (Move::random(rng, queue), rng.usize(..=self.moves.len()));
        let is_long = self.moves.len() > 24;
        match (rng.u8(..8), self.moves.get_mut(at)) {
            (0, Some(_)) => _ = self.moves.remove(at),
            (_, Some(_)) if is_long => _ = self.moves.remove(at),
            (1, Some((_, old))) => old.action = fresh.action,
            (2, Some((_, old))) => *old = Move { action: old.action, ..fresh },
            (3, Some((old, _))) => *old = line,
            (4, Some(&mut (old, _))) => self.moves.insert(at + 1, (old, fresh)),
            _ => self.moves.insert(at, (line, fresh)),
        }
    }
}

/// The longest call that `tries` plans lead to. The search ends when one reaches `limit`.
fn search(rng: &mut Rng, (kind, helping): (Kind, Helping), op: Op, tries: u32, limit: u64) -> u64 {
    let play = |plan: &Plan| {
        play_on(kind, helping, THREADS, |stage| (plan.play(stage, op, limit), sim::now()))
    };
    let mut best = Plan::default();
    let ((mut most, mut lines), mut effort) = play(&best);
    for _ in 0..tries {
        let mut plan = best.clone();
        (0..rng.u8(1..=3)).for_each(|_| plan.change(rng, (kind, helping), &lines));
        let ((steps, ran), spent) = play(&plan);
        // A change that gains nothing may open the way to one that does, but it must be cheap.
        if steps > most || steps == most && spent <= effort.max(most * 40) {
            (best, most, lines, effort) = (plan, steps, ran, spent);
        }
        if most >= limit {
            println!("{op:?} on {kind:?} reaches {limit} steps under {best:#?}");
            break;
        }
    }
    most
}

#[test]
fn no_plan_that_a_search_finds_passes_the_target_or_the_ceiling() {
    for kind in [
        Kind::Unbounded(4),
        Kind::Unbounded(256),
        Kind::Crowded(16),
        Kind::Growing,
        Kind::Bounded(4),
        Kind::Bounded(256),
    ] {
        for op in [Op::Push, Op::Pop] {
            let (limit, mut most) = (ceiling(kind, op, THREADS).min(TARGET), 0);
            sim::for_each_seed(1, |rng| {
                most = most.max(search(rng, (kind, Helping::On), op, 250, limit));
                assert!(most < limit);
            });
            println!("{kind:?}, {op:?}, searched: {most}");
        }
    }
}

#[test]
fn the_search_starves_a_call_that_is_not_helped() {
    for (kind, helping, op) in [
        (Kind::Unbounded(4), Helping::NotInList, Op::Push),
        (Kind::Bounded(4), Helping::NotInRings, Op::Push),
    ] {
        let starves =
            |seed| search(&mut Rng::with_seed(seed), (kind, helping), op, 400, 3000) >= 3000;
        assert!((0..10).any(starves), "{op:?} on {kind:?}");
    }
}
