//! The table that grows without moving its cells.

#![cfg(not(wcq_loom))]

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;

use wcq_sync::raw::Table;

#[test]
fn cells_are_distinct_and_stay_put_while_the_table_grows() {
    let table = Table::<u8, 8>::default();
    assert!(table.get(0).is_none());
    let capacity = Table::<u8, 8>::CAPACITY;
    let cells: Vec<_> = (0..capacity).map(|i| table.grow_to(i).unwrap()).collect();
    for (index, cell) in cells.iter().enumerate() {
        assert!(cell.swap(ptr::without_provenance_mut(index + 1), SeqCst).is_null());
    }
    for index in 0..capacity {
        assert_eq!(table.get(index).unwrap().load(SeqCst).addr(), index + 1);
    }
    assert!(table.get(capacity).is_none());
}
