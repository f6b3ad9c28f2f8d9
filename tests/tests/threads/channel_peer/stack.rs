//! Neither a large message nor a long chain takes much more stack here than on crossbeam-channel.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::time::Duration;
use std::{ptr, thread};

use super::{ours, peer};

type Call = Box<dyn FnOnce() + Send>;

/// The bytes of stack that a new thread writes to, when it runs `call`.
fn touched(call: Call) -> usize {
    const SIZE: usize = 16 << 20;
    const PAINT: u128 = 0xa5a5_a5a5_a5a5_a5a5_a5a5_a5a5_a5a5_a5a5;
    extern "C" fn start(call: *mut c_void) -> *mut c_void {
        // SAFETY: it is the box below.
        let call = unsafe { Box::from_raw(call.cast::<Call>()) };
        call();
        ptr::null_mut()
    }
    let mut stack = vec![PAINT; SIZE / size_of::<u128>()];
    let (mut settings, mut id) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let (settings, call) = (settings.as_mut_ptr(), Box::into_raw(Box::new(call)));
    // SAFETY: the stack outlives the thread, and is read only after that has ended.
    unsafe {
        assert_eq!(libc::pthread_attr_init(settings), 0);
        assert_eq!(libc::pthread_attr_setstack(settings, stack.as_mut_ptr().cast(), SIZE), 0);
        assert_eq!(libc::pthread_create(id.as_mut_ptr(), settings, start, call.cast()), 0);
        assert_eq!(libc::pthread_join(id.assume_init(), ptr::null_mut()), 0);
        assert_eq!(libc::pthread_attr_destroy(settings), 0);
    }
    SIZE - stack.iter().take_while(|word| **word == PAINT).count() * size_of::<u128>()
}

/// The margin is for what the compiler does with frames, above all when it does not optimize.
fn is_near(ours: usize, peer: usize) -> bool {
    2 * ours <= 3 * peer
}

/// How many copies of the message the sender's stack has room for, and the receiver's.
/// The call at `late` is held back, so that the other waits if it must, which takes it deeper.
fn copies(calls: [Call; 2], late: usize) -> [usize; 2] {
    let idle = touched(Box::new(|| ()));
    let mut delays = (0..).map(|index| Duration::from_millis(if index == late { 100 } else { 0 }));
    let threads = calls.map(|call| {
        let delay = delays.next().unwrap();
        thread::spawn(move || {
            thread::sleep(delay);
            touched(call)
        })
    });
    threads.map(|thread| (thread.join().unwrap() - idle) / ours::deep::LARGE)
}

#[test]
fn a_large_message_is_on_the_stack_hardly_more_often() {
    for (capacity, late) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let [ours, peer] = [ours::deep::large_message, peer::deep::large_message]
            .map(|make| copies(make(capacity), late));
        assert!(
            is_near(ours[0], peer[0]) && is_near(ours[1], peer[1]),
            "capacity {capacity}, {late} late: {ours:?}, {peer:?}"
        );
    }
}

#[test]
fn dropping_a_chain_of_channels_takes_hardly_more_for_each_link() {
    let [ours, peer] = [ours::deep::chain, peer::deep::chain]
        .map(|chain| (touched(chain(2000)) - touched(chain(1000))) / 1000);
    println!("a link takes {ours} bytes of stack, and with crossbeam-channel {peer}");
    assert!(is_near(ours, peer), "{ours} bytes, against {peer}");
}
