//! Seeded sequences of calls on one thread give the same results, and drop messages in the same order.

use fastrand::Rng;

use super::{ours, peer};

const SEEDS: u64 = 3000;
const CALLS: usize = 120;

#[test]
fn every_sequence_of_calls_is_seen_the_same() {
    let mut all = String::new();
    for seed in 0..SEEDS {
        let [ours, peer] =
            [ours::player::play, peer::player::play].map(|play| play(Rng::with_seed(seed), CALLS));
        let same = ours.iter().zip(&peer).take_while(|(ours, peer)| ours == peer).count();
        assert!(
            ours == peer,
            "seed {seed}:\n{}\nours: {:?}\npeer: {:?}",
            ours[..same].join("\n"),
            ours.get(same),
            peer.get(same)
        );
        all += &ours.join("\n");
    }
    for outcome in [
        "Full",
        "Timeout",
        "Empty",
        "Disconnected",
        "SendError",
        "RecvError",
        "arm 0",
        "arm 1",
        "arm 2",
        "arm 3",
        "default",
        "selected",
        "ready",
        "tick Ok",
        "holding",
    ] {
        assert!(all.contains(outcome), "no sequence came to {outcome:?}");
    }
}
