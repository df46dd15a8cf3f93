//! Where the database is and how to log in: the URL first, then the `PG*` variables.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{passfile, tls};
use crate::{Error, Result};

/// The URL's parameters, each with the variable that stands in for it.
const PARAMETERS: [(&str, &str); 16] = [
    ("host", "PGHOST"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("connections", "LIAHFS_CONNECTIONS"),
];
const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
const DEFAULT_CONNECTIONS: usize = 8;

/// The parameters in force. Holds the password, and so is not `Debug`.
pub(super) struct Parameters {
    values: BTreeMap<&'static str, String>,
    home: Option<PathBuf>,
}

impl Parameters {
    fn parse(url: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        let parts = Parts::of(url);
        let mut this = Self { values: BTreeMap::new(), home: variable("HOME").map(PathBuf::from) };
        for (key, name) in PARAMETERS {
            this.set(key, variable(name).unwrap_or_default());
        }
        let (hosts, ports): (Vec<_>, Vec<_>) = parts.hosts.split(',').map(host_and_port).unzip();
        this.set("host", decode(&hosts.join(","))?);
        if ports.iter().any(|port| !port.is_empty()) {
            this.set("port", ports.join(","));
        }
        this.set("user", decode(parts.user)?);
        this.set("password", decode(parts.password)?);
        this.set("dbname", decode(parts.database)?);
        for (key, value) in parts.pairs() {
            // The unknown key is not shown: it may be the tail of a password with a bare `&`.
            let (key, _) = PARAMETERS.iter().find(|(known, _)| *known == key).ok_or_else(|| {
                let known = PARAMETERS.map(|(key, _)| key).join(", ");
                Error::invalid(format!("the URL has a parameter that is not one of {known}"))
            })?;
            this.set(key, decode(value)?);
        }
        Ok(this)
    }

    fn set(&mut self, key: &'static str, value: String) {
        if !value.is_empty() {
            self.values.insert(key, value);
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    /// The file that `key` names, or else `default` in the home folder if it is there.
    pub(super) fn file(&self, key: &str, default: &str) -> Option<PathBuf> {
        let at_home = || Some(self.home.as_ref()?.join(default)).filter(|path| path.exists());
        self.get(key).map(PathBuf::from).or_else(at_home)
    }

    /// The meaning of a parameter that takes one of a few words. The first is the default.
    pub(super) fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<T> {
        let word = self.get(key).unwrap_or(choices[0].0);
        choices.iter().find(|(known, _)| *known == word).map(|(_, value)| *value).ok_or_else(|| {
            let known: Vec<_> = choices.iter().map(|(known, _)| *known).collect();
            Error::invalid(format!("{key}={word} is not one of {}", known.join(", ")))
        })
    }

    fn number(&self, key: &str, default: usize) -> Result<usize> {
        let Some(text) = self.get(key) else { return Ok(default) };
        let number = text.parse::<u16>().ok().filter(|number| *number > 0);
        let wrong = || Error::invalid(format!("{key}={text} is not a number from 1 to 65535"));
        number.map(usize::from).ok_or_else(wrong)
    }

    fn hosts(&self) -> Result<Vec<(String, u16)>> {
        let ports: Vec<_> = self.get("port").unwrap_or("").split(',').collect();
        let hosts = self.get("host").unwrap_or(DEFAULT_SOCKET_FOLDER).split(',');
        let with_port = |(n, host): (usize, &str)| match *ports.get(n).unwrap_or(&ports[0]) {
            "" => Ok((host.to_owned(), 5432)),
            port => match port.parse() {
                Ok(port) => Ok((host.to_owned(), port)),
                Err(_) => Err(Error::invalid("the port is not a number up to 65535")),
            },
        };
        hosts.enumerate().map(with_port).collect()
    }
}

/// Everything that a new connection needs.
pub(super) struct Address {
    /// Names or socket folders with their ports, in the order in which to try them.
    pub hosts: Vec<(String, u16)>,
    pub tls: MakeRustlsConnect,
    pub connect_timeout: Duration,
    /// The size of the pool.
    pub connections: usize,
    common: Config,
    passfile: Option<PathBuf>,
}

impl Address {
    pub(super) fn parse(url: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        let parameters = Parameters::parse(url, variable)?;
        let hosts = parameters.hosts()?;
        let (mode, tls) = tls::configure(&parameters)?;
        let mut common = common_config(&parameters, hosts.len())?;
        common.ssl_mode(mode);
        Ok(Self {
            hosts,
            tls,
            connect_timeout: Duration::from_secs(parameters.number("connect_timeout", 10)? as u64),
            // A backup takes ids while it holds its snapshot.
            connections: parameters.number("connections", DEFAULT_CONNECTIONS)?.max(2),
            common,
            passfile: parameters.file("passfile", ".pgpass"),
        })
    }

    /// The login for one host. Reads the password file anew, so that a mount outlives a password.
    pub(super) fn config(&self, (host, port): &(String, u16)) -> Config {
        let mut config = self.common.clone();
        config.host(host).port(*port);
        if host.starts_with('/') {
            config.ssl_mode(SslMode::Disable);
        }
        if let (None, Some(path)) = (config.get_password(), &self.passfile) {
            let host = if host == DEFAULT_SOCKET_FOLDER { "localhost" } else { host };
            let (database, user) = (self.common.get_dbname(), self.common.get_user());
            let wanted = [host, &port.to_string(), database.unwrap_or(""), user.unwrap_or("")];
            if let Ok(Some(password)) = passfile::find(path, wanted) {
                config.password(password);
            }
        }
        config
    }

    /// The error for a server that wants a password when there is none.
    pub(super) fn no_password(&self) -> Error {
        let advice = match self.passfile.as_ref().map(|path| passfile::find(path, [""; 4])) {
            Some(Err(error)) => error.to_string(),
            _ => "set PGPASSWORD, or add a line to ~/.pgpass".into(),
        };
        Error::io(format!("the server asks for a password: {advice}"))
    }
}

fn common_config(parameters: &Parameters, hosts: usize) -> Result<Config> {
    let user = match parameters.get("user") {
        Some(user) => user.to_owned(),
        None => nix::unistd::User::from_uid(nix::unistd::geteuid())?
            .map(|user| user.name)
            .ok_or_else(|| Error::invalid("no user is named: set PGUSER"))?,
    };
    let bindings = [
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
        ("disable", ChannelBinding::Disable),
    ];
    // Of several hosts, the primary is wanted.
    let mut targets =
        [("any", TargetSessionAttrs::Any), ("read-write", TargetSessionAttrs::ReadWrite)];
    targets.rotate_left(usize::from(hosts > 1));
    let mut config = Config::new();
    config
        .dbname(parameters.get("dbname").unwrap_or(&user))
        .user(user)
        .application_name(parameters.get("application_name").unwrap_or("liahfs"))
        .channel_binding(parameters.choice("channel_binding", &bindings)?)
        .target_session_attrs(parameters.choice("target_session_attrs", &targets)?)
        .keepalives_idle(Duration::from_secs(30))
        .tcp_user_timeout(Duration::from_secs(20));
    if let Some(options) = parameters.get("options") {
        config.options(options);
    }
    if let Some(password) = parameters.get("password") {
        config.password(password);
    }
    Ok(config)
}

/// The pieces of `scheme://user:password@hosts/database?query`, still escaped.
struct Parts<'a> {
    scheme: &'a str,
    user: &'a str,
    password: &'a str,
    hosts: &'a str,
    database: &'a str,
    query: &'a str,
}

impl<'a> Parts<'a> {
    fn of(url: &'a str) -> Self {
        let (scheme, rest) = url.split_once("://").unwrap_or(("postgres", url));
        // People leave `/`, `?` and `@` unescaped in passwords, so the login reaches to the last
        // `@` before the first real parameter.
        let starts = PARAMETERS.iter().filter_map(|(key, _)| rest.find(&format!("?{key}=")));
        let (login, rest) = match rest[..starts.min().unwrap_or(rest.len())].rfind('@') {
            Some(at) => (&rest[..at], &rest[at + 1..]),
            None => ("", rest),
        };
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, database) = rest.split_once('/').unwrap_or((rest, ""));
        Self { scheme, user, password, hosts, database, query }
    }

    fn pairs(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let pairs = self.query.split('&').filter(|pair| !pair.is_empty());
        pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")))
    }
}

fn host_and_port(text: &str) -> (&str, &str) {
    match text.strip_prefix('[').and_then(|text| text.split_once(']')) {
        Some((host, port)) => (host, port.trim_start_matches(':')),
        None => text.split_once(':').unwrap_or((text, "")),
    }
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    Ok(decoded.map_err(|_| Error::invalid("the URL has an escape that is not UTF-8"))?.into())
}

/// The URL as it may be shown: its user, hosts and database alone.
pub(super) fn without_secrets(url: &str) -> String {
    let Parts { scheme, user, hosts, database, .. } = Parts::of(url);
    let at = if user.is_empty() { "" } else { "@" };
    format!("{scheme}://{user}{at}{hosts}/{database}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str, variables: &[(&str, &str)]) -> Result<Address> {
        let find = |name: &str| variables.iter().find(|(key, _)| *key == name);
        Address::parse(url, &|name| find(name).map(|(_, value)| value.to_string()))
    }

    #[test]
    fn no_spelling_of_a_password_is_shown() {
        for url in [
            "postgres://ann:hunter2@db:5433/vol",
            "postgres://ann:hun/t?e@r:2@db:5433/vol?sslmode=require",
            "postgres://ann@db:5433/vol?password=hun@ter2",
            "postgres://ann@db:5433/vol?sslmode=require&password=hun&ter2",
        ] {
            assert_eq!(without_secrets(url), "postgres://ann@db:5433/vol");
        }
        let error = parse("postgres://db/vol?password=hun&ter2", &[]).err().unwrap();
        assert!(!error.to_string().contains("ter2"), "{error}");
    }

    #[test]
    fn the_url_comes_before_the_variables() {
        let variables = [("PGUSER", "bob"), ("PGPORT", "6000"), ("PGPASSWORD", "p")];
        let address = parse("postgres://a%20b@[::1],db/vol", &variables).unwrap();
        assert_eq!(address.hosts, [("::1".into(), 6000), ("db".into(), 6000)]);
        let config = address.config(&address.hosts[1]);
        assert_eq!((config.get_user(), config.get_password()), (Some("a b"), Some(&b"p"[..])));
        assert_eq!(config.get_target_session_attrs(), TargetSessionAttrs::ReadWrite);
    }

    #[test]
    fn bad_values_are_named() {
        for (url, cause) in [
            ("postgres://db:x/vol", "port"),
            ("postgres://db/vol?sslmode=yes", "sslmode=yes"),
            ("postgres://db/vol?connections=0", "connections=0"),
            ("postgres://db/vol?sslmode=verify-full", "sslrootcert"),
        ] {
            let error = parse(url, &[("PGUSER", "ann")]).err().unwrap();
            assert!(error.to_string().contains(cause), "{url}: {error}");
        }
    }
}
