//! Pipes and sockets, which the sink knows by their file descriptors.

use std::io::{self, Read};
use std::time::Duration;
use std::{iter, thread};

use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::sink::non_blocking;

use super::support::{BOTH, line, start, write_lines};

#[test]
fn two_sinks_on_one_slow_pipe_tear_no_line() {
    let (mut reader, pipe) = io::pipe().unwrap();
    let pipe = std::fs::File::from(std::os::fd::OwnedFd::from(pipe));
    let reading = thread::spawn(move || {
        let mut bytes = Vec::new();
        while (&mut reader).take(3000).read_to_end(&mut bytes).unwrap() > 0 {
            thread::sleep(Duration::from_micros(100));
        }
        String::from_utf8(bytes).unwrap()
    });
    on_threads(2, |id| {
        let (writer, guard) = non_blocking(pipe.try_clone().unwrap());
        write_lines(writer, id * 20_000..(id + 1) * 20_000);
        guard.finish().unwrap();
    });
    drop(pipe);
    let (text, mut order) = (reading.join().unwrap(), OrderCheck::new(2, 20_000));
    for read in text.split_inclusive('\n') {
        let number = read.trim_end().parse().unwrap();
        assert_eq!(read, line(number));
        order.see(number);
    }
    assert_eq!(text.len(), 4_000_000);
}

#[test]
fn a_datagram_socket_in_a_file_gets_a_message_for_each_record() {
    for which in BOTH {
        let (sender, receiver) = std::os::unix::net::UnixDatagram::pair().unwrap();
        // It holds few messages, so the records pile up until they are read.
        let mut sink = start!(which, std::fs::File::from(std::os::fd::OwnedFd::from(sender)));
        write_lines(&mut sink.writer, 0..1000);
        let mut message = [0; 1000];
        let messages = iter::repeat_with(|| {
            let len = receiver.recv(&mut message).unwrap();
            String::from_utf8(message[..len].to_vec()).unwrap()
        });
        let is_each_alone = messages.take(1000).eq((0..1000).map(line));
        drop(receiver);
        assert_eq!((is_each_alone, (sink.end)()), (true, 0), "{which:?}");
    }
}
