//! Putting a thread to sleep until a [`Waker`] is woken. Waking takes no lock.

#[cfg_attr(
    all(
        any(target_os = "linux", target_os = "android"),
        any(
            target_arch = "x86",
            target_arch = "arm",
            target_arch = "powerpc64",
            target_arch = "riscv64",
            all(any(target_arch = "x86_64", target_arch = "aarch64"), target_pointer_width = "64")
        ),
        not(any(wcq_loom, wcq_sim))
    ),
    path = "futex.rs"
)]
mod token;

use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Instant;

use self::token::Token;

impl Wake for Token {
    fn wake(self: Arc<Self>) {
        self.give();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.give();
    }
}

/// The running thread's means of sleeping.
pub struct Parker(Arc<Token>);

impl Parker {
    /// The thread keeps a share, so that whoever wakes it seldom has to free anything.
    pub fn current() -> Self {
        std::thread_local!(static OWN: Arc<Token> = Arc::new(Token::new()));
        let own = (!cfg!(wcq_loom)).then(|| OWN.try_with(Arc::clone).ok()).flatten();
        Self(own.unwrap_or_else(|| Arc::new(Token::new())))
    }

    /// A waker that ends this thread's sleep, or its next.
    pub fn waker(&self) -> Waker {
        self.0.clone().into()
    }

    /// Sleeps until `is_over` says so, and returns true, or until the deadline.
    pub fn sleep(&self, deadline: Option<Instant>, mut is_over: impl FnMut() -> bool) -> bool {
        while !is_over() {
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                Some(left) if left.is_zero() => return false,
                left => self.0.take(left),
            }
        }
        true
    }
}
