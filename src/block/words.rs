//! Finding the code of a cell among a column's distinct cells. Copying a table in spends more time
//! here than anywhere else, and most cells are short enough to be compared as one number.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::texts::Texts;

/// A cell of up to 15 bytes, and its length in the top byte. A longer cell has its hash instead.
type Key = u128;

const LONG: Key = 0xff << 120;

/// An open-addressing table of the words in a [`Texts`], at most a quarter full.
pub(super) struct WordTable {
    /// A word's code plus one; 0 is free.
    slots: Vec<u32>,
    /// By code.
    keys: Vec<Key>,
    hasher: RandomState,
}

impl Default for WordTable {
    fn default() -> Self {
        Self { slots: vec![0; 16], keys: Vec::new(), hasher: RandomState::default() }
    }
}

impl WordTable {
    /// The key of `text[start..end]`.
    #[inline(always)]
    pub fn key(&self, text: &[u8], start: usize, end: usize) -> Key {
        let len = end - start;
        if len > 15 {
            return LONG | Key::from(self.hasher.hash_one(&text[start..end]));
        }
        let bytes = text[start..].first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..len].copy_from_slice(&text[start..end]);
            padded
        });
        Key::from_le_bytes(bytes) & ((1 << (8 * len)) - 1) | (len as Key) << 120
    }

    #[inline(always)]
    fn home(&self, key: Key) -> usize {
        self.hasher.hash_one(key) as usize & (self.slots.len() - 1)
    }

    #[inline(always)]
    pub fn find(&self, key: Key, cell: &[u8], words: &Texts) -> Option<u16> {
        let mut at = self.home(key);
        loop {
            let code = self.slots[at].checked_sub(1)? as usize;
            if self.keys[code] == key && (key < LONG || words.get(code) == cell) {
                return Some(code as u16);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    /// Gives a new word the next code.
    pub fn insert(&mut self, key: Key) {
        self.keys.push(key);
        let mut first = self.keys.len() - 1;
        if self.keys.len() * 4 > self.slots.len() {
            (self.slots, first) = (vec![0; self.slots.len() * 4], 0);
        }
        for code in first..self.keys.len() {
            let mut at = self.home(self.keys[code]);
            while self.slots[at] != 0 {
                at = (at + 1) & (self.slots.len() - 1);
            }
            self.slots[at] = code as u32 + 1;
        }
    }
}
