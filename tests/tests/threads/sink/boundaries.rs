//! The destination can tell where records end.

use std::io::Write;
use std::sync::mpsc;

use wcq_unbounded::sink::Builder;

use super::support::{File, all, held, joining, lines, write_lines};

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
