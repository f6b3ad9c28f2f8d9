//! The destination can tell where records end.

use std::io::{self, Read, Write};
use std::sync::mpsc;
use std::time::Duration;
use std::{iter, thread};

use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::sink::{Builder, non_blocking};

use super::support::{BOTH, File, all, held, joining, line, lines, start, write_lines};

/// The length of each write that a destination gets for records of these lengths.
fn writes(builder: Builder, lens: &[usize]) -> Vec<usize> {
    let (tell, told) = mpsc::channel();
    let file =
        File::default().behind(move |bytes| all(bytes).inspect(|len| tell.send(*len).unwrap()));
    let (gate, mut writer, guard) = held(builder, file);
    lens.iter().for_each(|len| writer.write_all(&vec![7; *len]).unwrap());
    drop((gate, guard));
    told.iter().collect()
}

#[test]
fn a_destination_of_an_unknown_type_gets_one_record_a_call() {
    let lens = [1, 100, 117, 118, 5000, 2, 3, 70_000, 937, 4];
    assert_eq!(writes(Builder::new(), &lens), lens);
}

#[test]
fn max_batch_bytes_joins_whole_records_up_to_that_size() {
    let lens = [6000, 4000, 1, 20_000, 5, 5];
    assert_eq!(writes(joining(0), &lens), lens);
    assert_eq!(writes(joining(10_000), &lens), [10_000, 1, 20_000, 10]);
    assert_eq!(writes(joining(usize::MAX), &lens), [30_011]);
}

#[test]
fn a_batch_that_is_taken_in_odd_pieces_arrives_unchanged() {
    for builder in [Builder::new(), joining(1000)] {
        let (file, mut pieces) =
            (File::default(), [1, 99, 100, 250, 50, 4000, 7].into_iter().cycle());
        let destination = file.behind(move |_| Ok(pieces.next().unwrap()));
        let (gate, writer, guard) = held(builder, destination);
        write_lines(writer, 0..2000);
        drop(gate);
        assert_eq!(guard.finish().unwrap(), Default::default());
        assert!(file.text() == lines(0..2000));
    }
}

#[test]
#[cfg(unix)]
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
#[cfg(unix)]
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
