//! The workloads on tokio's tasks, with a worker thread for each core.

use std::sync::LazyLock;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use tokio::runtime::Runtime;
use tokio::sync::mpsc;

use crate::Table;
use crate::digest::{Inbox, messages, rate};

const TRIPS: u64 = 50_000;
const MAILBOXES: usize = 10_000;

/// Messages that each mailbox gets.
const LETTERS: u64 = 20;

trait Channel: 'static {
    type Sender: Clone + Send + Sync;
    type Receiver: Send;

    fn new() -> (Self::Sender, Self::Receiver);
    fn send(sender: &Self::Sender, message: u64);
    fn recv(receiver: &mut Self::Receiver) -> impl Future<Output = Option<u64>> + Send;
}

macro_rules! channel {
    ($name:ident, $sender:ty, $receiver:ty, $new:expr, |$end:ident| $recv:expr) => {
        struct $name;

        impl Channel for $name {
            type Sender = $sender;
            type Receiver = $receiver;

            fn new() -> ($sender, $receiver) {
                $new
            }

            #[inline]
            fn send(sender: &$sender, message: u64) {
                sender.send(message).expect("the channel is open");
            }

            #[inline]
            async fn recv($end: &mut $receiver) -> Option<u64> {
                $recv
            }
        }
    };
}

channel!(
    Wcq,
    wcq_unbounded::channel::Sender<u64>,
    wcq_unbounded::channel::Receiver<u64>,
    wcq_unbounded::channel::unbounded(),
    |end| end.recv_async().await.ok()
);
channel!(
    Tokio,
    mpsc::UnboundedSender<u64>,
    mpsc::UnboundedReceiver<u64>,
    mpsc::unbounded_channel(),
    |end| end.recv().await
);
channel!(
    Kanal,
    kanal::Sender<u64>,
    kanal::AsyncReceiver<u64>,
    {
        let (sender, receiver) = kanal::unbounded();
        (sender, receiver.to_async())
    },
    |end| end.recv().await.ok()
);

const WAITERS: usize = 100_000;

/// Has so many futures wait, each on its own receiver, and then sends each one message.
macro_rules! many_waiters {
    ($new:expr, $send:ident, $recv:ident) => {
        |()| {
            let (sender, receiver) = $new;
            let (receivers, context) =
                (vec![receiver; WAITERS], &mut Context::from_waker(Waker::noop()));
            let mut futures =
                Vec::from_iter(receivers.iter().map(|receiver| Box::pin(receiver.$recv())));
            let start = Instant::now();
            assert!(futures.iter_mut().all(|future| future.as_mut().poll(context).is_pending()));
            for (message, future) in futures.iter_mut().enumerate() {
                sender.$send(message).expect("the channel is open");
                assert_eq!(future.as_mut().poll(context), Poll::Ready(Ok(message)));
            }
            Some(WAITERS as f64 / start.elapsed().as_secs_f64())
        }
    };
}

pub const WAITERS_TABLE: Table<()> = Table {
    id: "waiters",
    title: "Many waiting tasks",
    workloads: &[("100,000 on one channel", ())],
    channels: &[
        ("wcq", many_waiters!(wcq_unbounded::channel::unbounded(), send, recv_async)),
        ("async-channel", many_waiters!(async_channel::unbounded(), try_send, recv)),
    ],
};

#[derive(Clone, Copy)]
pub enum Workload {
    PingPong,
    Flow { senders: u64 },
    Mailboxes,
}

pub const TABLE: Table<Workload> = Table {
    id: "tasks",
    title: "Unbounded channels on tasks",
    workloads: &[
        ("Ping-pong", Workload::PingPong),
        ("4 to 1", Workload::Flow { senders: 4 }),
        ("Mailboxes", Workload::Mailboxes),
    ],
    channels: &[("wcq", run::<Wcq>), ("tokio", run::<Tokio>), ("kanal", run::<Kanal>)],
};

fn run<C: Channel>(workload: Workload) -> Option<f64> {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("a runtime"));
    let task = match workload {
        Workload::PingPong => RUNTIME.spawn(ping_pong::<C>()),
        Workload::Flow { senders } => RUNTIME.spawn(flow::<C>(senders)),
        Workload::Mailboxes => RUNTIME.spawn(mailboxes::<C>()),
    };
    Some(RUNTIME.block_on(task).expect("the task has not panicked"))
}

/// One message is in flight between two tasks, so each receive has to wait.
async fn ping_pong<C: Channel>() -> f64 {
    let ((ping, mut pinged), (pong, mut ponged)) = (C::new(), C::new());
    tokio::spawn(async move {
        while let Some(message) = C::recv(&mut pinged).await {
            C::send(&pong, message);
        }
    });
    let start = Instant::now();
    for message in 0..TRIPS {
        C::send(&ping, message);
        assert_eq!(C::recv(&mut ponged).await, Some(message));
    }
    2.0 * TRIPS as f64 / start.elapsed().as_secs_f64()
}

async fn flow<C: Channel>(senders: u64) -> f64 {
    let ((sender, mut receiver), start) = (C::new(), Instant::now());
    for (id, sender) in (0..).zip(vec![sender; senders as usize]) {
        tokio::spawn(async move {
            for message in messages(id, senders) {
                C::send(&sender, message);
                if message % 1024 == 0 {
                    tokio::task::yield_now().await;
                }
            }
        });
    }
    let mut inbox = Inbox::default();
    while let Some(message) = C::recv(&mut receiver).await {
        inbox.take(message);
    }
    rate(inbox.digest, senders, start.elapsed())
}

/// One task writes to each of many others in turn. The time includes making them and their channels.
async fn mailboxes<C: Channel>() -> f64 {
    let start = Instant::now();
    let open = |_| {
        let (sender, mut receiver) = C::new();
        let reader = tokio::spawn(async move {
            let mut count = 0;
            while let Some(letter) = C::recv(&mut receiver).await {
                assert_eq!(letter, count);
                count += 1;
            }
            count
        });
        (sender, reader)
    };
    let (senders, readers): (Vec<_>, Vec<_>) = (0..MAILBOXES).map(open).unzip();
    for letter in 0..LETTERS {
        senders.iter().for_each(|sender| C::send(sender, letter));
        tokio::task::yield_now().await;
    }
    drop(senders);
    for reader in readers {
        assert_eq!(reader.await.expect("the task has not panicked"), LETTERS);
    }
    MAILBOXES as f64 * LETTERS as f64 / start.elapsed().as_secs_f64()
}
