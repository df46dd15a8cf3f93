//! AWS's shared files, `~/.aws/credentials` and `~/.aws/config`.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::{Error, Result};

/// The keys and values of the profile that `AWS_PROFILE` names, from both files.
pub(super) fn load() -> Result<HashMap<String, String>> {
    let name = std::env::var("AWS_PROFILE").unwrap_or_else(|_| "default".into());
    let heading = if name == "default" { name.clone() } else { format!("profile {name}") };
    let mut values = section(&read("AWS_CONFIG_FILE", "config")?, &heading);
    values.extend(section(&read("AWS_SHARED_CREDENTIALS_FILE", "credentials")?, &name));
    Ok(values)
}

fn read(variable: &str, name: &str) -> Result<String> {
    let at_home = || Some(PathBuf::from(std::env::var_os("HOME")?).join(".aws").join(name));
    let Some(path) = std::env::var_os(variable).map(PathBuf::from).or_else(at_home) else {
        return Ok(String::new());
    };
    match std::fs::read_to_string(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
        text => text.map_err(|error| Error::from(error).about(path.display())),
    }
}

fn section(text: &str, heading: &str) -> HashMap<String, String> {
    let (mut values, mut inside) = (HashMap::new(), false);
    for line in text.lines().map(str::trim).filter(|line| !line.starts_with(['#', ';'])) {
        if let Some((name, _)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            inside = name.trim() == heading;
        } else if let Some((key, value)) = line.split_once('=').filter(|_| inside) {
            values.insert(key.trim().to_lowercase(), value.trim().to_owned());
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_section_is_read() {
        let text = "[default]\nregion = a\n[profile x] # work\r\n;region = b\nKey= c=\n[y]\nk=d";
        assert_eq!(section(text, "profile x"), HashMap::from([("key".into(), "c=".into())]));
    }
}
