//! How a record travels: in parts that fill the queue's own slots, so that it needs no allocation.

use std::boxed::Box;
use std::vec::Vec;

use super::failure::Failure;
use crate::channel::Sender;
use crate::sorted::SortedMap;

/// The bytes in a part, which make a message 128 bytes long.
const PART_BYTES: usize = 117;

/// A longer record travels in an allocation of its own.
const MAX_PARTED_BYTES: usize = 8 * PART_BYTES;

/// What callers send to the background thread.
pub enum Message {
    /// Other records' parts may come between those of one.
    Part {
        record: RecordKey,
        place: Place,
        len: u8,
        bytes: [u8; PART_BYTES],
    },
    Long(Box<[u8]>),
    /// Asks for a flush, and then for the destination's latest failure.
    Flush(Sender<Option<Failure>>),
}

/// Where a part lies in its record.
#[derive(Clone, Copy)]
pub enum Place {
    Only,
    First,
    Middle,
    Last,
}

/// Tells a record from all others that are being sent: an address on its writer's stack.
///
/// A key is used again only after its write has ended.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RecordKey(usize);

/// Sends a record that is not empty. It is accepted, and this returns true, with its last part.
pub fn send(record: &[u8], messages: &Sender<Message>) -> bool {
    if record.len() > MAX_PARTED_BYTES {
        return messages.send(Message::Long(record.into())).is_ok();
    }
    let mut left = record.len();
    let key = RecordKey((&raw const left).addr());
    // Bound: 8 parts.
    record.chunks(PART_BYTES).all(|part| {
        let (mut bytes, len) = ([0; PART_BYTES], part.len() as u8);
        bytes[..part.len()].copy_from_slice(part);
        let place = match (left == record.len(), left == part.len()) {
            (true, true) => Place::Only,
            (true, false) => Place::First,
            (false, false) => Place::Middle,
            (false, true) => Place::Last,
        };
        left -= part.len();
        messages.send(Message::Part { record: key, place, len, bytes }).is_ok()
    })
}

/// The records whose last parts have not come: at most one for each write in flight.
#[derive(Default)]
pub struct Assembly(SortedMap<RecordKey, Vec<u8>>);

impl Assembly {
    /// Gives `whole` the record that `message` completes, if any, or returns a flush's reply.
    pub fn take(
        &mut self,
        message: Message,
        whole: impl FnOnce(&[u8]),
    ) -> Option<Sender<Option<Failure>>> {
        match message {
            Message::Part { record, place, len, bytes } => {
                let part = &bytes[..len.into()];
                match place {
                    Place::Only => whole(part),
                    Place::First => drop(self.0.insert(record, part.to_vec())),
                    Place::Middle => match self.0.get_mut(record) {
                        Some(earlier) => earlier.extend_from_slice(part),
                        None => drop(self.0.insert(record, part.to_vec())),
                    },
                    Place::Last => {
                        let mut earlier = self.0.remove(record).unwrap_or_default();
                        earlier.extend_from_slice(part);
                        whole(&earlier);
                    }
                }
            }
            Message::Long(record) => whole(&record),
            Message::Flush(reply) => return Some(reply),
        }
        None
    }
}
