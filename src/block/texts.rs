//! Many short byte strings in one buffer, and copying them fast.

/// Spare bytes behind cells, so that [`append`] need not stop exactly at the end of the last.
pub(super) const SLACK: usize = 64;

/// A cell of up to this many bytes is copied in one move.
pub(super) const SHORT: usize = 16;

/// Appends `from[start..end]`. Moving a fixed number of bytes and taking some back is much faster
/// for short cells than a call that moves just enough.
#[inline(always)]
pub(super) fn append(out: &mut Vec<u8>, from: &[u8], start: usize, end: usize) {
    let (len, after) = (end - start, out.len() + (end - start));
    match from[start..].first_chunk::<SLACK>() {
        Some(padded) if len <= SHORT => out.extend_from_slice(&padded[..SHORT]),
        Some(padded) if len <= SLACK => out.extend_from_slice(padded),
        _ => out.extend_from_slice(&from[start..end]),
    }
    out.truncate(after);
}

/// Appends each of `spans` of `from`. With no branch on the length of a short one, the processor
/// can fetch many from far apart at once.
#[inline(always)]
pub(super) fn append_all(
    out: &mut Vec<u8>,
    from: &[u8],
    spans: impl Iterator<Item = (usize, usize)> + Clone,
) {
    #[inline(always)]
    fn copy<const MOVE: usize>(
        to: &mut [u8],
        from: &[u8],
        spans: impl Iterator<Item = (usize, usize)>,
    ) {
        let mut at = 0;
        for (start, end) in spans {
            match from.get(start..start + MOVE) {
                Some(padded) if end - start <= MOVE => to[at..at + MOVE].copy_from_slice(padded),
                _ => copy_exactly(&from[start..end], &mut to[at..]),
            }
            at += end - start;
        }
    }
    let lengths = spans.clone().map(|(start, end)| end - start);
    let (size, longest) =
        lengths.fold((0, 0), |(size, longest), len| (size + len, len.max(longest)));
    let first = out.len();
    out.resize(first + size + SLACK, 0);
    if longest <= SHORT {
        copy::<SHORT>(&mut out[first..], from, spans);
    } else {
        copy::<SLACK>(&mut out[first..], from, spans);
    }
    out.truncate(first + size);
}

/// Not inlined, or the compiler would merge a move of fixed size with it.
#[inline(never)]
pub(super) fn copy_exactly(cell: &[u8], to: &mut [u8]) {
    to[..cell.len()].copy_from_slice(cell);
}

/// Byte strings, end to end.
#[derive(Clone)]
pub(super) struct Texts {
    pub data: Vec<u8>,
    /// One more than there are strings.
    pub offsets: Vec<u32>,
}

impl Default for Texts {
    fn default() -> Self {
        Self { data: Vec::new(), offsets: vec![0] }
    }
}

impl Texts {
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.data[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.offsets.windows(2).map(|ends| &self.data[ends[0] as usize..ends[1] as usize])
    }

    #[inline]
    pub fn push(&mut self, text: &[u8]) {
        self.data.extend_from_slice(text);
        self.end();
    }

    /// Ends a string that was written to `data`.
    #[inline]
    pub fn end(&mut self) {
        self.offsets.push(self.data.len() as u32);
    }
}
