//! aws-sigv4, as the second opinion.

use std::time::SystemTime;

use aws_sigv4::{
    http_request::{
        PercentEncodingMode, SignableBody, SignableRequest, SigningParams, SigningSettings,
        UriPathNormalizationMode, sign,
    },
    sign::{v4, v4a},
};
use aws_smithy_runtime_api::client::identity::Identity;
use bytes::Bytes;
use http::Request;

use super::{KEY_ID, SECRET, authorization, header, time};

pub fn identity(token: Option<&str>) -> Identity {
    aws_credential_types::Credentials::new(KEY_ID, SECRET, token.map(String::from), None, "test")
        .into()
}

/// What the SDK sets for a service.
pub fn settings(service: &str) -> SigningSettings {
    let mut settings = SigningSettings::default();
    if service == "s3" {
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
    }
    settings
}

pub fn v4_params<'a, S: Default>(
    identity: &'a Identity,
    service: &'a str,
    time: SystemTime,
    settings: S,
) -> v4::SigningParams<'a, S> {
    let builder = v4::SigningParams::builder().identity(identity).region("us-east-1").name(service);
    builder.time(time).settings(settings).build().unwrap()
}

pub fn v4a_params<'a>(
    identity: &'a Identity,
    service: &'a str,
    regions: &'a str,
    settings: SigningSettings,
) -> SigningParams<'a> {
    let builder =
        v4a::SigningParams::builder().identity(identity).region_set(regions).name(service);
    builder.time(time()).settings(settings).build().unwrap().into()
}

pub fn signature<B>(
    request: &Request<B>,
    body: SignableBody<'_>,
    params: &SigningParams<'_>,
) -> String {
    let headers =
        request.headers().iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap()));
    let signable =
        SignableRequest::new(request.method().as_str(), request.uri().to_string(), headers, body);
    sign(signable.unwrap(), params).unwrap().signature().to_owned()
}

/// Checks a SigV4 request from the examples' credentials and time, as a server would.
#[track_caller]
pub fn verify(request: &Request<Bytes>, service: &str) {
    let mut signed = Request::builder().method(request.method()).uri(request.uri());
    for name in authorization(request, "SignedHeaders").split(';') {
        for value in request.headers().get_all(name) {
            signed = signed.header(name, value);
        }
    }
    let body = match request.headers().contains_key("x-amz-content-sha256") {
        true => SignableBody::Precomputed(header(request, "x-amz-content-sha256").to_owned()),
        false => SignableBody::Bytes(request.body()),
    };
    let identity = identity(None);
    let params = v4_params(&identity, service, time(), settings(service)).into();
    assert_eq!(
        authorization(request, "Signature"),
        signature(&signed.body(()).unwrap(), body, &params)
    );
}
