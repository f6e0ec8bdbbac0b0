//! The CA bundle, for a reqwest that may have been built without TLS.
//!
//! It is the program that picks reqwest's TLS back end, and reqwest has its `Certificate` and the
//! methods that take one only if the program did. No `cfg` of ours can tell. So this file defines
//! stand-ins, which Rust passes over where the real ones exist: a glob import in a function shadows
//! the module's names, and an inherent method outranks a trait's.

use std::{any::TypeId, path::Path};

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::ClientBuilder;

use super::{file, mistake, profile, settings::Settings};
use crate::error::{Error, ErrorKind};

/// The labels under which OpenSSL, and so botocore, finds a certificate in a PEM file.
const LABELS: [&str; 3] = ["CERTIFICATE", "X509 CERTIFICATE", "TRUSTED CERTIFICATE"];

/// The DER tags of a sequence, and of the list of purposes that a certificate is rejected for.
const SEQUENCE: u8 = 0x30;
const REJECTED: u8 = 0xa0;
/// The object identifiers `serverAuth` and `anyExtendedKeyUsage`.
const SERVER_PURPOSES: [&[u8]; 2] = [&[0x2b, 6, 1, 5, 5, 7, 3, 1], &[0x55, 0x1d, 0x25, 0]];

/// Whether reqwest can speak `https`.
pub(crate) fn has_tls() -> bool {
    #[allow(unused_imports, reason = "it supplies `Certificate` only with TLS")]
    use reqwest::*;
    TypeId::of::<Certificate>() != TypeId::of::<self::Certificate>()
}

/// The certificates that a client trusts in place of the system's, in DER.
pub(super) struct CaBundle(Vec<Vec<u8>>);

impl CaBundle {
    /// No certificate at all. It spares a client for plain HTTP from loading the system's.
    pub(super) const EMPTY: Self = Self(Vec::new());

    /// Reads the file that botocore would. `None` if no setting names one.
    pub(super) fn read(settings: &Settings) -> Result<Option<Self>, Error> {
        let own = settings.get("AWS_CA_BUNDLE", "ca_bundle");
        let own = own.map(|path| (path, "AWS_CA_BUNDLE or `ca_bundle`"));
        let of_requests = || Some((settings.variable("REQUESTS_CA_BUNDLE")?, "REQUESTS_CA_BUNDLE"));
        let Some((path, setting)) = own.or_else(of_requests).filter(|_| has_tls()) else {
            return Ok(None);
        };
        let problem = format!("cannot use {path}, which {setting} names");
        let expanded = profile::locate_file(&settings.inputs.environment, path);
        let pem = file::read(Path::new(expanded.as_deref().unwrap_or(path)))
            .map_err(|cause| Error::caused_by(ErrorKind::InvalidConfig, problem.clone(), cause))?;
        match Self::parse(&String::from_utf8_lossy(&pem)) {
            Some(bundle) if !bundle.0.is_empty() => Ok(Some(bundle)),
            Some(_) => Err(mistake(format!("{problem}: it holds no certificate in PEM form"))),
            None => Err(mistake(format!("{problem}: a certificate in it is damaged"))),
        }
    }

    /// Has a client trust these certificates and no others, as botocore does.
    pub(super) fn apply(&self, builder: ClientBuilder) -> Result<ClientBuilder, Error> {
        let certificates: reqwest::Result<Vec<_>> = {
            #[allow(unused_imports, reason = "it supplies `Certificate` only with TLS")]
            use reqwest::*;
            self.0.iter().map(|der| Certificate::from_der(der)).collect()
        };
        let certificates = certificates.map_err(|cause| {
            Error::caused_by(ErrorKind::InvalidConfig, "cannot use the CA bundle", cause)
        })?;
        Ok(builder.tls_certs_only(certificates))
    }

    /// Text outside a certificate's block is passed over, such as a comment or a byte-order mark.
    fn parse(pem: &str) -> Option<Self> {
        let mut certificates = Vec::new();
        for block in pem.split("-----BEGIN ").skip(1) {
            let Some((_, rest)) = block.split_once("-----").filter(|it| LABELS.contains(&it.0))
            else {
                continue;
            };
            let base64: String = rest.split_once("-----END ")?.0.split_whitespace().collect();
            let mut der = BASE64_STANDARD.decode(base64).ok()?;
            let (SEQUENCE, _, trust_settings) = split_value(&der)? else { return None };
            if trust_settings.is_empty() || is_trusted_for_servers(trust_settings)? {
                der.truncate(der.len() - trust_settings.len());
                certificates.push(der);
            }
        }
        Some(Self(certificates))
    }
}

/// Reads what follows a `TRUSTED CERTIFICATE`: OpenSSL's lists of the purposes that it is trusted
/// and rejected for. Red Hat's bundle of that form also holds authorities that are distrusted.
fn is_trusted_for_servers(trust_settings: &[u8]) -> Option<bool> {
    let has_servers = |mut purposes: &[u8]| {
        while let Some((_, purpose, rest)) = split_value(purposes) {
            if SERVER_PURPOSES.contains(&purpose) {
                return true;
            }
            purposes = rest;
        }
        false
    };
    let (_, mut fields, _) = split_value(trust_settings)?;
    while !fields.is_empty() {
        let (tag, purposes, rest) = split_value(fields)?;
        if (tag == SEQUENCE && !has_servers(purposes)) || (tag == REJECTED && has_servers(purposes))
        {
            return Some(false);
        }
        fields = rest;
    }
    Some(true)
}

/// Returns the tag and the content of the first value in `der`, and what follows it.
fn split_value(der: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let (len, rest) = match *der.get(1..)? {
        [len @ 0..=0x7f, ref rest @ ..] => (usize::from(len), rest),
        [0x81, len, ref rest @ ..] => (usize::from(len), rest),
        [0x82, high, low, ref rest @ ..] => (usize::from(u16::from_be_bytes([high, low])), rest),
        _ => return None,
    };
    let (content, rest) = rest.split_at_checked(len)?;
    Some((der[0], content, rest))
}

struct Certificate;

#[allow(dead_code, reason = "reqwest's own is used with TLS")]
impl Certificate {
    fn from_der(_: &[u8]) -> reqwest::Result<Self> {
        Ok(Self)
    }
}

#[allow(dead_code, reason = "reqwest's own method is used with TLS")]
trait WithoutTls: Sized {
    fn tls_certs_only(self, _: Vec<Certificate>) -> Self {
        self
    }
}

impl WithoutTls for ClientBuilder {}
