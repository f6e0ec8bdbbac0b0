//! Where a service is, and what its requests are signed for.

mod catalog;
mod partition;

use std::borrow::Cow;

use http::Uri;

use self::catalog::{AwsEndpoint, AwsService, HostVariant};
#[cfg(feature = "reqwest")]
pub(crate) use self::catalog::{ServiceModel, partition_of};
use super::{mistake, settings::Settings};
use crate::{
    error::{Error, ErrorKind},
    sign::Signer,
};

/// The configured URL, or else AWS's.
pub(super) fn url(settings: &Settings, service: &str, region: &str) -> Result<String, Error> {
    match configured(settings, service)? {
        Some(url) => Ok(url),
        None => Ok(on_aws(settings, service, region)?.url),
    }
}

/// The signer that goes with [`url`].
pub(super) fn signer(settings: &Settings, service: &str, region: &str) -> Result<Signer, Error> {
    // As in botocore, a configured endpoint is signed for the configured region, even where AWS's
    // own is global.
    let (name, region) = if configured(settings, service)?.is_some() {
        let service = find(service)?;
        (service.signing_name(), without_fips(service.fixed_region.unwrap_or(region)))
    } else {
        let endpoint = on_aws(settings, service, region)?;
        (endpoint.signing_name, endpoint.signing_region)
    };
    let name = name.ok_or_else(|| {
        Error::new(ErrorKind::Unsupported, format!("the service {service:?} does not take SigV4"))
    })?;
    Signer::for_scope(name, &region)
}

pub(super) fn configured(settings: &Settings, service: &str) -> Result<Option<String>, Error> {
    if settings.is_on("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "ignore_configured_endpoint_urls") {
        return Ok(None);
    }
    // The caller's own spelling counts after the ID, which a service that is newer than the table
    // has no other way to give.
    let known = AwsService::find(service);
    let keys = [known.as_ref().map_or(service, |known| &known.id), service]
        .map(|name| name.replace([' ', '-'], "_").to_ascii_lowercase());
    let variables = keys.iter().map(|key| format!("AWS_ENDPOINT_URL_{}", key.to_ascii_uppercase()));
    for name in variables.chain(["AWS_ENDPOINT_URL".to_owned()]) {
        if let Some(url) = settings.variable(&name) {
            return base_url(url, &name).map(Some);
        }
    }
    let section = settings.services_section()?;
    let own = keys.iter().find_map(|key| section?.get_nested(key, "endpoint_url"));
    own.or_else(|| settings.profile()?.get("endpoint_url"))
        .map(|url| base_url(url, "the profile's `endpoint_url`"))
        .transpose()
}

/// Whether the table has a service of this name.
#[cfg(feature = "reqwest")]
pub(super) fn is_known(service: &str) -> bool {
    AwsService::find(service).is_some()
}

/// Whether `service` is one of S3's names.
pub(super) fn is_s3(service: &str) -> bool {
    AwsService::find(service).is_some_and(|service| service.id == "s3")
}

/// Checks the URL in `setting`, and returns it with no slash at its end.
pub(super) fn base_url(url: &str, setting: &str) -> Result<String, Error> {
    match url.parse::<Uri>() {
        Ok(uri) if matches!(uri.scheme_str(), Some("http" | "https")) => {
            Ok(url.trim_end_matches('/').to_owned())
        }
        _ => Err(mistake(format!("{setting} must be a URL that begins with http:// or https://"))),
    }
}

fn on_aws(settings: &Settings, name: &str, given_region: &str) -> Result<AwsEndpoint, Error> {
    let service = find(name)?;
    let region = without_fips(given_region);
    let s3_has_dual_stack = matches!(&*service.id, "s3" | "s3-control")
        && settings.s3("use_dualstack_endpoint").is_some_and(|on| on.eq_ignore_ascii_case("true"));
    let variant = HostVariant {
        fips: region != given_region
            || settings.is_on("AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint"),
        dual_stack: s3_has_dual_stack
            || settings.is_on("AWS_USE_DUALSTACK_ENDPOINT", "use_dualstack_endpoint"),
    };
    service.endpoint(&region, variant).ok_or_else(|| {
        let host = match (variant.fips, variant.dual_stack) {
            (false, false) => "host of its own",
            (true, false) => "FIPS host",
            (false, true) => "dual-stack host",
            (true, true) => "host with both FIPS and dual-stack",
        };
        let message = format!("the service {name:?} has no {host} in {region}; write out its URL");
        Error::new(ErrorKind::UnknownHost, message)
    })
}

fn find(name: &str) -> Result<Cow<'static, AwsService>, Error> {
    AwsService::find(name).ok_or_else(|| {
        let message = format!(
            "no service is known as {name:?}; use the AWS CLI's name for it, or write out its URL \
             and its signing name"
        );
        Error::new(ErrorKind::UnknownHost, message)
    })
}

/// botocore takes `us-east-1-fips` and `fips-us-east-1` as an older way to ask for FIPS.
fn without_fips(region: &str) -> String {
    region.replace("fips-", "").replace("-fips", "")
}
