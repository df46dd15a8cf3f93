//! Blobs in an S3 bucket: `s3://bucket/prefix?endpoint=URL&region=NAME`.

use std::collections::HashMap;
use std::ops::Range;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::path::Path;
use object_store::{
    Certificate, ClientOptions, ObjectStore, ObjectStoreExt, PutPayload, RetryConfig,
};
use url::Url;

use super::service::{Call, Service, missing, too_short};
use super::{PARALLEL_REQUESTS, profile};
use crate::blobs::store::Copies;
use crate::outage::{Fault, chain};
use crate::{Error, Result};

/// S3 takes at most 10,000 parts, each but the last of at least 5 MiB.
const PART_BYTES: usize = 16 << 20;
const MOST_PARTS: usize = 10_000;

pub(super) struct S3 {
    client: AmazonS3,
    root: Path,
}

impl S3 {
    pub(super) fn open(url: &Url) -> Result<Self> {
        let bucket = url.host_str().ok_or_else(|| Error::invalid("the URL names no bucket"))?;
        let query: HashMap<_, _> = url.query_pairs().into_owned().collect();
        if !query.keys().all(|key| ["endpoint", "region", "credentials"].contains(&&**key)) {
            return Err(Error::invalid("the URL takes only endpoint, region and credentials"));
        }
        let profile = profile::load()?;
        // The URL describes this volume; the environment and the profile may be about others.
        let setting = |key: &str, variables: &[&str], profile_key: &str| {
            let variable = || variables.iter().find_map(|name| variable(name));
            query.get(key).cloned().or_else(variable).or_else(|| profile.get(profile_key).cloned())
        };
        let endpoint =
            setting("endpoint", &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"], "endpoint_url");
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(bucket)
            .with_client_options(client_options(endpoint.as_deref())?)
            .with_retry(RetryConfig { max_retries: 1, ..RetryConfig::default() })
            .with_disable_bulk_delete(true);
        if let Some(endpoint) = endpoint {
            builder = builder.with_config(Key::S3Endpoint, endpoint);
        }
        if let Some(region) = setting("region", &["AWS_REGION", "AWS_DEFAULT_REGION"], "region") {
            builder = builder.with_region(region);
        }
        let builder = with_keys(builder, &profile, query.get("credentials"))?;
        Ok(Self {
            client: builder.build().map_err(|error| Error::invalid(chain(&error)))?,
            root: Path::from_url_path(url.path()).map_err(|error| Error::invalid(chain(&error)))?,
        })
    }

    fn path(&self, name: &str) -> Path {
        self.root.parts().chain(Path::from(name).parts()).collect()
    }

    async fn put_in_parts(&self, path: &Path, parts: Vec<PutPayload>) -> object_store::Result<()> {
        let mut upload = self.client.put_multipart(path).await?;
        let requests: Vec<_> = parts.into_iter().map(|part| upload.put_part(part)).collect();
        let sent = stream::iter(requests).buffer_unordered(PARALLEL_REQUESTS).try_collect().await;
        let outcome = match sent {
            Ok(()) => upload.complete().await.map(drop),
            failure => failure,
        };
        if outcome.is_err() {
            // Parts are billed until their upload ends. The first error is the one to report.
            let _ = upload.abort().await;
        }
        outcome
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn client_options(endpoint: Option<&str>) -> Result<ClientOptions> {
    let scheme = endpoint.map(|text| Url::parse(text).map(|url| url.scheme().to_owned()));
    let is_plain = match scheme.as_ref().map(|scheme| scheme.as_deref()) {
        None | Some(Ok("https")) => false,
        Some(Ok("http")) => true,
        _ => return Err(Error::invalid("the endpoint is not an http:// or https:// URL")),
    };
    let mut options = ClientOptions::new()
        .with_allow_http(is_plain)
        .with_no_system_certificates(is_plain)
        .with_timeout(super::LONGEST_REQUEST);
    if let Some(path) = variable("AWS_CA_BUNDLE") {
        let about = |cause: String| Error::invalid(format!("AWS_CA_BUNDLE={path}: {cause}"));
        let text = std::fs::read(&path).map_err(|error| about(error.to_string()))?;
        for certificate in Certificate::from_pem_bundle(&text).map_err(|e| about(chain(&e)))? {
            options = options.with_root_certificate(certificate);
        }
    }
    Ok(options)
}

/// Without keys the client would ask the machine's metadata service, which needs the user's word.
fn with_keys(
    builder: AmazonS3Builder,
    profile: &HashMap<String, String>,
    credentials: Option<&String>,
) -> Result<AmazonS3Builder> {
    let may_use_role = match credentials.map(String::as_str) {
        None | Some("keys") => false,
        Some("role") => true,
        Some(_) => return Err(Error::invalid("credentials is neither `keys` nor `role`")),
    };
    let keys = |get: &dyn Fn(&str) -> Option<String>| {
        Some((get("aws_access_key_id")?, get("aws_secret_access_key")?, get("aws_session_token")))
    };
    let found = keys(&|key| variable(&key.to_uppercase()));
    match found.or_else(|| keys(&|key| profile.get(key).cloned())) {
        Some((id, secret, token)) => {
            let builder = builder.with_access_key_id(id).with_secret_access_key(secret);
            Ok(token.into_iter().fold(builder, AmazonS3Builder::with_token))
        }
        None if may_use_role => Ok(builder),
        None => Err(Error::invalid(
            "no keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in \
             ~/.aws/credentials; for the machine's role, make the volume with ?credentials=role",
        )),
    }
}

/// Cuts the joined `parts` into payloads of `size` bytes, without copying.
fn payloads(parts: &[Bytes], size: usize) -> Vec<PutPayload> {
    let (mut payloads, mut room) = (vec![Vec::new()], size);
    for mut rest in parts.iter().cloned() {
        while !rest.is_empty() {
            if room == 0 {
                payloads.push(Vec::new());
                room = size;
            }
            let taken = rest.split_to(room.min(rest.len()));
            room -= taken.len();
            payloads.last_mut().expect("it starts with one").push(taken);
        }
    }
    payloads.into_iter().map(PutPayload::from_iter).collect()
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

/// Sorts out a failed request about the blob `name`. The client keeps the HTTP status private,
/// so it is read from the message. Of an answer's body, which can echo the request's key and
/// token, only the code and the message are kept.
fn fault(error: &object_store::Error, name: &str) -> Fault {
    let text = chain(error);
    let Some(status) = between(&text, "status code: ", " ") else {
        return Fault::Passing(text);
    };
    let code = between(&text, "<Code>", "</Code>").unwrap_or("");
    let message = between(&text, "<Message>", "</Message>").unwrap_or("");
    let cause = format!("S3 answered {status} {code} for {name}: {message}");
    match (status, code) {
        ("404", "NoSuchKey") => missing(name),
        ("416", _) => too_short(name),
        ("507", _) | (_, "QuotaExceeded") => Error::new(libc::ENOSPC, cause).into(),
        ("408" | "429", _) | (_, "RequestTimeout" | "NoSuchUpload") => Fault::Passing(cause),
        _ if status.starts_with('5') => Fault::Passing(cause),
        _ => Error::io(cause).into(),
    }
}

impl Service for S3 {
    fn put<'a>(&'a self, name: &'a str, parts: &'a [Bytes], _: Copies) -> Call<'a, ()> {
        Box::pin(async move {
            let size: usize = parts.iter().map(Bytes::len).sum();
            let mut parts = payloads(parts, PART_BYTES.max(size.div_ceil(MOST_PARTS)));
            let outcome = match parts.len() {
                1 => self.client.put(&self.path(name), parts.remove(0)).await.map(drop),
                _ => self.put_in_parts(&self.path(name), parts).await,
            };
            outcome.map_err(|error| fault(&error, name))
        })
    }

    fn get<'a>(&'a self, name: &'a str, range: Range<u64>) -> Call<'a, Bytes> {
        Box::pin(async move {
            let bytes = self.client.get_range(&self.path(name), range).await;
            bytes.map_err(|error| fault(&error, name))
        })
    }

    fn delete<'a>(&'a self, name: &'a str) -> Call<'a, ()> {
        Box::pin(async move {
            match self.client.delete(&self.path(name)).await.map_err(|error| fault(&error, name)) {
                Err(Fault::Final(error)) if error.is_damage() => Ok(()),
                outcome => outcome,
            }
        })
    }

    /// The client follows S3's pages of 1,000 names.
    fn list<'a>(&'a self, prefix: &'a str) -> Call<'a, Vec<(String, u64)>> {
        Box::pin(async move {
            let objects = self.client.list(Some(&self.path(prefix))).map_ok(|object| {
                let name = &object.location.as_ref()[self.root.as_ref().len()..];
                (name.trim_start_matches('/').to_owned(), object.size)
            });
            objects.try_collect().await.map_err(|error| fault(&error, prefix))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_parts_but_the_last_are_equal() {
        let parts = ["ab", "", "cdefghi", "j"].map(Bytes::from);
        let cut = |size| payloads(&parts, size).into_iter().map(Bytes::from).collect::<Vec<_>>();
        assert_eq!(cut(4), ["abcd", "efgh", "ij"]);
        assert_eq!(cut(5), ["abcde", "fghij"]);
    }
}
