//! Credentials in JSON and XML. No error quotes the document.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::Value;

use crate::{
    config::failure,
    credentials::{Credentials, TokenKind},
    error::Error,
    refusal::xml::Xml,
};

pub(super) fn json(document: &[u8]) -> Result<Value, Error> {
    let document = document.strip_prefix("\u{feff}".as_bytes()).unwrap_or(document);
    serde_json::from_slice(document).map_err(|error| {
        failure(format!(
            "the answer is not valid JSON, at line {}, column {}",
            error.line(),
            error.column()
        ))
    })
}

/// A process names the token `SessionToken`, and the container and instance endpoints `Token`.
pub(super) fn from_json(document: &Value) -> Result<Credentials, Error> {
    let field = |name: &str| document[name].as_str();
    assemble(TokenKind::Iam, |name| {
        field(name).or(field("Token").filter(|_| name == "SessionToken"))
    })
}

pub(crate) fn from_xml(kind: TokenKind, document: &[u8]) -> Result<Credentials, Error> {
    let document = Xml::parse(document);
    // It ends last, so a document that has it was not cut short inside it.
    document.text("Credentials").ok_or_else(|| failure("the answer has no `Credentials`"))?;
    assemble(kind, |name| document.text(&format!("Credentials/{name}")))
}

fn assemble<'a>(
    kind: TokenKind,
    field: impl Fn(&str) -> Option<&'a str>,
) -> Result<Credentials, Error> {
    let required =
        |name: &str| field(name).ok_or_else(|| failure(format!("the answer has no `{name}`")));
    let credentials = Credentials::new(required("AccessKeyId")?, required("SecretAccessKey")?)?
        .with_token(kind, field("SessionToken").unwrap_or_default())?;
    let Some(expiry) = field("Expiration") else { return Ok(credentials) };
    let expiry = parse_time(expiry)
        .ok_or_else(|| failure("the answer's `Expiration` is no RFC 3339 time"))?;
    Ok(credentials.with_expiry(expiry))
}

/// RFC 3339, to the second.
pub(super) fn parse_time(text: &str) -> Option<SystemTime> {
    let number = |text: &str, at: usize, len: usize, most: i64| {
        let digits = text
            .get(at..at + len)
            .filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))?;
        digits.parse::<i64>().ok().filter(|&number| number <= most)
    };
    let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b't' | b' ', _, _, b':', _, _, b':', ..] =
        text.as_bytes()
    else {
        return None;
    };
    let year = number(text, 0, 4, 9999)?;
    let month = number(text, 5, 2, 12)?;
    let day = number(text, 8, 2, 31)?;
    let time =
        number(text, 11, 2, 23)? * 3600 + number(text, 14, 2, 59)? * 60 + number(text, 17, 2, 60)?;

    let rest = &text[19..];
    let zone = rest
        .strip_prefix('.')
        .map_or(rest, |fraction| fraction.trim_start_matches(|c: char| c.is_ascii_digit()));
    let offset = match zone.as_bytes() {
        b"Z" | b"z" | b"UTC" => 0,
        [sign @ (b'+' | b'-'), _, _, b':', _, _] | [sign @ (b'+' | b'-'), _, _, _, _] => {
            let size = number(zone, 1, 2, 23)? * 3600 + number(zone, zone.len() - 2, 2, 59)? * 60;
            if *sign == b'+' { size } else { -size }
        }
        _ => return None,
    };

    // Years are counted from March, so that a leap day is the last day of its year.
    let year = if month > 2 { year } else { year - 1 };
    let month_from_march = (month + 9) % 12;
    let days =
        year * 365 + year / 4 - year / 100 + year / 400 + (153 * month_from_march + 2) / 5 + day
            - 719_469;
    let seconds = u64::try_from(days * 86_400 + time - offset).unwrap_or(0);
    (month > 0 && day > 0).then(|| UNIX_EPOCH + Duration::from_secs(seconds))
}

#[cfg(test)]
mod tests {
    use aws_smithy_types::{DateTime, date_time::Format};

    use super::*;

    #[test]
    fn times_agree_with_the_sdk_on_every_day_to_2500() {
        let zones = ["Z", ".5Z", ".123456789+00:00", "+05:30", "-08:00"];
        for day in 1..194_000 {
            let plain = DateTime::from_secs(day * 86_400 + day * 7919 % 86_400)
                .fmt(Format::DateTime)
                .unwrap();
            let text = plain.replace('Z', zones[day as usize % zones.len()]);
            let expected = DateTime::from_str(&text, Format::DateTimeWithOffset).unwrap().secs();
            assert_eq!(DateTime::from(parse_time(&text).unwrap()).secs(), expected, "{text}");
        }
        for bad in [
            "",
            "2030-01-31",
            "2030-01-31T12:00:00",
            "2030-13-01T12:00:00Z",
            "2030-00-01T12:00:00Z",
            "2030-01-31T12:00:é0Z",
            "2030-01-31T12:00:00+é00",
        ] {
            assert_eq!(parse_time(bad), None, "{bad}");
        }
    }
}
