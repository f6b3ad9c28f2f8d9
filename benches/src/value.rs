//! The values that pass through the queues.

/// A value that carries an id for the delivery check.
pub trait Value: Send + Sync + 'static {
    /// The value with this id.
    fn new(id: u64) -> Self;
    /// The id that it was made with.
    fn id(self) -> u64;
}

impl Value for u64 {
    #[inline(always)]
    fn new(id: u64) -> Self {
        id
    }

    #[inline(always)]
    fn id(self) -> u64 {
        self
    }
}

/// 64 bytes.
pub type Wide = [u64; 8];

impl Value for Wide {
    #[inline(always)]
    fn new(id: u64) -> Self {
        [id; 8]
    }

    /// Reads every word, so that the whole value must be moved.
    #[inline(always)]
    fn id(self) -> u64 {
        self.into_iter().fold(0, |id, word| id | word)
    }
}

impl Value for Box<u64> {
    #[inline(always)]
    fn new(id: u64) -> Self {
        Box::new(id)
    }

    #[inline(always)]
    fn id(self) -> u64 {
        *self
    }
}
