//! Signing a request through its query.

use std::{
    fmt,
    ops::Range,
    time::{Duration, SystemTime},
};

use http::{HeaderMap, HeaderName, Method, Request, Uri};
use smallvec::SmallVec;

use super::{
    Checksum, Payload, PayloadHash, Signature, Signer,
    canonical::{self, CanonicalHeader, CanonicalHeaders, CanonicalRequest, Head, RequestTarget},
    context::Context,
    escape,
    headers::{self, Present},
    rules::Family,
    target,
};
use crate::{
    credentials::{Credentials, TokenKind},
    error::{Error, ErrorKind},
};

const SIGNATURE: &str = "X-Amz-Signature";

/// A request that anyone can send, with no credentials, until it expires.
///
/// The URL is as good as a password for that one request, so `Debug` leaves out its query.
#[derive(Clone)]
pub struct Presigned {
    method: Method,
    url: String,
    headers: HeaderMap,
    expires_at: SystemTime,
    signature: Signature,
}

impl Presigned {
    /// Returns the method that the sender must use.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// Returns the URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Returns the headers that were signed, which the sender must add.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// Returns when the URL stops working: at the end of its lifetime, or when its credentials
    /// expire if that is sooner.
    pub fn expires_at(&self) -> SystemTime {
        self.expires_at
    }

    /// Returns the signature, which seeds an [`EventSigner`](crate::event_stream::EventSigner).
    pub fn signature(&self) -> &Signature {
        &self.signature
    }
}

impl fmt::Debug for Presigned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Presigned")
            .field("method", &self.method)
            .field("url", &self.url.split('?').next().unwrap_or_default())
            .field("expires_at", &self.expires_at)
            .finish_non_exhaustive()
    }
}

impl Signer {
    /// Makes a URL that stands for `request` during `lifetime`, counted in whole seconds.
    ///
    /// For S3 and VPC Lattice the body is left unsigned. For other services the sender must send
    /// the request's body, which is normally `""`. A [`Payload`] extension overrides this.
    ///
    /// ```
    /// use std::time::{Duration, SystemTime};
    /// use tower_sigv4::{Credentials, Signer};
    ///
    /// let signer = Signer::new("s3", "us-east-1")?;
    /// let credentials = Credentials::new("AKIDEXAMPLE", "secret")?;
    /// let request = http::Request::get("https://bucket.s3.amazonaws.com/report.pdf").body("")?;
    ///
    /// let hour = Duration::from_secs(3600);
    /// let presigned = signer.presign(&request, hour, &credentials, SystemTime::now())?;
    /// assert!(presigned.url().contains("X-Amz-Expires=3600"));
    /// # Ok::<(), tower_sigv4::BoxError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`ErrorKind::InvalidLifetime`] unless `lifetime` is from 1 second to 7 days.
    /// - [`ErrorKind::CredentialsExpired`] if the URL would never work.
    /// - [`ErrorKind::Unsupported`] with [`Payload::Chunked`], [`Payload::Events`] or a
    ///   [`Checksum`] extension.
    /// - Those of [`sign`](Self::sign).
    pub fn presign<B: AsRef<[u8]>>(
        &self,
        request: &Request<impl BodyBytes<B>>,
        lifetime: Duration,
        credentials: &Credentials,
        time: SystemTime,
    ) -> Result<Presigned, Error> {
        let lifetime = check_lifetime(lifetime)?;
        let present = self.check_head(request)?;
        credentials.check_expiry(time)?;
        let rules = self.rules();
        let rewritten = target::rewrite(request.uri(), rules)?;
        let uri = rewritten.as_ref().unwrap_or(request.uri());
        let parsed = target::as_browsers_send(uri)?;
        let uri = parsed.as_ref().unwrap_or(uri);

        let (payload, send_hash) = self.presigned_payload(request, present)?;
        let mut fields = CanonicalHeaders::new();
        if send_hash {
            fields.push(CanonicalHeader::ours("x-amz-content-sha256", payload.as_bytes()));
        }
        let head = Head { method: request.method(), uri, map: request.headers() };
        canonical::add_request_fields(&mut fields, head, present, rules);
        canonical::sort(&mut fields);

        // `host` is the client's to add, unless the caller set it.
        let mut required = HeaderMap::new();
        let is_signed = |name: &HeaderName| {
            fields.binary_search_by(|field| field.name.cmp(name.as_str())).is_ok()
        };
        for (name, value) in request.headers().iter().filter(|(name, _)| is_signed(name)) {
            required.append(name, value.clone());
        }
        if send_hash {
            headers::set(&mut required, headers::CONTENT_SHA256, payload.0.clone())?;
        }

        self.with_context(credentials, time, |context| {
            let (url, signature) =
                context.sign_url(request.method(), uri, &fields, &payload, lifetime);
            let end = context.time.to_system_time() + lifetime;
            // Credentials that are used past their expiry have no known end.
            let expiry = credentials.expires_at().filter(|&expiry| expiry > time);
            Ok(Presigned {
                method: request.method().clone(),
                url,
                headers: required,
                expires_at: expiry.map_or(end, |expiry| expiry.min(end)),
                signature,
            })
        })
    }

