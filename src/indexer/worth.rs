//! What a replica is worth, as one number that eviction can sort by.

/// What is left of a column's heat after each job on the volume.
pub(super) const COOLING: f64 = 0.8;

/// A newcomer must be worth this many times its victim.
const MARGIN: f64 = 1.5;

/// What a job has shown of the use of a replica, built or not.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    /// The jobs before this one that filtered on the column, each cooled by those since.
    pub(super) heat: f64,
    pub(super) clock: u64,
    /// The share of the block's rows that matched.
    pub(super) share: f64,
}

impl Claim {
    /// Heat times the text that is spared for each byte stored. It stays comparable while the clock
    /// runs: it is in thousandths of the logarithm, with the cooling so far added back.
    fn score(&self, heat: f64, text_bytes: u64, bytes: u64) -> i64 {
        let benefit = (1.0 - self.share).max(0.05) * text_bytes as f64 / bytes.max(1) as f64;
        (((heat * benefit).max(1e-30).ln() - self.clock as f64 * COOLING.ln()) * 1000.0) as i64
    }

    /// The worth of a replica of `bytes`.
    pub(super) fn worth(&self, text_bytes: u64, bytes: u64) -> i64 {
        self.score(self.heat + 1.0, text_bytes, bytes)
    }

    /// The highest worth that such a replica evicts. It goes by the earlier jobs only, so that a
    /// stray job evicts nothing, and columns that take turns do not evict each other.
    pub(super) fn evicts(&self, text_bytes: u64, bytes: u64) -> i64 {
        self.score(self.heat / MARGIN, text_bytes, bytes)
    }
}
