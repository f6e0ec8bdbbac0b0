//! The CA bundle, for a reqwest that may have been built without TLS.
//!
//! It is the program that picks reqwest's TLS back end, and reqwest has its `Certificate` and the
//! methods that take one only if the program did. No `cfg` of ours can tell. So this file defines
//! stand-ins, which Rust passes over where the real ones exist: a glob import in a function shadows
//! the module's names, and an inherent method outranks a trait's.

use std::{any::TypeId, path::Path};

use reqwest::ClientBuilder;

use super::{file, mistake};
use crate::error::{Error, ErrorKind};

/// Whether reqwest can speak `https`.
pub(crate) fn has_tls() -> bool {
    #[allow(unused_imports, reason = "it supplies `Certificate` only with TLS")]
    use reqwest::*;
    TypeId::of::<Certificate>() != TypeId::of::<self::Certificate>()
}

/// Trusts the certificates in the PEM file at `path` and no others, as botocore does.
pub(super) fn with_ca_bundle(builder: ClientBuilder, path: &str) -> Result<ClientBuilder, Error> {
    if !has_tls() {
        return Ok(builder);
    }
    let problem = format!("cannot use {path}, which AWS_CA_BUNDLE or `ca_bundle` names");
    let pem = file::read(Path::new(path))
        .map_err(|cause| Error::caused_by(ErrorKind::InvalidConfig, problem.clone(), cause))?;
    let certificates = {
        #[allow(unused_imports, reason = "it supplies `Certificate` only with TLS")]
        use reqwest::*;
        Certificate::from_pem_bundle(&pem)
    };
    match certificates {
        Ok(certificates) if !certificates.is_empty() => Ok(builder.tls_certs_only(certificates)),
        _ => Err(mistake(format!("{problem}: it holds no certificate in PEM form"))),
    }
}

struct Certificate;

#[allow(dead_code, reason = "reqwest's own is used with TLS")]
impl Certificate {
    fn from_pem_bundle(_: &[u8]) -> reqwest::Result<Vec<Self>> {
        Ok(Vec::new())
    }
}

#[allow(dead_code, reason = "reqwest's own method is used with TLS")]
trait WithoutTls: Sized {
    fn tls_certs_only(self, _: Vec<Certificate>) -> Self {
        self
    }
}

impl WithoutTls for ClientBuilder {}
