//! What must hold for any clause and any cells. The fuzz targets run these checks too.

use crate::query::{Clause, parse};
use crate::text::{Profile, Syntax, TextSettings, parse_scaled};

/// A clause's portable spelling means the same, and holds nothing that other tools act on.
pub(crate) fn check_spelling(name: &[u8]) {
    let Ok(Some(clause)) = parse(name) else { return };
    let portable = clause.portable();
    assert_eq!(parse(portable.as_bytes()), Ok(Some(clause.clone())), "{portable}");
    assert!(
        !portable.contains([',', ':', '/', '*', '?', '[', ']', '{', '}', '\\', '\0']),
        "{portable}"
    );
    assert_ne!(portable.matches('=').count(), 1, "{portable}");
    assert!(!clause.meaning().is_empty());
}

/// No summary hides a matching cell, and a scaled cell gets the answer that its text gets.
/// Returns how many cells matched.
pub(crate) fn check_predicate(
    name: &[u8],
    cells: &[&[u8]],
    syntax: &Syntax,
    settings: &TextSettings,
) -> usize {
    let Ok(Some(Clause::Filter(filter))) = parse(name) else { return 0 };
    let (mut whole, mut merged) = (Profile::default(), Profile::default());
    let parts: Vec<Profile> = cells.iter().map(|cell| profile(cell)).collect();
    for (cell, part) in cells.iter().zip(&parts) {
        whole.add(cell);
        merged.merge(part);
    }
    assert_eq!(whole, merged, "a profile does not depend on block borders");
    let Ok(predicate) = filter.bind(&whole, &whole, syntax, settings) else { return 0 };
    let mut matched = 0;
    for (cell, part) in cells.iter().zip(&parts) {
        let matches = predicate.matches(cell);
        assert!(
            !matches || (predicate.may_match(part) && predicate.may_match(&whole)),
            "{}",
            cell.escape_ascii()
        );
        if let Some((value, scale)) = parse_scaled(cell) {
            assert_eq!(predicate.matches_scaled(value, scale), matches, "{}", cell.escape_ascii());
        }
        matched += usize::from(matches);
    }
    matched
}

fn profile(cell: &[u8]) -> Profile {
    let mut profile = Profile::default();
    profile.add(cell);
    profile
}
