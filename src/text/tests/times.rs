use super::super::time::DayOrder;
use super::super::{Instant, Time};
use super::for_seeds;

fn read(text: &str, order: DayOrder) -> Option<Instant> {
    Time::parse(text.as_bytes())?.under(order)
}

/// The instant of a timestamp that jiff parsed.
fn expected(timestamp: jiff::Timestamp) -> Option<Instant> {
    let epoch = read("1970-01-01", DayOrder::DayFirst)?;
    let half = timestamp.as_nanosecond() / 2;
    Some(
        epoch
            .plus_nanoseconds(half as i64)
            .plus_nanoseconds((timestamp.as_nanosecond() - half) as i64),
    )
}

#[test]
fn times_agree_with_jiff_in_every_spelling() {
    let spellings = [
        ("%Y-%m-%dT%H:%M:%S%:z", DayOrder::MonthFirst),
        ("%Y-%m-%d %H:%M:%S %z", DayOrder::DayFirst),
        ("%Y%m%dT%H%M%S%z", DayOrder::DayFirst),
        ("%Y/%-m/%-d %-H:%M:%S%:z", DayOrder::DayFirst),
        ("%d.%m.%Y %H:%M:%S%z", DayOrder::MonthFirst),
        ("%d/%m/%Y %H:%M:%S%z", DayOrder::DayFirst),
        ("%-m/%-d/%Y %-I:%M:%S %p %z", DayOrder::MonthFirst),
        ("%d/%b/%Y:%H:%M:%S %z", DayOrder::MonthFirst),
        ("%a, %-d %b %Y %H:%M:%S %z", DayOrder::DayFirst),
        ("%A, %B %-d, %Y, %I:%M:%S %P %z", DayOrder::DayFirst),
        ("%a %b %e %H:%M:%S %z %Y", DayOrder::DayFirst),
    ];
    for_seeds(5000, |rng| {
        let timestamp =
            jiff::Timestamp::from_second(rng.i64(-15_000_000_000..15_000_000_000)).unwrap();
        let zone = jiff::tz::Offset::from_seconds(rng.i32(-48..48) * 900).unwrap().to_time_zone();
        let zoned = timestamp.to_zoned_datetime(zone);
        for (format, order) in spellings {
            let text = zoned.strftime(format).to_string();
            assert_eq!(read(&text, order), expected(timestamp), "{text}");
        }
    });
}

#[test]
fn spellings() {
    for (text, iso) in [
        ("1/31/24", "2024-01-31T00:00Z"),
        ("1/31/69", "1969-01-31T00:00Z"),
        ("1/31/68", "2068-01-31T00:00Z"),
        ("01-31-2024", "2024-01-31T00:00Z"),
        ("31.01.24", "2024-01-31T00:00Z"),
        ("31-JAN-24", "2024-01-31T00:00Z"),
        ("31JAN2024", "2024-01-31T00:00Z"),
        ("Sept. 3rd, 2024", "2024-09-03T00:00Z"),
        ("2024-02-29 12:00 AM", "2024-02-29T00:00Z"),
        ("2024-01-31T24:00", "2024-02-01T00:00Z"),
        ("2024-01-31 10:00:00,25", "2024-01-31T10:00:00.25Z"),
        ("2024-01-31T10:00:00.1234567891Z", "2024-01-31T10:00:00.123456789Z"),
        ("2024-01-31 10:00:00 UTC", "2024-01-31T10:00Z"),
        ("2024-01-31 10:00:00+01", "2024-01-31T09:00Z"),
        ("2024-01-31 10:00:00 +0100 CET", "2024-01-31T09:00Z"),
        ("2024-01-31T10:00+01:00[Europe/Paris]", "2024-01-31T09:00Z"),
        ("Wed Jan 31 2024 10:00:00 GMT+0100 (Central European Standard Time)", "2024-01-31T09:00Z"),
    ] {
        assert_eq!(read(text, DayOrder::MonthFirst), expected(iso.parse().unwrap()), "{text}");
    }
    for text in [
        "2023-02-29",
        "1900-02-29",
        "2024-13-01",
        "13/13/2024",
        "2024-01-31x",
        "2024-01-31 25:00",
        "1.2.10",
        "41_10_1",
    ] {
        assert_eq!(Time::parse(text.as_bytes()), None, "{text}");
    }
    for text in [
        "20240131",
        "2024-01",
        "10.10.20.24",
        "Mayor 3, 2024",
        "May 2024",
        "2024-01-31 10:00 XYZ",
        "2024-01-31-01",
    ] {
        assert_eq!(Time::parse(text.as_bytes()), None, "{text}");
    }
}
