//! A split's name: `.split-`, then its job and its slices as varints under a checksum, in Base64.

use std::fmt;
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::codec;
use crate::text::TextSettings;
use crate::varint::{put_varint, try_take_varint};

/// Views show no file whose name starts with a dot, so this one is free.
pub(crate) const PREFIX: &str = ".split-";

/// Leaves a name room for the suffixes that tools add.
const LONGEST_BODY: usize = 170;
const FORMAT: u64 = 1;

/// Whole records of a file. The run that starts at 0 brings the header.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Run {
    pub bytes: Range<u64>,
    /// Whether its blocks may be offered to the indexer.
    pub offer: bool,
}

/// A split's part of one version of one file.
///
/// It goes by offsets and not by blocks, since sealing may cut the same bytes anew.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slice {
    /// The job clock of the schedule.
    pub job: u64,
    pub ino: u64,
    pub edition: u64,
    pub size: u64,
    /// In order, and apart.
    pub runs: Vec<Run>,
}

impl Slice {
    pub fn may_offer(&self, block: &Range<u64>) -> bool {
        self.runs.iter().any(|run| run.offer && run.bytes.contains(&block.start))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Name {
    /// The result of [`with_settings`] over the slices' files.
    pub settings: u32,
    pub slices: Vec<Slice>,
}

/// Adds a file's settings to a checksum: its records depend on them.
pub(super) fn with_settings(sum: u32, settings: &TextSettings) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(sum);
    hasher.update(&codec::encode_unchecked(settings));
    hasher.finalize()
}

impl Name {
    fn body(&self) -> Vec<u8> {
        let job = self.slices.first().map_or(0, |slice| slice.job);
        let mut numbers = vec![FORMAT, job, self.settings.into()];
        for Slice { ino, edition, size, runs, .. } in &self.slices {
            numbers.extend([*ino, *edition, *size, runs.len() as u64]);
            let mut end = 0;
            for Run { bytes: run, offer } in runs {
                numbers.extend([run.start - end, (run.end - run.start) << 1 | u64::from(*offer)]);
                end = run.end;
            }
        }
        let mut bytes = Vec::new();
        numbers.into_iter().for_each(|number| put_varint(number, &mut bytes));
        bytes
    }

    pub fn fits(&self) -> bool {
        self.body().len() <= LONGEST_BODY
    }

    /// None for a name that no schedule has given.
    pub fn parse(name: &[u8]) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(name.strip_prefix(PREFIX.as_bytes())?).ok()?;
        let mut body = codec::checked(&bytes)?;
        let mut next = || try_take_varint(&mut body);
        if next()? != FORMAT {
            return None;
        }
        let (job, settings, mut slices) = (next()?, next()?.try_into().ok()?, Vec::new());
        while let Some(ino) = next() {
            let (edition, size, mut runs) = (next()?, next()?, Vec::<Run>::new());
            for _ in 0..next()? {
                let start = runs.last().map_or(0, |run| run.bytes.end) + next()?;
                let len = next()?;
                let end = start.checked_add(len >> 1).filter(|&end| end <= size)?;
                runs.push(Run { bytes: start..end, offer: len & 1 == 1 });
            }
            slices.push(Slice { job, ino, edition, size, runs });
        }
        (!slices.is_empty()).then_some(Self { settings, slices })
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}", URL_SAFE_NO_PAD.encode(codec::with_checksum(self.body())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_reads_back_and_a_mistyped_one_does_not() {
        let runs =
            vec![Run { bytes: 0..0, offer: false }, Run { bytes: 128..1 << 50, offer: true }];
        let slice = |ino| Slice { job: 7, ino, edition: 300, size: 1 << 50, runs: runs.clone() };
        let name = Name { settings: u32::MAX, slices: vec![slice(9), slice(1 << 40)] };
        let text = name.to_string().into_bytes();
        assert_eq!(Name::parse(&text), Some(name));
        for at in 0..text.len() {
            let mut wrong = text.clone();
            wrong[at] = if wrong[at] == b'x' { b'y' } else { b'x' };
            assert_eq!((Name::parse(&wrong), Name::parse(&text[..at])), (None, None));
        }
    }
}
