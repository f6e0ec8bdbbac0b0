//! Signing a request, a URL and an event, beside aws-sigv4.
//!
//! The peer's parameters are built once, so unlike us it never reads the clock.

mod common;

use std::{
    convert::identity as keep,
    sync::Barrier,
    thread,
    time::{Duration, SystemTime},
};

use aws_lc_rs::{
    digest, hmac,
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair},
};
use aws_sigv4::{
    http_request::{
        self, PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest,
        SignatureLocation, SigningParams, SigningSettings, UriPathNormalizationMode,
    },
    sign::v4a,
};
use aws_smithy_eventstream::frame::write_message_to;
use aws_smithy_types::event_stream as smithy;
use common::*;
use http::Request;
use tower_sigv4::{
    PayloadHash, SigV4Layer, SigV4aKey, Signature, Signer,
    event_stream::{EventSigner, Message},
};

const HOUR: Duration = Duration::from_secs(3600);

fn main() {
    let mut report = Report::new("sign");
    let rows = [
        ("header", header as fn(&mut Report)),
        ("by-host", by_host),
        ("v4a", header_v4a),
        ("presign", presign),
        ("event", event),
        ("threads", threads),
    ];
    rows.into_iter().filter(|(name, _)| is_selected(name)).for_each(|(_, row)| row(&mut report));
}

fn s3() -> Signer {
    Signer::new("s3", REGION).unwrap()
}

fn s3_settings() -> SigningSettings {
    let mut settings = SigningSettings::default();
    settings.percent_encoding_mode = PercentEncodingMode::Single;
    settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
    settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
    settings
}

fn peer_sign(
    mut request: Request<String>,
    body: SignableBody<'_>,
    params: &SigningParams<'_>,
) -> Request<String> {
    let headers =
        request.headers().iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap()));
    let signable = SignableRequest::new("GET", request.uri().to_string(), headers, body).unwrap();
    http_request::sign(signable, params)
        .unwrap()
        .into_parts()
        .0
        .apply_to_request_http1x(&mut request);
    request
}

fn header(report: &mut Report) {
    let (identity, now, layer) = (identity(), SystemTime::now(), warm_layer(s3()));
    let params = v4_params(&identity, "s3", now, s3_settings()).into();
    let theirs = || peer_sign(get(), SignableBody::empty(), &params);
    assert_eq!(
        signature_of(&through(&layer.clone().with_clock(move || now), keep)(get())),
        signature_of(&theirs())
    );

    let mut ours = through(&layer, discard);
    let [build, ours, theirs] =
        race([&mut || discard(get()), &mut || ours(get()), &mut || discard(theirs())]);
    report.row("Sign a GET", None, ours - build, aws_sigv4(), theirs - build);
}

fn by_host(report: &mut Report) {
    let (fixed, now) = (warm_layer(s3()), SystemTime::now());
    let by_host = fixed.clone().with_fallback_signer(Signer::new("es", REGION).unwrap());
    let [one, other] = [&fixed, &by_host]
        .map(|layer| through(&layer.clone().with_clock(move || now), keep)(get()));
    assert_eq!(signature_of(&one), signature_of(&other));

    let (mut fixed, mut by_host) = (through(&fixed, discard), through(&by_host, discard));
    let [build, by_host, fixed] =
        race([&mut || discard(get()), &mut || by_host(get()), &mut || fixed(get())]);
    report.row("Sign a GET by host", None, by_host - build, "limit: a fixed signer", fixed - build);
}

fn header_v4a(report: &mut Report) {
    let (identity, now, signer) =
        (identity(), SystemTime::now(), Signer::sigv4a("s3", ["*"]).unwrap());
    let params = v4a::SigningParams::builder().identity(&identity).region_set("*").name("s3");
    let params = params.time(now).settings(s3_settings()).build().unwrap().into();
    let theirs = || peer_sign(get(), SignableBody::empty(), &params);

    let (layer, key) = (warm_layer(signer.clone()), SigV4aKey::derive(&credentials()).unwrap());
    let explained = signer
        .with_explanations(true)
        .sign(&mut get(), PayloadHash::EMPTY, &credentials(), now)
        .unwrap();
    let text = explained.explanation().unwrap().string_to_sign().as_bytes();
    let ours = through(&layer.clone().with_clock(move || now), keep)(get());
    for signature in [signature_of(&ours), signature_of(&theirs())] {
        key.public_key().verify(text, signature.parse::<Signature>().unwrap().as_bytes()).unwrap();
    }

    let public = key.public_key().to_bytes();
    let pair = EcdsaKeyPair::from_private_key_and_public_key(
        &ECDSA_P256_SHA256_ASN1_SIGNING,
        key.expose_secret(),
        &public,
    )
    .unwrap();
    let mut ours = through(&layer, discard);
    let [build, ours, theirs, bare] =
        race([&mut || discard(get()), &mut || ours(get()), &mut || discard(theirs()), &mut || {
            discard(pair.sign(&SystemRandom::new(), text))
        }]);
    report.row("Sign a GET with SigV4a", None, ours - build, aws_sigv4(), theirs - build);
    report.row("Sign a GET with SigV4a", None, ours - build, "limit: one ECDSA signature", bare);
}

