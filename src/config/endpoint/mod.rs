//! Where a service is.

use http::Uri;

use super::{mistake, settings::Settings};
use crate::{
    error::{Error, ErrorKind},
    host::locate,
};

/// How a partition's regions begin, its domain, and its dual-stack domain. The last takes the rest.
const PARTITIONS: [(&str, &str, &str); 7] = [
    ("cn-", "amazonaws.com.cn", "api.amazonwebservices.com.cn"),
    ("eusc-", "amazonaws.eu", "api.amazonwebservices.eu"),
    ("us-iso-", "c2s.ic.gov", "api.aws.ic.gov"),
    ("us-isob-", "sc2s.sgov.gov", "api.aws.scloud"),
    ("eu-isoe-", "cloud.adc-e.uk", "api.cloud-aws.adc-e.uk"),
    ("us-isof-", "csp.hci.ic.gov", "api.aws.hci.ic.gov"),
    ("", "amazonaws.com", "api.aws"),
];

pub(super) fn of(settings: &Settings, service: &str, region: &str) -> Result<String, Error> {
    configured(settings, service)?.map_or_else(|| on_aws(settings, service, region), Ok)
}

pub(super) fn configured(settings: &Settings, service: &str) -> Result<Option<String>, Error> {
    if settings.is_on("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "ignore_configured_endpoint_urls") {
        return Ok(None);
    }
    let key = service.replace([' ', '-'], "_").to_ascii_lowercase();
    for name in [&format!("AWS_ENDPOINT_URL_{}", key.to_ascii_uppercase()), "AWS_ENDPOINT_URL"] {
        if let Some(url) = settings.variable(name) {
            return base_url(url, name).map(Some);
        }
    }
    let Some(profile) = settings.profile() else { return Ok(None) };
    let section = profile.get("services").map(|name| {
        settings.profiles.sections.services.get(name).ok_or_else(|| {
            mistake(format!(
                "the profile `{}` names `[services {name}]`, which is not in the config file",
                settings.profile_name()
            ))
        })
    });
    let own = section.transpose()?.and_then(|section| section.get_nested(&key, "endpoint_url"));
    own.or(profile.get("endpoint_url"))
        .map(|url| base_url(url, "the profile's `endpoint_url`"))
        .transpose()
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

fn on_aws(settings: &Settings, service: &str, region: &str) -> Result<String, Error> {
    let (_, domain, dual_domain) = PARTITIONS
        .into_iter()
        .find(|(start, ..)| region.starts_with(start))
        .unwrap_or(PARTITIONS[6]);
    let is_dual = settings.is_on("AWS_USE_DUALSTACK_ENDPOINT", "use_dualstack_endpoint");
    let is_fips = settings.is_on("AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint");
    let dashed = service.replace([' ', '_'], "-").to_ascii_lowercase();
    let is_regional =
        |label: &String| locate(&format!("{label}.eu-west-1.amazonaws.com")).is_some();
    let label = [dashed.clone(), dashed.replace('-', "")]
        .into_iter()
        .find(is_regional)
        .ok_or_else(|| {
            let message = format!(
                "the service {service:?} has no regional host of that name; write out its URL"
            );
            Error::new(ErrorKind::UnknownHost, message)
        })?;
    // In GovCloud, the plain hosts of these are the FIPS ones.
    let is_plain = !is_dual
        && region.starts_with("us-gov-")
        && matches!(&*label, "sts" | "sqs" | "sns" | "dynamodb");
    let fips = if is_fips && !is_plain { "-fips" } else { "" };
    Ok(match is_dual {
        true if label == "s3" => format!("https://s3{fips}.dualstack.{region}.{domain}"),
        true => format!("https://{label}{fips}.{region}.{dual_domain}"),
        false => format!("https://{label}{fips}.{region}.{domain}"),
    })
}
