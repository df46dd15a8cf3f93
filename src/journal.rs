//! The recent refusals and warnings behind `.liah/errors`.

use std::collections::VecDeque;
use std::fmt::{Display, Write};

use jiff::Timestamp;
use parking_lot::Mutex;

const MOST_LINES: usize = 1000;
const LONGEST_LINE: usize = 2000;

/// The user to whom failures of background work are shown.
pub(crate) const OPERATOR: u32 = u32::MAX;

#[derive(Default)]
pub(crate) struct Journal {
    lines: Mutex<VecDeque<Line>>,
}

struct Line {
    uid: u32,
    at: Timestamp,
    text: String,
}

impl Journal {
    /// Records a message for one user. A repeated one moves to the end.
    pub fn note(&self, uid: u32, message: impl Display) {
        let mut text = String::new();
        for c in message.to_string().chars().take(LONGEST_LINE) {
            if c.is_control() { text.extend(c.escape_default()) } else { text.push(c) }
        }
        let mut lines = self.lines.lock();
        match lines.iter().rposition(|line| line.uid == uid && line.text == text) {
            Some(earlier) => drop(lines.remove(earlier)),
            None if uid == OPERATOR => tracing::warn!("{text}"),
            None => tracing::debug!(uid, "{text}"),
        }
        if lines.len() == MOST_LINES {
            lines.pop_front();
        }
        lines.push_back(Line { uid, at: Timestamp::now(), text });
    }

    /// A user's lines, oldest first. Root and the user who runs the daemon are the operator.
    pub fn read(&self, uid: u32) -> String {
        let is_operator = uid == 0 || uid == nix::unistd::geteuid().as_raw();
        let mut text = String::new();
        for line in self
            .lines
            .lock()
            .iter()
            .filter(|line| line.uid == uid || is_operator && line.uid == OPERATOR)
        {
            let _ = writeln!(text, "{:.0} {}", line.at, line.text);
        }
        text
    }
}
