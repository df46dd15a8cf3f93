//! The nodes that tasks can run on, and which of them are near a block.

use std::collections::HashMap;
use std::net::IpAddr;

/// How many nodes a block may go to when the store does not tell where it is.
const CANDIDATES: usize = 3;

/// The nodes with a live mount, by number.
pub(super) struct Hosts {
    /// Each with its hash.
    names: Vec<(String, u64)>,
    numbers: HashMap<String, usize>,
}

/// HDFS may know a machine by its full name, and the mount by its short one.
fn short(name: &str) -> String {
    match name.split_once('.') {
        Some((first, _)) if name.parse::<IpAddr>().is_err() => first.to_lowercase(),
        _ => name.to_lowercase(),
    }
}

/// The same on every node and in every release, so that a block keeps finding its cached pages.
fn mix(mut value: u64) -> u64 {
    value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

impl Hosts {
    pub fn new(mut names: Vec<String>, own: &str) -> Self {
        names.push(own.to_owned());
        names.sort();
        names.dedup();
        // A full name wins over a short one that several machines share.
        let spellings = |spell: fn(&str) -> String| names.iter().map(move |n| spell(n)).zip(0..);
        let numbers = spellings(short).chain(spellings(str::to_owned)).collect();
        let with_hash = |name: String| {
            let hash = mix(crc32fast::hash(name.as_bytes()).into());
            (name, hash)
        };
        Self { names: names.into_iter().map(with_hash).collect(), numbers }
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn name(&self, host: usize) -> &str {
        &self.names[host].0
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.numbers.get(name).or_else(|| self.numbers.get(&short(name))).copied()
    }

    /// The live nodes among `stored_on`, or else the winners of rendezvous hashing on `block`.
    pub fn near(&self, block: u64, stored_on: &str) -> Vec<usize> {
        let local: Vec<_> = stored_on.split(',').filter_map(|name| self.find(name)).collect();
        if !local.is_empty() {
            return local;
        }
        let mut best: Vec<(u64, usize)> = Vec::with_capacity(CANDIDATES + 1);
        for (host, (_, hash)) in self.names.iter().enumerate() {
            let score = mix(hash.wrapping_add(block));
            if best.get(CANDIDATES - 1).is_none_or(|&(least, _)| score > least) {
                best.insert(best.partition_point(|&(other, _)| other > score), (score, host));
                best.truncate(CANDIDATES);
            }
        }
        best.into_iter().map(|(_, host)| host).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn near(hosts: &Hosts, block: u64, stored_on: &str) -> Vec<String> {
        hosts.near(block, stored_on).into_iter().map(|host| hosts.name(host).into()).collect()
    }

    #[test]
    fn the_stores_hosts_count_where_they_have_a_mount() {
        let hosts = Hosts::new(["b", "c", "10.0.0.1"].map(String::from).into(), "a");
        assert_eq!(near(&hosts, 1, "B.example.org,gone,10.0.0.2,a"), ["b", "a"]);
        assert_eq!(near(&hosts, 1, "gone").len(), CANDIDATES);
    }

    #[test]
    fn a_node_that_leaves_moves_only_its_own_blocks() {
        let hosts = |count| Hosts::new((0..count).map(|n| format!("n{n}")).collect(), "n0");
        let (before, after) = (hosts(20), hosts(19));
        let moved = |block: &u64| {
            let (before, after) = (near(&before, *block, ""), near(&after, *block, ""));
            assert_eq!(before != after, before.contains(&"n19".into()));
            before != after
        };
        assert!((240..360).contains(&(0..2000).filter(moved).count()));
    }
}
