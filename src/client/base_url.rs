//! Where a client's requests go, and which URLs it may sign for.

use http::Uri;
use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::{
    arn::is_label,
    buckets::{AddressingStyle, Buckets, Ownership, region_in},
};
use crate::{
    config::{S3Settings, ServiceModel, has_tls},
    error::{Error, ErrorKind},
    host::locate,
    middleware::SigV4Layer,
    sign::{Family, Signer},
};

/// What a [`BaseUrl`] is made from.
#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) url: Url,
    /// The user named it, in the configuration or in code.
    pub(super) is_custom: bool,
    pub(super) signer: Signer,
    pub(super) model: ServiceModel,
    pub(super) style: AddressingStyle,
    pub(super) s3: S3Settings,
}

impl Endpoint {
    pub(super) fn parse_url(given: &str) -> Result<Url, Error> {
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
        Ok(url)
    }

    /// The endpoint at another URL, signed for the service and the region that its host names.
    pub(super) fn moved_to(&self, given: &str) -> Result<Self, Error> {
        let url = Self::parse_url(given)?;
        let host = url.host_str().unwrap_or_default().trim_end_matches('.');
        let signer = match locate(host) {
            Some((name, _)) => {
                Signer::for_scope(name, region_in(host).unwrap_or(self.signer.region()))?
            }
            None => self.signer.clone(),
        };
        let is_same_service = signer.service() == self.signer.service();
        let model = if is_same_service { self.model } else { ServiceModel::default() };
        Ok(Self { url, is_custom: true, signer, model, ..*self })
    }
}

#[derive(Clone)]
pub(super) struct BaseUrl {
    pub(super) endpoint: Endpoint,
    /// The URL with no userinfo, and no slash at its end.
    text: String,
    /// The host is AWS's own for this service, so the same with a prefix is too. In another domain,
    /// `data-` in front of the host could make someone else's.
    has_prefixes: bool,
    /// For S3.
    buckets: Option<Buckets>,
}

impl BaseUrl {
    pub(super) fn new(endpoint: Endpoint) -> Self {
        let Endpoint { url, is_custom, signer, style, s3, .. } = &endpoint;
        let text = url.origin().ascii_serialization() + url.path().trim_end_matches('/');
        let named = || url.host_str().and_then(locate).map(|(name, _)| name);
        let has_prefixes = !is_custom || named() == Some(signer.service());
        let buckets = (signer.family() == Family::S3)
            .then(|| Buckets::new(url.clone(), *is_custom, signer.region(), *style, *s3));
        Self { endpoint, text, has_prefixes, buckets }
    }

    pub(super) fn as_str(&self) -> &str {
        &self.text
    }

    fn host(&self) -> &str {
        self.endpoint.url.host_str().unwrap_or_default()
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
        Ok(match buckets.host_of(bucket)? {
            Some(host) => self.with_host(&host),
            None => format!("{}/{bucket}", self.text),
        })
    }

    /// The URL of an operation of a JSON service.
    pub(super) fn of_operation(&self, operation: &str) -> String {
        let prefix = self.endpoint.model.host_prefix_of(operation);
        match prefix.filter(|prefix| self.has_prefixes && !self.host().starts_with(prefix)) {
            Some(prefix) => self.with_host(&[prefix, self.host()].concat()) + "/",
            None => self.join("/"),
        }
    }

    fn with_host(&self, host: &str) -> String {
        // The scheme's `://` comes first, so this finds the host and not a part of the path.
        self.text.replacen(&format!("://{}", self.host()), &format!("://{host}"), 1)
    }

    /// Has `layer` sign for this endpoint, but on AWS's S3 for the region that each host names.
    pub(super) fn scope(&self, layer: SigV4Layer) -> SigV4Layer {
        let signer = self.endpoint.signer.clone();
        if self.buckets.as_ref().is_some_and(Buckets::signs_by_host) {
            layer.with_fallback_signer(signer)
        } else {
            layer.with_signer(signer)
        }
    }

    /// Whether a signature and a session token may go to `uri`.
    ///
    /// A host that only has the same signing name will not do: anyone can make a function URL or an
    /// API, and read what is sent to it.
    pub(super) fn ownership(&self, uri: &Uri) -> Ownership {
        let url = &self.endpoint.url;
        if uri.scheme_str() != Some(url.scheme()) || uri.port_u16() != url.port() {
            return Ownership::Foreign;
        }
        let host = uri.host().unwrap_or_default();
        if host == self.host() {
            return Ownership::Own;
        }
        match self.buckets.as_ref().map_or(Ownership::Foreign, |buckets| buckets.ownership(host)) {
            Ownership::Foreign if self.is_prefixed(host) => Ownership::Own,
            ownership => ownership,
        }
    }

    /// Whether `host` is the endpoint's with one of the service's host prefixes.
    fn is_prefixed(&self, host: &str) -> bool {
        let front = host.strip_suffix(self.host()).filter(|_| self.has_prefixes);
        front.is_some_and(|front| {
            self.endpoint.model.host_prefixes().any(|prefix| match prefix {
                "*." => front.strip_suffix('.').is_some_and(is_label),
                _ => front == prefix,
            })
        })
    }

    /// The error for a URL that it does not [own](Self::ownership).
    pub(super) fn foreign(&self, uri: &Uri) -> Error {
        let message = format!(
            "this client signs for {}, and the request is for {}; if that is the same service, \
             make a client for it with `with_endpoint`",
            self.endpoint.url.origin().ascii_serialization(),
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
