//! Keys that are written out, in variables or in a profile.

use super::document::parse_time;
use crate::{
    config::{
        mistake,
        profile::{KEY_SETTINGS, Section},
        settings::Settings,
    },
    credentials::Credentials,
    error::Error,
};

pub(in crate::config) fn in_environment(settings: &Settings) -> Result<Credentials, Error> {
    let names =
        ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN"];
    let credentials = keys(names, |name| settings.variable(name))?;
    let Some(expiry) = settings.variable("AWS_CREDENTIAL_EXPIRATION") else {
        return Ok(credentials);
    };
    let expiry = parse_time(expiry).ok_or_else(|| {
        mistake("AWS_CREDENTIAL_EXPIRATION is no time such as 2030-01-31T12:00:00Z")
    })?;
    Ok(credentials.with_expiry(expiry))
}

pub(in crate::config) fn in_profile(section: &Section) -> Result<Credentials, Error> {
    keys(KEY_SETTINGS, |name| section.get(name))
}

fn keys<'a>(
    [id, secret, session_token, security_token]: [&str; 4],
    get: impl Fn(&str) -> Option<&'a str>,
) -> Result<Credentials, Error> {
    let value = |name: &str| match get(name) {
        // A server would only say that it does not know the key, or that the signature is wrong.
        Some(value)
            if value.starts_with(['"', '\''])
                && value[1..].ends_with(&value[..1])
                && value.len() > 2 =>
        {
            Err(mistake(format!("{name} is in quotes, which would be part of it; remove them")))
        }
        value => Ok(value),
    };
    let required = |name: &str| value(name)?.ok_or_else(|| mistake(format!("{name} is not set")));
    // The token's older name outranks the newer, as in botocore.
    let token = value(security_token)?.or(value(session_token)?);
    Credentials::new(required(id)?, required(secret)?)?
        .with_session_token(token.unwrap_or_default())
}
