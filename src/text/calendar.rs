//! The calendar, the clock, and the names in them.

pub(super) const SECOND: i128 = 1_000_000_000;
pub(super) const DAY_SECONDS: i64 = 86_400;

pub(super) const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
pub(super) const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// The zone names of RFC 2822 and Central Europe, in hours east.
pub(super) const ZONES: [(&str, i64); 19] = [
    ("Z", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("UT", 0),
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("CET", 1),
    ("CEST", 2),
    ("BST", 1),
    ("WET", 0),
    ("WEST", 1),
    ("EET", 2),
    ("EEST", 3),
];

/// Days since 1970 in the Gregorian calendar, if there is such a date.
#[inline]
pub(super) fn days(year: u32, month: u32, day: u32) -> Option<i64> {
    const LENGTHS: [u8; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let length = u32::from(*LENGTHS.get(month.wrapping_sub(1) as usize)?);
    let is_leap =
        || year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    if day.wrapping_sub(1) >= length && !(month == 2 && day == 29 && is_leap()) {
        return None;
    }
    // Years that start in March end with their leap day. 400 more of them keep the count positive.
    let (year, month) = if month > 2 { (year + 400, month - 3) } else { (year + 399, month + 9) };
    let count = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day;
    Some(i64::from(count) - 865_566)
}

/// Whether each letter is in its place in some month or weekday. This rules out most text without a
/// branch.
#[inline]
pub(super) fn may_start_name(letters: [u8; 3]) -> bool {
    const fn set(letters: &[u8]) -> u32 {
        match letters {
            [letter, rest @ ..] => (1 << (*letter & 31)) | set(rest),
            [] => 0,
        }
    }
    const SETS: [u32; 3] = [set(b"adfjmnostw"), set(b"acehopru"), set(b"bcdegilnprtuvy")];
    SETS.iter().zip(letters).fold(1, |all, (set, letter)| all & (set >> (letter & 31))) == 1
}

/// The index of the name that `word` is, or shortens to three or four letters.
pub(super) fn name_index(names: &[&str], word: &[u8]) -> Option<u32> {
    let spells = |name: &&str| {
        (word.len() == name.len() || matches!(word.len(), 3 | 4))
            && name
                .as_bytes()
                .get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    names.iter().position(spells).map(|index| index as u32)
}

/// A time of day. `24:00` is the end of the day, and a leap second is the last instant of its
/// minute.
#[inline]
pub(super) fn nanoseconds(hour: u32, minute: u32, second: u32, fraction: u32) -> Option<i64> {
    let valid = (hour < 24 && minute < 60 && second <= 60)
        || (hour, minute, second, fraction) == (24, 0, 0, 0);
    let (second, fraction) =
        if second == 60 { (59, SECOND as u32 - 1) } else { (second, fraction) };
    valid.then(|| {
        i64::from((hour * 60 + minute) * 60 + second) * SECOND as i64 + i64::from(fraction)
    })
}
