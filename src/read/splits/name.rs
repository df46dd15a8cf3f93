//! A split's name: `.split-`, then its job and its slices as varints under a checksum, in Base64.

use std::fmt;
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::codec;
use crate::text::TextSettings;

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
    // Without its own checksum, which would make this one the same for all.
    let encoded = codec::encode(settings);
    hasher.update(&encoded[..encoded.len() - 4]);
    hasher.finalize()
}

fn put(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn take(bytes: &mut &[u8]) -> Option<u64> {
    let len = bytes.iter().take(9).position(|byte| byte & 0x80 == 0)? + 1;
    let digits = bytes.split_off(..len)?.iter().rev();
    Some(digits.fold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
}

impl Name {
    fn body(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let job = self.slices.first().map_or(0, |slice| slice.job);
        [FORMAT, job, self.settings.into()].into_iter().for_each(|number| put(&mut bytes, number));
        for Slice { ino, edition, size, runs, .. } in &self.slices {
            [*ino, *edition, *size, runs.len() as u64].into_iter().for_each(|n| put(&mut bytes, n));
            let mut end = 0;
            for Run { bytes: run, offer } in runs {
                put(&mut bytes, run.start - end);
                put(&mut bytes, (run.end - run.start) << 1 | u64::from(*offer));
                end = run.end;
            }
        }
        bytes
    }

    pub fn fits(&self) -> bool {
        self.body().len() <= LONGEST_BODY
    }

    /// None for a name that no schedule has given.
    pub fn parse(name: &[u8]) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(name.strip_prefix(PREFIX.as_bytes())?).ok()?;
        let (mut body, sum) = bytes.split_last_chunk()?;
        if crc32fast::hash(body) != u32::from_le_bytes(*sum) || take(&mut body)? != FORMAT {
            return None;
        }
        let mut next = || take(&mut body);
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
        let mut bytes = self.body();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        write!(f, "{PREFIX}{}", URL_SAFE_NO_PAD.encode(bytes))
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
