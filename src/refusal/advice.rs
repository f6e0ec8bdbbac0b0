use http::StatusCode;

use super::protocols::Summary;

/// How to fix an error that is about the signature or the credentials, rather than the operation.
pub(super) fn suggested_fix(status: StatusCode, summary: &Summary) -> Option<&'static str> {
    let message = summary.message.as_deref().unwrap_or_default().to_ascii_lowercase();
    let says = |text: &str| message.contains(text);
    Some(match (status.as_u16(), summary.code.as_deref().unwrap_or_default()) {
        _ if summary.is_for_time() => {
            "set the clock; meanwhile the layer corrects later requests, and `RetryLayer` resends this one"
        }
        (_, "ExpiredToken" | "ExpiredTokenException") => {
            "renew the credentials, and give them their expiry so that the layer refreshes them in time"
        }
        (
            _,
            "InvalidAccessKeyId"
            | "InvalidClientTokenId"
            | "UnrecognizedClientException"
            | "InvalidToken",
        ) => {
            "check the access key ID, that temporary keys have their session token, and that the region is enabled"
        }
        (301 | 307, _) | (400, "") | (_, "AuthorizationHeaderMalformed")
            if summary.region.is_some() =>
        {
            "send to that region's host, and sign for it"
        }
        (_, code) if code == "AuthorizationHeaderMalformed" || says("should be scoped") => {
            "sign for the region and service that the response names; `Signer::from_host` knows them"
        }
        _ if says("which were not signed") => {
            "set `x-amz-*` headers on the request, not below the layer or as the client's defaults"
        }
        (_, "SignatureDoesNotMatch" | "InvalidSignatureException") => {
            "check the secret key, or see what the server saw differently with `Signer::with_explanations`"
        }
        (status, code)
            if (status == 501 || code == "NotImplemented")
                || (status == 400 && (says("streaming-") || says("chunked"))) =>
        {
            "if this was an upload, the store may refuse chunks; use `Payload::Unsigned` with no checksum, over TLS"
        }
        _ => return None,
    })
}
