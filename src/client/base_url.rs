//! Where a client's requests go, and which URLs it may sign for.

use http::Uri;
use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::buckets::{AddressingStyle, Buckets};
use crate::{
    config::has_tls,
    error::{Error, ErrorKind},
    middleware::SigV4Layer,
    sign::Signer,
};

#[derive(Clone)]
pub(super) struct BaseUrl {
    url: Url,
    /// `url` with no userinfo, and no slash at its end.
    text: String,
    /// For S3.
    buckets: Option<Buckets>,
}

impl BaseUrl {
    /// `style` is for S3, and `None` for any other service.
    pub(super) fn parse(given: &str, style: Option<AddressingStyle>) -> Result<Self, Error> {
        // The URL stays out of the messages, since it may hold a password.
        const FORM: &str =
            "a service's URL must begin with http:// or https://, and have no query or fragment";
        let url = Url::parse(given)
            .map_err(|cause| Error::caused_by(ErrorKind::InvalidConfig, FORM, cause))?;
        let is_http = matches!(url.scheme(), "http" | "https");
        if !is_http || url.query().is_some() || url.fragment().is_some() {
            return Err(Error::new(ErrorKind::InvalidConfig, FORM));
        }
        if url.scheme() == "https" && !has_tls() {
            let message = "the service's URL is https, and reqwest was built without TLS; add \
                           `reqwest` to your dependencies, with its default features or `rustls`";
            return Err(Error::new(ErrorKind::InvalidConfig, message));
        }
        let text = url.origin().ascii_serialization() + url.path().trim_end_matches('/');
        let buckets = style.map(|style| Buckets::new(&url, style));
        Ok(Self { url, text, buckets })
    }

    /// Another URL of the same service.
    pub(super) fn moved_to(&self, given: &str) -> Result<Self, Error> {
        Self::parse(given, self.buckets.as_ref().map(Buckets::style))
    }

    pub(super) fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default()
    }

    /// Appends a path, and leaves a whole URL as it is.
    pub(super) fn join(&self, path: &str) -> String {
        if is_whole_url(path) {
            return path.to_owned();
        }
        [&self.text, "/", path.strip_prefix('/').unwrap_or(path)].concat()
    }

    /// The URL of a request for `path`, unless parsing would make it another resource's.
    pub(super) fn resolve(&self, path: &str) -> Result<Url, Error> {
        let given = self.join(path);
        // The URL stays out of the messages, since it may hold a token.
        let url = Url::parse(&given).map_err(|cause| {
            Error::caused_by(ErrorKind::InvalidRequest, "the request's URL is not valid", cause)
        })?;
        refuse_fragment(&url)?;
        if !percent_decode_str(path_of(&given)).eq(percent_decode_str(url.path())) {
            let message = "reqwest would send this to another path; escape a backslash or white \
                           space, as `object_url` does, and use hyper for a `.` or `..` segment";
            return Err(Error::new(ErrorKind::PathChanged, message));
        }
        Ok(url)
    }

    /// A bucket's URL, with no slash at its end.
    pub(super) fn of_bucket(&self, bucket: &str) -> Result<String, Error> {
        let buckets = self.buckets.as_ref().ok_or_else(|| {
            Error::new(ErrorKind::Unsupported, "only a client for S3 has buckets")
        })?;
        Ok(match buckets.host_of(bucket, &self.url)? {
            // The scheme's `://` comes first, so this finds the host and not a part of the path.
            Some(host) => {
                self.text.replacen(&format!("://{}", self.host()), &format!("://{host}"), 1)
            }
            None => format!("{}/{bucket}", self.text),
        })
    }

    /// Has `layer` sign with `signer`, but on AWS's S3 for the region that each host names.
    pub(super) fn scope(&self, layer: SigV4Layer, signer: Signer) -> SigV4Layer {
        if self.buckets.as_ref().is_some_and(Buckets::is_on_aws) {
            layer.with_fallback_signer(signer)
        } else {
            layer.with_signer(signer)
        }
    }

    /// Whether a signature and a session token may go to `url`.
    ///
    /// A host that only has the same signing name will not do: anyone can make a function URL or an
    /// API, and read what is sent to it.
    pub(super) fn owns(&self, uri: &Uri) -> bool {
        let host = uri.host().unwrap_or_default();
        let is_a_buckets = |buckets: &Buckets| buckets.has_host(host, self.host());
        uri.scheme_str() == Some(self.url.scheme())
            && uri.port_u16() == self.url.port()
            && (host == self.host() || self.buckets.as_ref().is_some_and(is_a_buckets))
    }

    /// The error for a URL that it does not [own](Self::owns).
    pub(super) fn foreign(&self, uri: &Uri) -> Error {
        let message = format!(
            "this client signs for {}, and the request is for {}; if that is the same service, \
             make a client for it with `with_endpoint`",
            self.url.origin().ascii_serialization(),
            origin_of(uri),
        );
        Error::new(ErrorKind::UnknownHost, message)
    }
}

/// The scheme, the host and the port. The rest of a URL may hold a secret.
pub(super) fn origin_of(uri: &Uri) -> String {
    let port = uri.port().map(|port| format!(":{port}")).unwrap_or_default();
    format!("{}://{}{port}", uri.scheme_str().unwrap_or_default(), uri.host().unwrap_or_default())
}

/// A fragment is never sent, so a `PUT` of `why#1.txt` would overwrite `why`.
pub(super) fn refuse_fragment(url: &Url) -> Result<(), Error> {
    if url.fragment().is_none() {
        return Ok(());
    }
    let message = "the URL has a `#`, and what follows it would not be sent; write it as `%23`, \
                   or for an S3 key use `object_url`";
    Err(Error::new(ErrorKind::InvalidRequest, message))
}

/// The path of a whole URL, as it is written.
fn path_of(url: &str) -> &str {
    let url = url.split_once('?').map_or(url, |(front, _)| front);
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    rest.find('/').map_or("/", |start| &rest[start..])
}

fn is_whole_url(text: &str) -> bool {
    let is_scheme = |name: &str| !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphabetic());
    text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}