fn presign(report: &mut Report) {
    let (identity, now, layer, mut settings) =
        (identity(), SystemTime::now(), warm_layer(s3()), s3_settings());
    (settings.signature_location, settings.expires_in) =
        (SignatureLocation::QueryParams, Some(HOUR));
    let params = v4_params(&identity, "s3", now, settings).into();
    let theirs = || peer_sign(get(), SignableBody::UnsignedPayload, &params);
    let expected = spin(layer.clone().with_clock(move || now).presign(&get(), HOUR)).unwrap();
    assert!(
        theirs().uri().to_string().contains(&format!("X-Amz-Signature={}", expected.signature()))
    );

    let [build, ours, theirs] = race([
        &mut || discard(get()),
        &mut || discard(spin(layer.presign(&get(), HOUR)).unwrap()),
        &mut || discard(theirs()),
    ]);
    report.row("Presign a GET", None, ours - build, aws_sigv4(), theirs - build);
}

/// Both sides go from a message to the signed bytes that are sent.
fn event(report: &mut Report) {
    let (identity, now, audio, seed) =
        (identity(), SystemTime::now(), noise(3 * KIB), "00".repeat(32));
    let (mut our_message, mut their_message) =
        (Message::new(audio.clone()), smithy::Message::new(audio));
    for (name, value) in [(":message-type", "event"), (":event-type", "AudioEvent")] {
        our_message = our_message.with_header(name, value);
        their_message = their_message
            .add_header(smithy::Header::new(name, smithy::HeaderValue::String(value.into())));
    }
    let signer = Signer::new("transcribe", REGION).unwrap();
    let mut ours = EventSigner::new(&signer, &credentials(), &seed.parse().unwrap()).unwrap();
    let params = v4_params(&identity, "transcribe", now, ());
    let theirs = |previous: &str| {
        let (signed, signature) =
            aws_sigv4::event_stream::sign_message(&their_message, previous, &params)
                .unwrap()
                .into_parts();
        let mut bytes = Vec::with_capacity(4 * KIB);
        write_message_to(&signed, &mut bytes).unwrap();
        (bytes, signature)
    };
    let ((bytes, mut previous), framed) = (theirs(&seed), ours.sign(&our_message, now).unwrap());
    assert_eq!((framed.len(), &ours.signature().to_string()), (bytes.len(), &previous));

    let (inner, key) = (our_message.encode().unwrap(), hmac::Key::new(hmac::HMAC_SHA256, &[0; 32]));
    let hashes = &mut || {
        discard([&inner[..], &inner[..15]].map(|part| digest::digest(&digest::SHA256, part)));
        // The length of an event's string to sign.
        discard(hmac::sign(&key, &inner[..279]));
    };
    let [ours, theirs, hashes] = race([
        &mut || discard(ours.sign(&our_message, now)),
        &mut || previous = theirs(&previous).1,
        hashes,
    ]);
    report.row("Sign a 3 KiB event", None, ours, aws_sigv4(), theirs);
    report.row("Sign a 3 KiB event", None, ours, "limit: its hashes", hashes);
}

fn threads(report: &mut Report) {
    const REQUESTS: usize = 20_000;
    let (shared, other) = (warm_layer(s3()), warm_layer(s3()));
    let run = |layers: &[&SigV4Layer]| {
        let start = &Barrier::new(layers.len());
        thread::scope(|scope| {
            for &layer in layers {
                scope.spawn(move || {
                    let mut sign = through(&layer.clone(), discard);
                    start.wait();
                    (0..REQUESTS / layers.len()).for_each(|_| sign(get()));
                });
            }
        });
    };
    let times = race([&mut || run(&[&shared, &shared]), &mut || run(&[&shared]), &mut || {
        run(&[&shared, &other])
    }]);
    let [two, one, apart] = times.map(|seconds| seconds / REQUESTS as f64);
    report.row("Build and sign GETs on two threads", None, two, "one thread", one);
    report.row(
        "Build and sign GETs on two threads",
        None,
        two,
        "limit: two unrelated layers",
        apart,
    );
}
