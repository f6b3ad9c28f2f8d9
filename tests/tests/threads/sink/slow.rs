//! A destination that says `WouldBlock` is slow, and has not failed.

use std::io::{self, ErrorKind, Write};
use std::sync::mpsc;

use wcq_unbounded::sink::{Builder, non_blocking};

use super::support::{File, all, joining, lines, sink, write_lines};

#[test]
fn a_destination_that_would_block_for_a_moment_loses_nothing() {
    let mut answers =
        (0..).map(|nth| if nth % 2 == 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(50_000) });
    let (file, mut writer, guard) = sink(move |_| answers.next().unwrap());
    (0..300).for_each(|_| writer.write_all(&[7; 1000]).unwrap());
    assert_eq!((guard.finish().unwrap(), file.flushed().len()), (Default::default(), 300_000));
}

/// Sends 200,000 lines to a non-blocking socket whose reader waits 2.5 s after the first byte.
#[cfg(unix)]
fn check_a_stalled_socket<W: Write + Send + 'static>(
    wrap: fn(std::os::unix::net::UnixStream) -> W,
    flushes_first: bool,
) {
    use std::io::Read;

    let (socket, mut reader) = std::os::unix::net::UnixStream::pair().unwrap();
    socket.set_nonblocking(true).unwrap();
    let reading = std::thread::spawn(move || {
        let mut text = String::new();
        (&reader).take(1).read_to_string(&mut text).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(2500));
        reader.read_to_string(&mut text).unwrap();
        text
    });
    // With a limit, however long, no hiccup of this machine can make the shutdown give up.
    let builder = Builder::new().shutdown_timeout(std::time::Duration::MAX);
    let (mut writer, guard) = builder.finish(wrap(socket));
    write_lines(&writer, 0..200_000);
    if flushes_first {
        writer.flush().unwrap();
    }
    assert_eq!(guard.finish().unwrap(), Default::default());
    assert!(reading.join().unwrap() == lines(0..200_000));
}

#[test]
#[cfg(unix)]
fn a_socket_whose_reader_stalls_loses_nothing() {
    check_a_stalled_socket(|socket| socket, true);
}

#[test]
#[cfg(unix)]
fn a_buffered_socket_whose_reader_stalls_through_shutdown_loses_nothing() {
    check_a_stalled_socket(io::BufWriter::new, false);
}

#[test]
#[cfg(unix)]
fn a_boxed_socket_whose_reader_stalls_loses_nothing() {
    check_a_stalled_socket(|socket| Box::new(socket) as Box<dyn Write + Send>, true);
}

#[test]
fn only_the_first_would_block_of_an_unknown_writer_repeats_bytes_and_it_is_counted() {
    for (builder, repeated) in [(Builder::new(), 7), (joining(0), 0)] {
        let (file, mut calls) = (File::default(), 0..);
        let (writer, guard) = builder.finish(file.behind(move |_| match calls.next() {
            Some(1 | 3 | 20) => Err(ErrorKind::WouldBlock.into()),
            _ => Ok(7),
        }));
        write_lines(&writer, 0..3);
        assert_eq!(guard.finish().unwrap(), Default::default());
        assert_eq!(file.text(), lines(0..1)[..repeated].to_owned() + &lines(0..3));
        assert_eq!(writer.error_counter().retried_writes(), 3);
    }
}

#[test]
fn would_block_from_flush_is_tried_again() {
    let (file, mut refusals) = (File::default(), 0..20);
    let destination = file.behind(move |bytes| match refusals.next() {
        Some(_) => Err(ErrorKind::WouldBlock.into()),
        None => all(bytes),
    });
    let (writer, guard) = non_blocking(io::BufWriter::new(destination));
    write_lines(writer, 0..3);
    assert_eq!((guard.finish().unwrap(), file.text()), (Default::default(), lines(0..3)));
}

#[test]
fn the_cap_bounds_the_backlog_of_a_destination_that_would_block() {
    let (file, (gate, opened)) = (File::default(), mpsc::channel::<()>());
    let destination = file.behind(move |bytes| match opened.try_recv() {
        Err(mpsc::TryRecvError::Empty) => Err(ErrorKind::WouldBlock.into()),
        _ => all(bytes),
    });
    let (mut writer, guard) = Builder::new().max_backlog_bytes(1000).finish(destination);
    write_lines(&writer, 0..500);
    assert_eq!(writer.stats().backlog_bytes, 1000);
    drop(gate);
    writer.flush().unwrap();
    assert_eq!((guard.finish().unwrap().dropped_records, file.text()), (490, lines(0..10)));
}