    /// What to sign for the body, and whether the sender must say so in a header.
    fn presigned_payload<B>(
        &self,
        request: &Request<impl BodyBytes<B>>,
        present: Present,
    ) -> Result<(PayloadHash, bool), Error> {
        let given = PayloadHash::from_headers(request.headers(), present)?;
        if request.extensions().get::<Checksum>().is_some() && !present.checksum {
            let message = "presigning adds no checksum; set its header to bind the sender to one";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let unsigned_by_default = self.family() != Family::Other;
        let payload = match (request.extensions().get().unwrap_or(&Payload::Auto), given) {
            (Payload::Auto, Some(given)) => given,
            (Payload::Auto, None) if unsigned_by_default => PayloadHash::UNSIGNED,
            (Payload::Auto | Payload::Hashed, _) => PayloadHash::of(request.body().body_bytes()),
            (Payload::Unsigned, _) => PayloadHash::UNSIGNED,
            (Payload::Digest(digest), _) => PayloadHash::from_digest(*digest),
            (Payload::Chunked | Payload::Events, _) => {
                let message =
                    "a presigned request takes neither `Payload::Chunked` nor `Payload::Events`";
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        };
        let send_hash = present.payload_hash || (unsigned_by_default && payload.is_digest());
        Ok((payload, send_hash))
    }
}

/// A body in memory: anything that is `AsRef<[u8]>`, or the `()` of a WebSocket's request.
///
/// `B` is inferred. Without it the two implementations would conflict, since `()` could become
/// `AsRef<[u8]>`. The trait is public only so that it can stand in a bound.
pub trait BodyBytes<B> {
    fn body_bytes(&self) -> &[u8];
}

impl<B: AsRef<[u8]>> BodyBytes<B> for B {
    fn body_bytes(&self) -> &[u8] {
        self.as_ref()
    }
}

impl BodyBytes<[u8; 0]> for () {
    fn body_bytes(&self) -> &[u8] {
        &[]
    }
}

impl Context<'_> {
    fn sign_url(
        &self,
        method: &Method,
        uri: &Uri,
        fields: &[CanonicalHeader<'_>],
        payload: &PayloadHash,
        lifetime: Duration,
    ) -> (String, Signature) {
        let rules = self.signer.rules();
        let token = self.credentials.token();
        let given_len = uri.path_and_query().map_or(0, |given| given.as_str().len());
        let mut url =
            Vec::with_capacity(given_len + token.map_or(0, |(_, token)| token.len() * 5 / 4) + 640);
        let query = write_callers_part(&mut url, uri);

        let mut values = Vec::with_capacity(256);
        self.write_credential(&mut values);
        let credential_len = values.len();
        canonical::write_names(&mut values, fields, b';');
        let (credential, names) = values.split_at(credential_len);
        let seconds = lifetime.as_secs().to_string();
        let parameters = [
            Some(("X-Amz-Algorithm", self.algorithm().as_bytes())),
            Some(("X-Amz-Credential", credential)),
            Some(("X-Amz-Date", self.time.as_bytes())),
            Some(("X-Amz-Expires", seconds.as_bytes())),
            self.signer.region_set().map(|set| ("X-Amz-Region-Set", set.as_bytes())),
            Some(("X-Amz-SignedHeaders", names)),
            token.map(|(kind, token)| (kind.parameter(), token.as_bytes())),
        ];
        let mut written: SmallVec<[_; 7]> = SmallVec::new();
        for (name, value) in parameters.into_iter().flatten() {
            url.extend_from_slice(name.as_bytes());
            url.push(b'=');
            let start = url.len();
            escape::write_component(&mut url, value);
            written.push((name, start..url.len()));
            url.push(b'&');
        }
        if token.is_some() && !rules.sign_token_in_query {
            written.pop();
        }

        let signed: SmallVec<[_; 7]> =
            written.into_iter().map(|(name, value)| (name.as_bytes(), &url[value])).collect();
        let target =
            RequestTarget { path: uri.path(), query: &url[query], parameters: &signed[..] };
        let mut canonical =
            CanonicalRequest::new(method, target, fields, payload.as_bytes(), rules);
        let signature = self.sign_request(&mut canonical);
        drop(signed);
        url.extend_from_slice(SIGNATURE.as_bytes());
        url.push(b'=');
        signature.write_hex(&mut url);
        (escape::into_string(url), signature)
    }
}

/// Writes the URI as given, less an earlier presigning, up to where our parameters begin.
/// Returns where its query is.
fn write_callers_part(url: &mut Vec<u8>, uri: &Uri) -> Range<usize> {
    if let Some(authority) = uri.authority() {
        for part in [uri.scheme_str().unwrap_or("https"), "://", authority.as_str()] {
            url.extend_from_slice(part.as_bytes());
        }
    }
    url.extend_from_slice(uri.path().as_bytes());
    url.push(b'?');
    let start = url.len();
    for pair in uri.query().unwrap_or_default().split_terminator('&') {
        if !is_ours(pair) {
            url.extend_from_slice(pair.as_bytes());
            url.push(b'&');
        }
    }
    start..url.len()
}

fn is_ours(pair: &str) -> bool {
    const PREFIX: &str = "X-Amz-";
    let name = || pair.split('=').next().unwrap_or(pair);
    pair.starts_with(PREFIX)
        && (matches!(
            &name()[PREFIX.len()..],
            "Algorithm"
                | "Credential"
                | "Date"
                | "Expires"
                | "Region-Set"
                | "SignedHeaders"
                | "Signature"
        ) || TokenKind::ALL.iter().any(|kind| kind.parameter() == name()))
}

pub(crate) fn is_presigned(uri: &Uri) -> bool {
    let has = |name: &str| canonical::has_parameter(uri, name);
    // The second pair is Signature Version 2's.
    uri.query().is_some_and(|query| query.contains("Signature"))
        && (has(SIGNATURE) || (has("Signature") && has("AWSAccessKeyId")))
}

/// Returns the lifetime in whole seconds.
pub(crate) fn check_lifetime(lifetime: Duration) -> Result<Duration, Error> {
    if (Duration::from_secs(1)..=Duration::from_secs(7 * 24 * 60 * 60)).contains(&lifetime) {
        return Ok(Duration::from_secs(lifetime.as_secs()));
    }
    let message = format!("a presigned URL lives from 1 second to 7 days, not {lifetime:?}");
    Err(Error::new(ErrorKind::InvalidLifetime, message))
}
