//! `sslmode` and the certificate files, with the meanings that libpq gives them.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::address::Parameters;
use crate::{Error, Result};

/// What must hold of the server's certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Check {
    Nothing,
    IssuerIfKnown,
    Issuer,
    IssuerAndName,
}

const MODES: [(&str, (SslMode, Check)); 6] = [
    ("prefer", (SslMode::Prefer, Check::Nothing)),
    ("disable", (SslMode::Disable, Check::Nothing)),
    ("allow", (SslMode::Prefer, Check::Nothing)),
    ("require", (SslMode::Require, Check::IssuerIfKnown)),
    ("verify-ca", (SslMode::Require, Check::Issuer)),
    ("verify-full", (SslMode::Require, Check::IssuerAndName)),
];

pub(super) fn configure(parameters: &Parameters) -> Result<(SslMode, MakeRustlsConnect)> {
    let (mode, check, trusted) = trust(parameters)?;
    #[allow(deprecated, reason = "the other provider is a large C build")]
    let provider = Arc::new(crypto::ring::default_provider());
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::io(error.to_string()))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier { check, trusted, roots, algorithms }));
    let config = match parameters.file("sslcert", ".postgresql/postgresql.crt") {
        Some(path) if mode != SslMode::Disable => {
            let key = parameters.file("sslkey", ".postgresql/postgresql.key");
            let key = key.ok_or_else(|| Error::invalid("sslcert needs sslkey"))?;
            let key = PrivateKeyDer::from_pem_file(&key).map_err(|error| bad_file(&key, error))?;
            let config = builder.with_client_auth_cert(certificates(&path)?, key);
            config.map_err(|error| bad_file(&path, error))?
        }
        _ => builder.with_no_client_auth(),
    };
    Ok((mode, MakeRustlsConnect::new(config)))
}

fn trust(parameters: &Parameters) -> Result<(SslMode, Check, Vec<CertificateDer<'static>>)> {
    let (mode, check) = parameters.choice("sslmode", &MODES)?;
    if parameters.get("sslrootcert") == Some("system") {
        // Anyone can get a certificate from a public issuer, so only the name proves anything.
        if parameters.get("sslmode").is_some() && check != Check::IssuerAndName {
            return Err(Error::invalid("sslrootcert=system needs sslmode=verify-full"));
        }
        let trusted = rustls_native_certs::load_native_certs().certs;
        return Ok((SslMode::Require, Check::IssuerAndName, trusted));
    }
    match (check, parameters.file("sslrootcert", ".postgresql/root.crt")) {
        (Check::Nothing, _) | (Check::IssuerIfKnown, None) => Ok((mode, Check::Nothing, vec![])),
        (_, Some(path)) => Ok((mode, check, certificates(&path)?)),
        (_, None) => Err(Error::invalid("this sslmode needs sslrootcert: a file, or `system`")),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let found: Vec<_> = found.map_err(|error| bad_file(path, error))?;
    if found.is_empty() { Err(bad_file(path, "holds no certificate")) } else { Ok(found) }
}

fn bad_file(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("{}: {cause}", path.display()))
}

#[derive(Debug)]
struct Verifier {
    check: Check,
    trusted: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

type Verified<T> = std::result::Result<T, rustls::Error>;

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Verified<ServerCertVerified> {
        if self.check == Check::Nothing {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        // A self-signed certificate is trusted by being listed itself.
        if !self.trusted.contains(certificate) {
            let (roots, all) = (&self.roots, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, all)?;
        }
        if self.check == Check::IssuerAndName {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
