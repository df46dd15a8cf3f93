//! WebHDFS, for the one thing that the RPC client keeps to itself: where a file's blocks are.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use url::Url;

use crate::outage::chain;
use crate::{Error, Result};

const WEB_TIMEOUT: Duration = Duration::from_secs(5);
const WEB_REST: Duration = Duration::from_secs(60);

pub(super) struct Web {
    client: reqwest::Client,
    /// The blob folder's URL at each NameNode, the one that last answered first.
    folders: Mutex<Vec<String>>,
    /// After a failure, writes do not wait for another until this time.
    resting_until: Mutex<Instant>,
}

impl Web {
    pub fn new(url: &Url) -> Result<Self> {
        let mut addresses = web_addresses(&site_file(), url.host_str().unwrap_or(""));
        if addresses.is_empty() && url.port().is_some() {
            addresses.push(format!("{}:9870", url.host_str().unwrap_or("")));
        }
        let path = url.path().trim_end_matches('/');
        let folders = addresses.iter().map(|address| format!("http://{address}/webhdfs/v1{path}"));
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(WEB_TIMEOUT);
        Ok(Self {
            client: client.build().map_err(|error| Error::io(chain(&error)))?,
            folders: Mutex::new(folders.collect()),
            resting_until: Mutex::new(Instant::now()),
        })
    }

    pub async fn hosts(&self, name: &str) -> Vec<String> {
        if Instant::now() < *self.resting_until.lock() {
            return Vec::new();
        }
        let mut folders = self.folders.lock().clone();
        for _ in 0..folders.len() {
            match self.ask(&folders[0], name).await {
                Ok(hosts) => {
                    *self.folders.lock() = folders;
                    return hosts;
                }
                Err(error) => tracing::warn!("WebHDFS gave no block locations: {}", chain(&error)),
            }
            folders.rotate_left(1);
        }
        *self.resting_until.lock() = Instant::now() + WEB_REST;
        Vec::new()
    }

    async fn ask(&self, folder: &str, name: &str) -> reqwest::Result<Vec<String>> {
        let own_name = || Some(nix::unistd::User::from_uid(nix::unistd::geteuid()).ok()??.name);
        let user = std::env::var("HADOOP_USER_NAME").ok().or_else(own_name).unwrap_or_default();
        let url = format!("{folder}/{name}?op=GET_BLOCK_LOCATIONS&user.name={user}");
        let body = self.client.get(url).send().await?.error_for_status()?.bytes().await?;
        let answer: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        let nodes = answer["LocatedBlocks"]["locatedBlocks"][0]["locations"].as_array();
        let names = nodes.into_iter().flatten().filter_map(|node| node["hostName"].as_str());
        Ok(names.map(str::to_owned).collect())
    }
}

/// The text of `hdfs-site.xml`, from where the RPC client reads it.
fn site_file() -> String {
    let variable = |name| std::env::var_os(name).map(PathBuf::from);
    let folder =
        variable("HADOOP_CONF_DIR").or_else(|| Some(variable("HADOOP_HOME")?.join("etc/hadoop")));
    let text = folder.and_then(|folder| std::fs::read_to_string(folder.join("hdfs-site.xml")).ok());
    text.unwrap_or_default()
}

/// The configured HTTP addresses of the NameNodes of `service`, a host or a name service.
fn web_addresses(site: &str, service: &str) -> Vec<String> {
    let Ok(document) = roxmltree::Document::parse(site) else { return Vec::new() };
    let addresses = document.descendants().filter_map(|property| {
        let text = |tag| property.children().find(|child| child.has_tag_name(tag))?.text();
        let suffix = text("name")?.trim().strip_prefix("dfs.namenode.http-address")?;
        let is_wanted = suffix.is_empty() || suffix.split('.').nth(1) == Some(service);
        Some(text("value").filter(|_| is_wanted)?.trim().replace("0.0.0.0", service))
    });
    addresses.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn web_addresses_are_those_of_the_named_service() {
        let site = |pairs: &[(&str, &str)]| {
            let properties = pairs.iter().map(|(suffix, value)| {
                let name = format!("<name>dfs.namenode.http-address{suffix}</name>");
                format!("<property>{name}<value>{value}</value></property>")
            });
            format!("<configuration>{}</configuration>", properties.collect::<String>())
        };
        let federated = site(&[(".a.1", "x:1"), (".b.1", "y:1"), (".a.2", "z:1")]);
        assert_eq!(web_addresses(&federated, "a"), ["x:1", "z:1"]);
        assert_eq!(web_addresses(&site(&[("", "0.0.0.0:50070")]), "nn"), ["nn:50070"]);
    }
}
