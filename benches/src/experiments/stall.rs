//! What one thread's calls take while a signal holds another at a random point in its own.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::STOP;
use super::client::{Client, settle};
use crate::contenders::Contender;
use crate::delivery::Latest;
use crate::team::{self, Limit, Member};
use crate::trial::Outcome;

static STOPS_ENDED: AtomicUsize = AtomicUsize::new(0);

extern "C" fn stand_still(_signal: libc::c_int) {
    // SAFETY: a poll of no descriptors only sleeps, and is allowed in a signal handler.
    unsafe { libc::poll(std::ptr::null_mut(), 0, STOP.as_millis() as libc::c_int) };
    STOPS_ENDED.fetch_add(1, SeqCst);
}

pub fn run<Q: Contender>(queue: &Q, length: Duration) -> Outcome {
    // SAFETY: the handler only sleeps and adds to an atomic.
    unsafe { libc::signal(libc::SIGUSR1, stand_still as *const () as libc::sighandler_t) };
    let (victim, is_over) = (OnceLock::new(), AtomicBool::new(false));
    let (results, _) = team::run(2, Limit::Time(length), &|member| {
        let mut latest = Latest::default();
        let mut client = Client::new(queue, member.index, &mut latest);
        let mut stalls = Vec::new();
        if member.index == 0 {
            stalls = observe(&mut client, member, *victim.wait() as libc::pthread_t);
            is_over.store(true, SeqCst);
        } else {
            // SAFETY: it has no preconditions.
            victim.get_or_init(|| unsafe { libc::pthread_self() } as usize);
            while !is_over.load(SeqCst) {
                client.push();
                client.pop();
            }
        }
        (stalls, client.ledger)
    });
    let (stalls, ledgers): (Vec<_>, _) = results.into_iter().unzip();
    settle(queue, ledgers)?;
    let stalls = stalls.concat();
    let longest = stalls.iter().max().expect("the first round is always run");
    let blocked = stalls.iter().filter(|stall| **stall > STOP / 2).count();
    Ok(vec![longest.as_secs_f64() * 1e6, 100.0 * blocked as f64 / stalls.len() as f64])
}

/// Stops the victim again and again, and returns the caller's longest call during each stop.
fn observe<Q: Contender>(
    client: &mut Client<'_, Q>,
    mut member: Member,
    victim: libc::pthread_t,
) -> Vec<Duration> {
    let mut stalls = Vec::new();
    while member.goes_on() {
        // Lets the victim get back to work.
        let resumed = Instant::now();
        while resumed.elapsed() < STOP / 20 {
            longest_of_pair(client);
        }
        let (ended, mut longest) = (STOPS_ENDED.load(SeqCst), Duration::ZERO);
        // SAFETY: the victim runs until this function has returned.
        assert_eq!(unsafe { libc::pthread_kill(victim, libc::SIGUSR1) }, 0);
        while STOPS_ENDED.load(SeqCst) == ended {
            longest = longest.max(longest_of_pair(client));
        }
        stalls.push(longest);
    }
    stalls
}

fn longest_of_pair<Q: Contender>(client: &mut Client<'_, Q>) -> Duration {
    let start = Instant::now();
    client.push();
    let pushed = Instant::now();
    client.pop();
    pushed.elapsed().max(pushed - start)
}
