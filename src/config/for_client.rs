//! What a `ServiceClient` takes from the configuration, beyond its URL, signer and connections.

use http::HeaderValue;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Config, endpoint, mistake};
use crate::error::Error;

/// The settings that decide how S3's buckets are reached, but for the addressing style.
#[derive(Clone, Copy)]
pub(crate) struct S3Settings {
    pub(crate) accelerate: bool,
    /// Whether an ARN may name another region than the client's.
    pub(crate) use_arn_region: bool,
    pub(crate) allows_multi_region: bool,
    pub(crate) has_express_sessions: bool,
}

/// Where a Lambda function finds the trace ID of the invocation that it is running.
#[derive(Clone)]
pub(crate) enum TraceId {
    /// The runtime sets the process's variable anew for each invocation.
    InProcess,
    Fixed(String),
}

const TRACE_VARIABLE: &str = "_X_AMZN_TRACE_ID";

impl Config {
    pub(crate) fn s3_settings(&self) -> S3Settings {
        let settings = self.settings();
        let is_true = |value: &str| value.eq_ignore_ascii_case("true");
        let use_arn_region = settings.get("AWS_S3_USE_ARN_REGION", "s3_use_arn_region");
        let disable_multi_region = (settings.variable("AWS_S3_DISABLE_MULTIREGION_ACCESS_POINTS"))
            .or_else(|| settings.s3("s3_disable_multiregion_access_points"));
        S3Settings {
            accelerate: settings.s3("use_accelerate_endpoint").is_some_and(is_true),
            use_arn_region: use_arn_region.or(settings.s3("use_arn_region")).is_none_or(is_true),
            allows_multi_region: !disable_multi_region.is_some_and(is_true),
            has_express_sessions: !settings
                .is_on("AWS_S3_DISABLE_EXPRESS_SESSION_AUTH", "s3_disable_express_session_auth"),
        }
    }

    /// Several stores' guides put `endpoint_url` in the profile's `s3` block, where only a plugin of
    /// the AWS CLI read it. Their users' requests go to AWS.
    pub(crate) fn warn_of_misplaced_endpoint(&self, service: &str) {
        let settings = self.settings();
        let is_in = |block| settings.profile()?.get_nested(block, "endpoint_url");
        if endpoint::is_s3(service) && is_in("s3").or(is_in("s3api")).is_some() {
            tracing::warn!(
                "requests go to AWS, since the `endpoint_url` under `s3 =` in the profile `{}` is \
                 not read; put it directly in the profile, or in a `services` section",
                settings.profile_name(),
            );
        }
    }

    /// The `authorization` header for Bedrock's API key, if one is configured.
    pub(crate) fn bedrock_authorization(&self) -> Result<Option<HeaderValue>, Error> {
        const NAME: &str = "AWS_BEARER_TOKEN_BEDROCK";
        let Some(token) = self.settings().variable(NAME) else { return Ok(None) };
        let mut value = HeaderValue::try_from(format!("Bearer {token}"))
            .map_err(|_| mistake(format!("{NAME} holds a line break or a control character")))?;
        value.set_sensitive(true);
        Ok(Some(value))
    }

    /// `None` unless this is a Lambda function.
    pub(crate) fn lambda_trace_id(&self) -> Option<TraceId> {
        let environment = &self.settings().inputs.environment;
        environment.get("AWS_LAMBDA_FUNCTION_NAME")?;
        if environment.is_inherited {
            return Some(TraceId::InProcess);
        }
        Some(TraceId::Fixed(environment.get(TRACE_VARIABLE)?.to_owned()))
    }
}

impl TraceId {
    /// The value of `x-amzn-trace-id` now, escaped as botocore does.
    pub(crate) fn header(&self) -> Option<HeaderValue> {
        const ESCAPED: AsciiSet = {
            let (mut set, mut plain) =
                (NON_ALPHANUMERIC.remove(b'_'), b".~-=;:+&[]{}\"',".as_slice());
            while let [first, rest @ ..] = plain {
                (set, plain) = (set.remove(*first), rest);
            }
            set
        };
        let id = match self {
            Self::InProcess => &std::env::var(TRACE_VARIABLE).ok().filter(|id| !id.is_empty())?,
            Self::Fixed(id) => id,
        };
        utf8_percent_encode(id, &ESCAPED).to_string().try_into().ok()
    }
}
