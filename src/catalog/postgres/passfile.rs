//! PostgreSQL's password file: lines of `host:port:database:user:password`.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::{Error, Result};

/// The password of the first line that matches `wanted`: host, port, database and user.
pub(super) fn find(path: &Path, wanted: [&str; 4]) -> Result<Option<String>> {
    let about = |error| Error::from(error).about(path.display());
    if path.metadata().map_err(about)?.mode() & 0o077 != 0 {
        let path = path.display();
        return Err(Error::invalid(format!(
            "{path} is ignored until `chmod 600` makes it private"
        )));
    }
    Ok(search(&String::from_utf8_lossy(&std::fs::read(path).map_err(about)?), wanted))
}

fn search(text: &str, wanted: [&str; 4]) -> Option<String> {
    let lines = text.lines().filter(|line| !line.starts_with('#')).map(fields);
    let mut lines = lines.filter(|fields| fields.len() > wanted.len());
    let matches = |(field, wanted): (&String, &str)| field == "*" || field == wanted;
    let mut line = lines.find(|fields| fields.iter().zip(wanted).all(matches))?;
    Some(line.swap_remove(wanted.len()))
}

fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field) = (Vec::new(), String::new());
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.push(characters.next().unwrap_or('\\')),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_matching_line_wins() {
        let text =
            "#db:*:*:*:no\nshort\ndb:5432:vol:bob:b\r\n\\:\\:1:*:*:ann:a\\:\\\\\n*:*:*:ann:z";
        assert_eq!(search(text, ["db", "5432", "vol", "bob"]).as_deref(), Some("b"));
        assert_eq!(search(text, ["::1", "1", "vol", "ann"]).as_deref(), Some("a:\\"));
        assert_eq!(search(text, ["db", "5432", "vol", "ann"]).as_deref(), Some("z"));
        assert_eq!(search(text, ["db", "5433", "vol", "bob"]), None);
    }
}
