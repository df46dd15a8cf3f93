//! UserVisits: a web log of about 140 bytes a row. No cell needs quotes.

use fastrand::Rng;
use jiff::ToSpan;

use super::{Table, add_number};

// 20 * 5 * 5 = 500 starts of a search word, equally likely: each is on 0.2% of the rows.
const CONSONANTS: &[u8] = b"bcdfghjklmnpqrstvwxy";
const VOWELS: &[u8] = b"aeiou";
const ENDINGS: &[u8] = b"lmnrs";

const WORDS_PER_START: usize = 200;
const SITES: usize = 20_000;
const URLS: usize = 250_000;
const AGENTS: usize = 2_000;
const DAYS: usize = 3653;

/// Countries with their language, the most common first.
const COUNTRIES: &str = "USA-EN CHN-ZH IND-HI BRA-PT DEU-DE JPN-JA GBR-EN FRA-FR RUS-RU IDN-ID \
    MEX-ES ITA-IT ESP-ES CAN-EN KOR-KO TUR-TR POL-PL NLD-NL AUS-EN ARG-ES VNM-VI THA-TH EGY-AR \
    NGA-EN PHL-EN COL-ES UKR-UK SWE-SV ZAF-EN SAU-AR BEL-NL CHE-DE AUT-DE PRT-PT CZE-CS GRC-EL \
    ROU-RO HUN-HU CHL-ES PER-ES DNK-DA FIN-FI NOR-NO IRL-EN ISR-HE NZL-EN MAR-AR KEN-SW SGP-EN \
    ISL-IS";

const SYSTEMS: [&str; 6] =
    ["Windows NT 10.0", "X11; Linux", "Macintosh", "iPhone", "Android 14", "iPad"];
const BROWSERS: [&str; 5] = ["Chrome", "Firefox", "Safari", "Edge", "Opera"];

/// The values that rows draw from, each with the comma that follows it.
pub(super) struct UserVisits {
    urls: Vec<String>,
    dates: Vec<String>,
    agents: Vec<String>,
    countries: Vec<String>,
    words: Vec<String>,
}

impl UserVisits {
    pub(super) fn new() -> Self {
        let rng = &mut Rng::with_seed(0);
        let sites: Vec<String> = (0..SITES).map(|_| site(rng)).collect();
        let days = jiff::civil::date(2015, 1, 1).series(1.day()).take(DAYS);
        let countries = COUNTRIES.split(' ').map(|code| format!("{},{code},", &code[..3]));
        Self {
            urls: (0..URLS).map(|_| url(&sites, rng)).collect(),
            dates: days.map(|day| format!("{day},")).collect(),
            agents: (0..AGENTS).map(|_| agent(rng)).collect(),
            countries: countries.collect(),
            words: words(rng),
        }
    }
}

impl Table for UserVisits {
    fn header(&self) -> &'static str {
        "sourceIP,destURL,visitDate,adRevenue,userAgent,countryCode,languageCode,searchWord,duration\n"
    }

    fn add_row(&self, rng: &mut Rng, text: &mut Vec<u8>) {
        add_number(text, rng.u32(1..224), b'.');
        for then in *b"..," {
            add_number(text, rng.u32(..256), then);
        }
        text.extend_from_slice(popular(&self.urls, rng).as_bytes());
        text.extend_from_slice(any(&self.dates, rng).as_bytes());
        add_number(text, rng.u32(..1000), b'.');
        text.extend_from_slice(&[rng.u8(b'0'..=b'9'), rng.u8(b'0'..=b'9'), b',']);
        text.extend_from_slice(popular(&self.agents, rng).as_bytes());
        text.extend_from_slice(popular(&self.countries, rng).as_bytes());
        text.extend_from_slice(any(&self.words, rng).as_bytes());
        add_number(text, rng.u32(1..=100), b'\n');
    }
}

fn any<'a, T>(values: &'a [T], rng: &mut Rng) -> &'a T {
    &values[rng.u32(..values.len() as u32) as usize]
}

/// Favours the first values: the first tenth gets a third of the draws.
fn popular<'a, T>(values: &'a [T], rng: &mut Rng) -> &'a T {
    let share = rng.f64();
    &values[(share * share * values.len() as f64) as usize]
}

fn syllables(rng: &mut Rng, least: u32, most: u32) -> String {
    let letters =
        (0..rng.u32(least..=most)).flat_map(|_| [*any(CONSONANTS, rng), *any(VOWELS, rng)]);
    letters.map(char::from).collect()
}

fn site(rng: &mut Rng) -> String {
    format!("http://www.{}.{}", syllables(rng, 3, 5), popular(&["com", "org", "net", "info"], rng))
}

fn url(sites: &[String], rng: &mut Rng) -> String {
    format!("{}/{}/{}.html,", popular(sites, rng), syllables(rng, 2, 4), syllables(rng, 2, 6))
}

fn agent(rng: &mut Rng) -> String {
    let (system, browser) = (popular(&SYSTEMS, rng), popular(&BROWSERS, rng));
    format!("Mozilla/5.0 ({system}) {browser}/{}.{},", rng.u32(60..130), rng.u32(..10))
}

fn words(rng: &mut Rng) -> Vec<String> {
    let mut words = Vec::new();
    for &first in CONSONANTS {
        for &second in VOWELS {
            for &third in ENDINGS {
                let start = String::from_iter([first, second, third].map(char::from));
                let word = |_| format!("{start}{},", syllables(rng, 2, 3));
                words.extend((0..WORDS_PER_START).map(word));
            }
        }
    }
    words
}
