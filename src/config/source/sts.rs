//! The two calls to STS.

use std::time::{Duration, UNIX_EPOCH};

use http::{Request, header};
use tower_layer::Layer;

use super::document;
use crate::{
    config::{
        endpoint, file,
        network::{self, Network},
        settings::Settings,
    },
    credentials::{Credentials, TokenKind},
    error::{BoxError, Error, ErrorKind, causes},
    middleware::{SendExt, SigV4Layer},
    refusal::Refusal,
    retry::RetryLayer,
    runtime,
    sign::escape_component,
};

pub(in crate::config) const DEFAULT_REGION: &str = "us-east-1";
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(in crate::config) struct Role {
    pub(in crate::config) arn: String,
    pub(in crate::config) session_name: Option<String>,
    pub(in crate::config) external_id: Option<String>,
    pub(in crate::config) seconds: Option<u64>,
}

/// The parameters of `AssumeRole` that only code can set, since a profile has no setting for them.
#[derive(Clone, Default)]
pub(super) struct SessionOptions {
    pub(super) policy: Option<String>,
    pub(super) policy_arns: Vec<String>,
    pub(super) tags: Vec<(String, String)>,
}

/// What shows STS who is asking.
enum Proof<'a> {
    Signature(Credentials, &'a SessionOptions),
    Token(&'a str),
}

impl Role {
    pub(in crate::config) fn new(arn: String) -> Self {
        Self { arn, session_name: None, external_id: None, seconds: None }
    }
}

impl SessionOptions {
    /// The names and values in STS's form, whose lists count from 1.
    fn fields(&self) -> Vec<(String, &str)> {
        let mut fields = Vec::new();
        fields.extend(self.policy.as_deref().map(|policy| ("Policy".to_owned(), policy)));
        for (number, arn) in (1..).zip(&self.policy_arns) {
            fields.push((format!("PolicyArns.member.{number}.arn"), arn));
        }
        for (number, (key, value)) in (1..).zip(&self.tags) {
            fields.push((format!("Tags.member.{number}.Key"), key));
            fields.push((format!("Tags.member.{number}.Value"), value));
        }
        fields
    }
}

pub(in crate::config) async fn assume(
    settings: &Settings,
    network: &Network,
    region: &str,
    role: &Role,
    source: Credentials,
) -> Result<Credentials, Error> {
    assume_with(settings, network, region, role, &SessionOptions::default(), source).await
}

pub(super) async fn assume_with(
    settings: &Settings,
    network: &Network,
    region: &str,
    role: &Role,
    options: &SessionOptions,
    source: Credentials,
) -> Result<Credentials, Error> {
    call(settings, network, region, role, Proof::Signature(source, options))
        .await
        .map_err(|cause| failed(role, cause))
}

pub(in crate::config) async fn with_web_identity(
    settings: &Settings,
    network: &Network,
    region: &str,
    role: &Role,
    token_file: &str,
) -> Result<Credentials, Error> {
    let token =
        file::read_token(token_file, "AWS_WEB_IDENTITY_TOKEN_FILE or `web_identity_token_file`")
            .await?;
    call(settings, network, region, role, Proof::Token(&token))
        .await
        .map_err(|cause| failed(role, cause))
}

/// Whether `assume` failed because STS does not accept the source's credentials at all.
pub(super) fn has_refused_source(error: &Error) -> bool {
    let refusal = causes(error).find_map(|cause| cause.downcast_ref::<Refusal>());
    matches!(
        refusal.and_then(Refusal::code),
        Some("ExpiredToken" | "InvalidClientTokenId" | "SignatureDoesNotMatch")
    )
}

async fn call(
    settings: &Settings,
    network: &Network,
    region: &str,
    role: &Role,
    proof: Proof<'_>,
) -> Result<Credentials, BoxError> {
    let url = endpoint::url(settings, "sts", region)?;
    let request =
        Request::post(url + "/").header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
    let request = network::request(request, form(role, &proof))?;
    let retry = RetryLayer::new().with_attempt_timeout(TIMEOUT);
    let sending = match &proof {
        Proof::Token(_) => retry.layer(network.remote(settings)?).send(request),
        Proof::Signature(source, _) => {
            let signer =
                SigV4Layer::new(endpoint::signer(settings, "sts", region)?, source.clone());
            retry.layer(signer.layer(network.remote(settings)?)).send(request)
        }
    };
    let token = if let Proof::Token(token) = proof { Some(token) } else { None };
    let body = network::success_body(network::read_whole(sending, TIMEOUT).await?, token)?;
    Ok(document::from_xml(TokenKind::Iam, &body)?)
}

fn form(role: &Role, proof: &Proof<'_>) -> String {
    let now = runtime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let default_name = || format!("tower-sigv4-{}", now.as_secs());
    let name = role.session_name.clone().unwrap_or_else(default_name);
    let seconds = role.seconds.map(|seconds| seconds.to_string());
    let (action, last) = match proof {
        Proof::Signature(..) => ("AssumeRole", ("ExternalId", role.external_id.as_deref())),
        Proof::Token(token) => ("AssumeRoleWithWebIdentity", ("WebIdentityToken", Some(*token))),
    };
    let fields = [
        ("RoleArn", Some(&*role.arn)),
        ("RoleSessionName", Some(&*name)),
        ("DurationSeconds", seconds.as_deref()),
        last,
    ];
    let options = match proof {
        Proof::Signature(_, options) => options.fields(),
        Proof::Token(_) => Vec::new(),
    };
    let fields = (fields.into_iter())
        .filter_map(|(name, value)| Some((name.to_owned(), value?)))
        .chain(options)
        .map(|(name, value)| format!("&{name}={}", escape_component(value)));
    format!("Action={action}&Version=2011-06-15{}", fields.collect::<String>())
}

fn failed(role: &Role, cause: BoxError) -> Error {
    let is_refused = cause
        .downcast_ref::<Refusal>()
        .is_some_and(|refusal| refusal.code() == Some("AccessDenied"));
    let advice = if is_refused {
        "; check its trust policy, the external ID and the caller's permissions"
    } else {
        ""
    };
    Error::caused_by(
        ErrorKind::CredentialSourceFailed,
        format!("cannot assume the role {}{advice}", role.arn),
        cause,
    )
}
