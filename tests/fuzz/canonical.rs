//! The input is a byte of settings, then lines: the URI, and `name:value` for each header.

#![no_main]

use std::time::{Duration, UNIX_EPOCH};

use http::Request;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use tower_sigv4::{Credentials, Diagnosis, PayloadHash, Signer};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((settings, rest)) = input.split_first() else { return };
    let mut lines = rest.split(|&byte| byte == b'\n');
    let origin: &[u8] = if settings & 4 == 0 { b"https://host/" } else { b"https://" };
    let request = Request::put(&[origin, lines.next().unwrap()].concat()[..]);
    let headers =
        lines.filter_map(|line| line.split_at_checked(line.iter().position(|&byte| byte == b':')?));
    let request = headers.fold(request, |request, (name, value)| request.header(name, &value[1..]));
    let Ok(given) = request.body("") else { return };

    let is_s3 = settings & 1 == 0;
    let signer = Signer::new(if is_s3 { "s3" } else { "es" }, "r").unwrap().with_explanations(true);
    let token = if settings & 2 == 0 { "" } else { "to/ken" };
    let credentials = Credentials::new("id", "secret").unwrap().with_session_token(token).unwrap();
    let sign = |request: &mut Request<&str>| {
        signer.sign(request, PayloadHash::of("x"), &credentials, UNIX_EPOCH)
    };

    let mut sent = given.clone();
    let Ok(signature) = sign(&mut sent) else {
        return assert_eq!((sent.uri(), sent.headers()), (given.uri(), given.headers()));
    };
    assert_eq!(
        sign(&mut sent.clone()).unwrap(),
        signature,
        "signing what was sent changes nothing"
    );
    let decode = |text: &str| percent_decode_str(text).collect::<Vec<u8>>();
    assert_eq!(decode(sent.uri().path()), decode(given.uri().path()), "the key must not change");

    // The query, the slow and obvious way.
    let escape = |text: &str| percent_encode(&decode(&text.replace('+', " ")), ESCAPED).to_string();
    let pairs = given.uri().query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
    let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let mut pairs: Vec<[String; 2]> =
        pairs.map(|(name, value)| [escape(name), escape(value)]).collect();
    pairs.sort();
    let query = pairs.iter().map(|pair| pair.join("=")).collect::<Vec<_>>().join("&");
    let explanation = signature.explanation().unwrap();
    let canonical = explanation.canonical_request();
    assert_eq!(canonical.split(|&byte| byte == b'\n').nth(2).unwrap(), query.as_bytes());

    let echo: String = canonical.iter().map(|byte| format!("{byte:02x} ")).collect();
    let diagnosis =
        explanation.diagnose(format!("<CanonicalRequestBytes>{echo}</CanonicalRequestBytes>"));
    assert!(matches!(diagnosis, Diagnosis::Identical { .. }));

    let presign = |request: &Request<&str>| {
        signer.presign(request, Duration::from_secs(1), &credentials, UNIX_EPOCH)
    };
    let first = presign(&given).unwrap();
    *sent.headers_mut() = given.headers().clone();
    *sent.uri_mut() = first.url().parse().unwrap();
    assert_eq!(presign(&sent).unwrap().url(), first.url());
});
