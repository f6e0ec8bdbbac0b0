//! How services differ in what they sign.

use http::{HeaderName, header, uri::Authority};

/// How a request's path is escaped for signing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathEncoding {
    /// Decode the path, escape it once, and both sign and send that. S3 does this.
    Single,
    /// Send the path as given, and escape it once more to sign it. Other services do this.
    Double,
}

/// The services that treat a body alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    S3,
    Lattice,
    Other,
}

#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub(super) family: Family,
    pub(super) path_encoding: PathEncoding,
    pub(super) normalize_path: bool,
    /// `None` sends the header only when the server cannot work its value out from the body.
    pub(super) payload_hash_header: Option<bool>,
    pub(super) sign_token_in_header: bool,
    pub(super) sign_token_in_query: bool,
    /// Whether to sign each header, where that differs from the default. The last entry wins.
    pub(super) headers: Vec<(HeaderName, bool)>,
    pub(super) signing_host: Option<Authority>,
}

impl Rules {
    pub(super) fn for_service(service: &str) -> Self {
        let family = match service {
            "s3" | "s3-outposts" | "s3-object-lambda" | "s3express" => Family::S3,
            "vpc-lattice-svcs" => Family::Lattice,
            _ => Family::Other,
        };
        let s3 = family == Family::S3;
        let aoss = service == "aoss";
        Self {
            family,
            path_encoding: if s3 { PathEncoding::Single } else { PathEncoding::Double },
            normalize_path: !s3,
            payload_hash_header: (family != Family::Other || aoss || service == "glacier")
                .then_some(true),
            sign_token_in_header: true,
            sign_token_in_query: service != "iotdevicegateway",
            headers: aoss.then_some((header::CONTENT_LENGTH, false)).into_iter().collect(),
            signing_host: None,
        }
    }

    #[inline]
    pub(super) fn signs(&self, name: &HeaderName) -> bool {
        match self.headers.iter().rfind(|(listed, _)| listed == name) {
            Some(&(_, signed)) => signed,
            None => !changes_in_transit(name.as_str()),
        }
    }
}

/// Headers that clients, proxies and tracers add, change or drop after signing.
fn changes_in_transit(name: &str) -> bool {
    const PREFIXES: [&str; 7] = [
        "proxy-",
        "sec-websocket-",
        "x-forwarded-",
        "x-b3-",
        "uberctx-",
        "x-datadog-",
        "x-newrelic-",
    ];
    matches!(
        name,
        "user-agent"
            | "accept-encoding"
            | "expect"
            | "connection"
            | "keep-alive"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
            | "x-amzn-trace-id"
            | "traceparent"
            | "tracestate"
            | "baggage"
            | "b3"
            | "uber-trace-id"
            | "jaeger-baggage"
            | "jaeger-debug-id"
            | "sentry-trace"
            | "newrelic"
    ) || (!name.starts_with("x-amz") && PREFIXES.iter().any(|prefix| name.starts_with(prefix)))
}
