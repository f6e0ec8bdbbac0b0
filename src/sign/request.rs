//! Signing a request through its `Authorization` header.

use std::time::SystemTime;

use http::{HeaderMap, HeaderValue, Request, Uri, header};

use super::{
    PayloadHash, Signature, Signer,
    canonical::{self, CanonicalHeader, CanonicalHeaders, CanonicalRequest, Head, RequestTarget},
    context::Context,
    headers::{self, Present},
    target,
};
use crate::{
    credentials::{Credentials, TokenKind},
    error::Error,
};

impl Signer {
    /// Signs a request's head, with `payload` standing for its body.
    ///
    /// This adds `authorization`, `x-amz-date` and whatever else the service and the credentials
    /// call for, in place of any from an earlier signing. It rewrites the URI where clients and
    /// servers would disagree about it, so send the request as this leaves it. An empty `PUT`,
    /// `POST` or `PATCH` gains the `content-length` that S3 insists on.
    ///
    /// The credentials' expiry is left for the server to judge.
    ///
    /// # Errors
    ///
    /// The request is left as it was.
    ///
    /// - [`MissingHost`] or [`InvalidRequest`] if it could not be sent.
    /// - [`AlreadySigned`] if it is marked as having signed chunks.
    /// - [`InvalidTime`] or [`KeyOutOfScope`] if there is no key for `time`.
    ///
    /// [`MissingHost`]: crate::ErrorKind::MissingHost
    /// [`InvalidRequest`]: crate::ErrorKind::InvalidRequest
    /// [`AlreadySigned`]: crate::ErrorKind::AlreadySigned
    /// [`InvalidTime`]: crate::ErrorKind::InvalidTime
    /// [`KeyOutOfScope`]: crate::ErrorKind::KeyOutOfScope
    pub fn sign<B>(
        &self,
        request: &mut Request<B>,
        payload: PayloadHash,
        credentials: &Credentials,
        time: SystemTime,
    ) -> Result<Signature, Error> {
        let present = self.check_head(request)?;
        let given = PayloadHash::from_headers(request.headers(), present)?;
        let payload = given.filter(PayloadHash::is_unsigned_chunks).unwrap_or(payload);
        let needs_length = headers::expects_body(request.method())
            && payload == PayloadHash::EMPTY
            && !present.content_length
            && !request.headers().contains_key(header::TRANSFER_ENCODING);

        let signature = self.sign_checked(request, present, payload, credentials, time)?;
        if needs_length {
            // Added afterwards, so that the signature is the one that AWS's test suite expects.
            headers::set(request.headers_mut(), header::CONTENT_LENGTH, 0.into())?;
        }
        Ok(signature)
    }

    /// Signs a request that has passed [`check_head`](Self::check_head).
    pub(crate) fn sign_checked<B>(
        &self,
        request: &mut Request<B>,
        present: Present,
        payload: PayloadHash,
        credentials: &Credentials,
        time: SystemTime,
    ) -> Result<Signature, Error> {
        let uri = target::rewrite(request.uri(), self.rules())?;
        let send_hash = present.payload_hash
            || self.rules().payload_hash_header.unwrap_or(!payload.is_digest());
        let hash_header: HashHeader = if send_hash { HashHeader::Send } else { HashHeader::Omit };
        self.with_context(credentials, time, |context| {
            context.sign_head(request, present, uri, payload, hash_header)
        })
    }
}

/// Whether the payload's hash also goes in `x-amz-content-sha256`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum HashHeader {
    Send,
    Omit,
}

impl Context<'_> {
    /// Moves the request to `uri`, if there is one, and signs it.
    pub(super) fn sign_head<B>(
        &self,
        request: &mut Request<B>,
        present: Present,
        uri: Option<Uri>,
        payload: PayloadHash,
        hash_header: HashHeader,
    ) -> Result<Signature, Error> {
        if let Some(uri) = uri {
            *request.uri_mut() = uri;
        }
        let rules = self.signer.rules();
        let token = self.credentials.token();
        let mut fields = CanonicalHeaders::new();
        let method = request.method();
        let uri = request.uri();
        let head = Head { method, uri, map: request.headers() };
        canonical::add_request_fields(&mut fields, head, present, rules);
        if hash_header == HashHeader::Send && rules.signs(&headers::CONTENT_SHA256) {
            fields.push(CanonicalHeader::ours("x-amz-content-sha256", payload.as_bytes()));
        }
        fields.push(CanonicalHeader::ours("x-amz-date", self.time.as_bytes()));
        if let Some(set) = self.signer.region_set() {
            fields.push(CanonicalHeader::ours("x-amz-region-set", set.as_bytes()));
        }
        if let Some((kind, token)) = token.filter(|_| rules.sign_token_in_header) {
            fields.push(CanonicalHeader::ours(kind.header(), token.as_bytes()));
        }
        canonical::sort(&mut fields);
        let query = uri.query().unwrap_or_default().as_bytes();
        let target = RequestTarget { path: uri.path(), query, parameters: &[] };
        let mut canonical =
            CanonicalRequest::new(method, target, &fields, payload.as_bytes(), rules);
        let signature = self.sign_request(&mut canonical);
        let authorization = self.authorization(canonical, &signature);
        drop(fields);

        let map = request.headers_mut();
        if present.signature {
            remove_optional_headers(map);
        }
        headers::set(map, headers::DATE, headers::value(self.time.as_bytes()))?;
        if hash_header == HashHeader::Send {
            headers::set(map, headers::CONTENT_SHA256, payload.0)?;
        }
        if let Some(set) = self.signer.region_set() {
            headers::set(map, headers::REGION_SET, headers::value(set.as_bytes()))?;
        }
        if let Some((kind, token)) = token {
            headers::set(map, kind.header_name(), token.clone())?;
        }
        headers::set(map, header::AUTHORIZATION, authorization)?;
        Ok(signature)
    }

    fn authorization(&self, canonical: CanonicalRequest<'_>, signature: &Signature) -> HeaderValue {
        // Written in the canonical request's spare room, then copied once at its exact size.
        let (mut text, names) = canonical.into_buffer();
        let start = text.len();
        text.extend_from_slice(self.algorithm().as_bytes());
        text.extend_from_slice(b" Credential=");
        self.write_credential(&mut text);
        text.extend_from_slice(b", SignedHeaders=");
        text.extend_from_within(names);
        text.extend_from_slice(b", Signature=");
        signature.write_hex(&mut text);
        let mut value = headers::value(&text[start..]);
        value.set_sensitive(true);
        value
    }
}

/// Removes the headers of an earlier signing that this one may not replace.
fn remove_optional_headers(map: &mut HeaderMap) {
    map.remove(headers::REGION_SET);
    for kind in TokenKind::ALL {
        map.remove(kind.header_name());
    }
}
