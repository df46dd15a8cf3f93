//! Everything that reaches the terminal: escaping, tables, bars and errors.

use std::fmt::{Display, Write as _};
use std::io::{self, IsTerminal, Write as _};
use std::path::Path;
use std::time::Duration;

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use liahfs_engine::{Error, Result};
use serde::Serialize;

const BAR_WIDTH: u64 = 20;

/// Names the file in an error.
pub(crate) trait AtPath<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> AtPath<T> for std::result::Result<T, E> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().about(path.display()))
    }
}

/// Whether a character could move the cursor, or reorder the text around it.
fn steers_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Spells out the characters that a terminal would act on.
pub(crate) fn escape(text: impl Display) -> String {
    let mut escaped = String::new();
    for c in text.to_string().chars() {
        if steers_terminal(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Lines for people. Each is escaped as it is added, so names and cells stay data.
#[derive(Default)]
pub(crate) struct Page(String);

impl Page {
    pub(crate) fn line(&mut self, text: impl Display) {
        self.0.push_str(escape(text).trim_end());
        self.0.push('\n');
    }

    /// Adds rows with their columns aligned.
    pub(crate) fn table<const N: usize>(&mut self, indent: &str, rows: &[[String; N]]) {
        let width = |cell: &String| console::measure_text_width(&escape(cell));
        let widths: [usize; N] =
            std::array::from_fn(|i| rows.iter().map(|row| width(&row[i])).max().unwrap_or(0));
        for row in rows {
            let mut line = indent.to_owned();
            for (cell, widest) in row.iter().zip(widths) {
                line += cell;
                line += &" ".repeat(widest - width(cell) + 2);
            }
            self.line(line);
        }
    }

    pub(crate) fn text(&self) -> &str {
        &self.0
    }

    pub(crate) fn print(&self) -> Result<()> {
        print(self.0.as_bytes())
    }
}

/// Writes to standard output. A closed pipe is `EPIPE`, on which the command ends quietly.
pub(crate) fn print(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(bytes).and_then(|()| out.flush()).at(Path::new("standard output"))
}

/// Prints one line for people.
pub(crate) fn say(text: impl Display) -> Result<()> {
    print((escape(text) + "\n").as_bytes())
}

/// Prints a value as JSON: indented on a terminal, else on one line.
pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    let pretty = io::stdout().is_terminal();
    let json =
        if pretty { serde_json::to_string_pretty(value) } else { serde_json::to_string(value) };
    let mut text = String::new();
    for c in json.map_err(io::Error::from)?.chars() {
        if c != '\n' && steers_terminal(c) {
            let _ = write!(text, "\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    print((text + "\n").as_bytes())
}

/// Prints an error or a warning on standard error.
pub(crate) fn complain(text: impl Display) {
    let _ = writeln!(io::stderr(), "liahfs: {}", escape(text));
}

/// `1 block`, `2,048 blocks`.
pub(crate) fn count(n: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(n), if n == 1 { "" } else { "s" })
}

/// `1.50 MiB`.
pub(crate) fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// A share as a bar on a terminal, and as nothing in a pipe.
pub(crate) fn bar(done: u64, total: u64) -> String {
    if !io::stdout().is_terminal() {
        return String::new();
    }
    let full = done.min(total) * BAR_WIDTH / total.max(1);
    (0..BAR_WIDTH).map(|cell| if cell < full { '█' } else { '░' }).collect()
}

/// A progress bar over bytes. Like the other bars, it shows only on a terminal.
pub(crate) fn byte_progress(doing: &'static str, total: u64) -> ProgressBar {
    progress(doing, total, "{msg} {wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left")
}

/// A progress bar over blocks.
pub(crate) fn block_progress(doing: &'static str) -> ProgressBar {
    progress(doing, 0, "{msg} {wide_bar} {pos}/{len} blocks, {eta} left")
}

/// A sign of life for work of unknown length.
pub(crate) fn spinner(doing: &'static str) -> ProgressBar {
    let spinner = progress(doing, 0, "{spinner} {msg}, {elapsed}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    spinner
}

fn progress(doing: &'static str, total: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    ProgressBar::new(total)
        .with_style(style)
        .with_message(doing)
        .with_finish(ProgressFinish::AndClear)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_align_on_escaped_cells() {
        let mut page = Page::default();
        page.table("", &[["a\x1b\n".into(), "1".into()], ["é".into(), "2".into()]]);
        assert_eq!(page.text(), "a\\u{1b}\\n  1\né          2\n");
    }
}
