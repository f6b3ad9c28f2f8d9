//! Two copies of the crate in one process, each with its own pool of records.

#![allow(clippy::duplicate_mod, reason = "that is the subject")]
#![allow(dead_code, unused_imports, unexpected_cfgs, reason = "each copy is a whole crate")]

use std::panic::{AssertUnwindSafe, catch_unwind};

#[path = "../../../../hazard/src/raw/mod.rs"]
mod first;
#[path = "../../../../hazard/src/raw/mod.rs"]
mod second;

#[test]
fn a_set_of_members_refuses_a_second_copy_of_the_crate() {
    let members = first::Members::new();
    // SAFETY: the two types have one definition, and the second copy reads only the set's own words.
    let shared = unsafe { &*(&raw const members).cast::<second::Members>() };
    assert!(!members.has(first::RecordId(0)));
    // A call begins with the first, and a drop with the second.
    let uses: [&dyn Fn(); 2] =
        [&|| _ = shared.has(second::RecordId(0)), &|| _ = shared.hazards().count()];
    for misuse in uses {
        let refusal = catch_unwind(AssertUnwindSafe(misuse)).expect_err("it was not refused");
        assert_eq!(refusal.downcast_ref(), Some(&"two copies of the wCQ crates share a queue"));
    }
}
