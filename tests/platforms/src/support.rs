use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::BodyExt;
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, RequestBody, SigV4Layer, SignedBody};

pub fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}

pub fn get(url: &str) -> Request<RequestBody> {
    Request::get(url).body(RequestBody::empty()).unwrap()
}

/// Bytes with no short period, so that a chunk in the wrong place shows.
pub fn noise(len: usize) -> Bytes {
    let mut bytes = Vec::with_capacity(len + 4093);
    let block: Vec<u8> = (0..4093_u32).map(|n| (n.wrapping_mul(0x9e37_79b9) >> 24) as u8).collect();
    while bytes.len() < len {
        bytes.extend_from_slice(&block);
    }
    Bytes::from(bytes).slice(..len)
}

pub fn unhex(text: &str) -> Vec<u8> {
    let byte = |at: usize| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

/// The request as `layer` gives it to a client.
pub async fn signed(
    layer: &SigV4Layer,
    request: Request<RequestBody>,
) -> Result<Request<Bytes>, BoxError> {
    let echo = service_fn(async |request: Request<SignedBody<RequestBody>>| {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        Ok::<_, BoxError>(Response::new(Request::from_parts(head, body)))
    });
    Ok(layer.layer(echo).oneshot(request).await?.into_body())
}

/// The `Credential` or the `Signature` of a request's `authorization` header.
pub fn authorization<'a, B>(request: &'a Request<B>, field: &str) -> &'a str {
    let header = request.headers()["authorization"].to_str().unwrap();
    let mut values = header.split([' ', ',']).filter_map(|part| part.strip_prefix(field));
    &values.next().unwrap()[1..]
}

#[cfg(target_family = "wasm")]
pub fn key_id<B>(request: &Request<B>) -> &str {
    authorization(request, "Credential").split('/').next().unwrap()
}
