//! The check of what a channel delivered.

/// A message is its sender's number, above a sequence number that starts at one.
pub fn message(sender: u64, sequence: u64) -> u64 {
    sender << 32 | sequence
}

/// A count and a checksum of messages, whatever their order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest(pub u64, u64);

impl Digest {
    pub fn with(self, message: u64) -> Self {
        self.merge(Self(1, message.wrapping_mul(message | 1)))
    }

    pub fn merge(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1.wrapping_add(other.1))
    }
}

/// The digest of what one receiver gets, which checks each sender's order.
#[derive(Default)]
pub struct Inbox {
    pub digest: Digest,
    latest: [u64; 4],
}

impl Inbox {
    #[inline]
    pub fn take(&mut self, message: u64) {
        let before = std::mem::replace(&mut self.latest[(message >> 32) as usize], message);
        assert!(before < message, "a sender's messages came out of order");
        self.digest = self.digest.with(message);
    }
}

/// Messages in one run of a flow.
const MESSAGES: u64 = 1_000_000;

/// What this one of so many senders sends in a flow.
pub fn messages(sender: u64, senders: u64) -> impl Iterator<Item = u64> {
    (1..MESSAGES / senders + 1).map(move |sequence| message(sender, sequence))
}

/// Checks a flow. Returns its messages a second.
pub fn rate(delivered: Digest, senders: u64, time: std::time::Duration) -> f64 {
    let all = (0..senders).flat_map(|sender| messages(sender, senders));
    assert_eq!(delivered, all.fold(Digest::default(), Digest::with), "not what was sent");
    delivered.0 as f64 / time.as_secs_f64()
}
