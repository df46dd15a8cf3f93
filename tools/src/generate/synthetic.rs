//! Synthetic: six numeric attributes, like a scientific dataset.

use fastrand::Rng;

use super::{Table, add_number};

pub(super) struct Synthetic;

impl Table for Synthetic {
    fn header(&self) -> &'static str {
        "attr1,attr2,attr3,attr4,attr5,attr6\n"
    }

    fn add_row(&self, rng: &mut Rng, text: &mut Vec<u8>) {
        // The value i has the weight 10^(i-1), and 9 * 10^(i-1) numbers have i digits.
        add_number(text, rng.u64(1..10_000_000_000).ilog10() + 1, b',');
        for then in *b",,,,\n" {
            add_number(text, rng.u32(..1_000_000_000), then);
        }
    }
}
