//! The destination can tell where records end.

use std::io::{self, IoSlice, Read, Write};
use std::sync::mpsc;
use std::time::Duration;
use std::{iter, thread};

use tracing_subscriber::fmt::writer::Tee;
use wcq_tests::values::{OrderCheck, on_threads};
use wcq_unbounded::sink::{Builder, non_blocking};

use super::support::{File, Gathering, all, gate, held, line, lines, write_lines};

/// The length of each write that a destination gets for records of these lengths.
fn writes(builder: Builder, gathers: bool, lens: &[usize]) -> Vec<usize> {
    let (tell, told) = mpsc::channel();
    let file =
        File::default().behind(move |bytes| all(bytes).inspect(|len| tell.send(*len).unwrap()));
    let (gate, mut writer, guard) =
        if gathers { held(builder, Gathering(file)) } else { held(builder, file) };
    lens.iter().for_each(|len| writer.write_all(&vec![7; *len]).unwrap());
    drop((gate, guard));
    told.iter().collect()
}

#[test]
fn a_destination_that_rotates_by_size_stays_within_its_limit() {
    const LIMIT: usize = 16 << 10;
    for gathers in [false, true] {
        let mut sizes = vec![0];
        for len in writes(Builder::new(), gathers, &[100; 5000]) {
            if sizes.last().unwrap() + len > LIMIT {
                sizes.push(0);
            }
            *sizes.last_mut().unwrap() += len;
        }
        assert!(sizes.iter().all(|size| *size <= LIMIT && size % 100 == 0), "{sizes:?}");
        assert_eq!(sizes.iter().sum::<usize>(), 500_000);
    }
}

#[test]
fn a_destination_without_write_vectored_gets_one_record_a_call() {
    let lens = [1, 100, 117, 118, 5000, 2, 3, 70_000, 937, 4];
    assert_eq!(writes(Builder::new(), false, &lens), lens);
}

#[test]
#[cfg(target_os = "linux")]
fn write_vectored_gets_a_slice_for_each_record_within_pipe_buf() {
    struct Slices(mpsc::Sender<Vec<usize>>);

    impl Write for Slices {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.write_vectored(&[IoSlice::new(bytes)])
        }

        fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
            let lens = slices.iter().map(|slice| slice.len());
            self.0.send(lens.clone().collect()).unwrap();
            Ok(lens.sum())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let calls = [vec![4000, 90, 6], vec![1], vec![libc::PIPE_BUF + 1], vec![100; 40], vec![97]];
    let (tell, told) = mpsc::channel();
    let (gate, mut writer, guard) = held(Builder::new(), Slices(tell));
    calls.iter().flatten().for_each(|len| writer.write_all(&vec![7; *len]).unwrap());
    drop((gate, guard));
    assert_eq!(told.iter().collect::<Vec<_>>(), calls);
}

#[test]
fn max_batch_bytes_joins_whole_records_up_to_that_size() {
    let lens = [6000, 4000, 1, 20_000, 5, 5];
    for gathers in [false, true] {
        let joined = |bytes| writes(Builder::new().max_batch_bytes(bytes), gathers, &lens);
        assert_eq!(joined(0), lens);
        assert_eq!(joined(10_000), [10_000, 1, 20_000, 10]);
        assert_eq!(joined(usize::MAX), [30_011]);
    }
}

#[test]
fn both_halves_of_a_tee_get_every_record() {
    let files = [File::default(), File::default()];
    let (gate, script) = gate();
    let tee = Tee::new(Gathering(files[0].behind(script)), files[1].behind(all));
    let (writer, guard) = non_blocking(tee);
    write_lines(writer, 0..100);
    drop((gate, guard));
    assert_eq!(files.map(|file| file.text()), [lines(0..100), lines(0..100)]);
}

#[test]
fn a_batch_that_is_taken_in_odd_pieces_arrives_unchanged() {
    for builder in [Builder::new(), Builder::new().max_batch_bytes(1000)] {
        let (file, mut pieces) =
            (File::default(), [1, 99, 100, 250, 50, 4000, 7].into_iter().cycle());
        let destination = Gathering(file.behind(move |_| Ok(pieces.next().unwrap())));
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
fn a_datagram_socket_gets_a_message_for_each_record() {
    let (sender, receiver) = std::os::unix::net::UnixDatagram::pair().unwrap();
    let (gate, writer, _guard) =
        held(Builder::new(), File::default().behind(move |bytes| sender.send(bytes)));
    write_lines(writer, 0..200);
    drop(gate);
    let mut message = [0; 1000];
    let messages = iter::repeat_with(|| {
        let len = receiver.recv(&mut message).unwrap();
        String::from_utf8(message[..len].to_vec()).unwrap()
    });
    assert!(messages.take(200).eq((0..200).map(line)));
}
