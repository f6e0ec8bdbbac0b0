//! Derived keys, and signing without the secret.

use std::time::{Duration, SystemTime};

use aws_sigv4::sign::{v4, v4a};
use http::Request;
use tower_sigv4::{
    Credentials, Error, ErrorKind, Payload, PayloadHash, SigV4Layer, SigV4aKey, SigV4aPublicKey,
    Signature, Signer, SigningKey,
};

use crate::support::*;

const DAY: Duration = Duration::from_secs(86_400);

fn sign(signer: &Signer, credentials: &Credentials, time: SystemTime) -> Result<Signature, Error> {
    signer.sign(&mut get(URL), PayloadHash::EMPTY, credentials, time)
}

fn v4a_signer() -> Signer {
    Signer::sigv4a("s3", ["*"]).unwrap().with_deterministic_signatures(true)
}

#[tokio::test]
async fn a_sigv4_key_signs_within_its_scope_only() {
    let derived = SigningKey::derive(&credentials(), time(), "s3", "us-east-1").unwrap();
    assert_eq!(
        derived.expose_secret(),
        v4::generate_signing_key(SECRET, time(), "us-east-1", "s3").as_ref()
    );
    let key = SigningKey::from_bytes(derived.expose_secret(), time() + DAY / 2, "s3", "us-east-1")
        .unwrap();
    let limited = Credentials::from_signing_key(KEY_ID, key).unwrap();

    let layer = SigV4Layer::new(signer("s3"), limited.clone())
        .with_clock(time)
        .with_payload(Payload::Chunked);
    assert_eq!(wire::verify(&sent(&layer, put("data".to_owned())).await.unwrap()).data, b"data");

    for (signer, time) in [
        (signer("s3"), time() + DAY),
        (signer("s3"), time() - Duration::from_secs(1)),
        (signer("sqs"), time()),
        (Signer::new("s3", "eu-west-1").unwrap(), time()),
        (v4a_signer(), time()),
    ] {
        assert_eq!(kind(sign(&signer, &limited, time)), ErrorKind::KeyOutOfScope);
    }
    assert_eq!(kind(SigV4aKey::derive(&limited)), ErrorKind::KeyOutOfScope);
    assert_eq!(
        kind(SigningKey::from_bytes(&[0; 31], time(), "r", "s")),
        ErrorKind::InvalidCredentials
    );
}

#[test]
fn a_sigv4a_key_signs_for_sigv4a_only() {
    let scalar = v4a::generate_signing_key(KEY_ID, SECRET);
    assert_eq!(SigV4aKey::derive(&credentials()).unwrap().expose_secret(), scalar.as_ref());
    let limited =
        Credentials::from_sigv4a_key(KEY_ID, SigV4aKey::from_bytes(scalar.as_ref()).unwrap())
            .unwrap();
    assert_eq!(
        sign(&v4a_signer(), &limited, time() + DAY).unwrap(),
        sign(&v4a_signer(), &credentials(), time() + DAY).unwrap()
    );
    assert_eq!(kind(sign(&signer("s3"), &limited, time())), ErrorKind::KeyOutOfScope);
}

#[test]
fn a_scalar_must_have_the_right_length_and_range() {
    let order =
        hex::decode("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551").unwrap();
    for bytes in [&[][..], &[1; 31], &[1; 33], &[0; 32], &[0xff; 32], &order] {
        assert_eq!(kind(SigV4aKey::from_bytes(bytes)), ErrorKind::InvalidCredentials);
    }
    assert_eq!(kind(SigV4aPublicKey::from_bytes(&[4; 65])), ErrorKind::InvalidCredentials);
}

#[test]
fn verification_refuses_what_the_key_did_not_sign() {
    let signer = Signer::sigv4a("s3", ["*"]).unwrap().with_explanations(true);
    let signature = sign(&signer, &credentials(), time()).unwrap();
    let text = signature.explanation().unwrap().string_to_sign().as_bytes();
    let der = signature.as_bytes();
    let key = SigV4aKey::derive(&credentials()).unwrap().public_key();
    key.verify(text, der).unwrap();
    let other = SigV4aKey::from_bytes(&[1; 32]).unwrap().public_key();
    for result in [
        key.verify(&text[1..], der),
        key.verify(text, &der[1..]),
        key.verify(text, &[]),
        other.verify(text, der),
    ] {
        assert_eq!(kind(result), ErrorKind::InvalidSignature);
    }
    // aws-lc-rs, which signs with random nonces, wins when both back ends are on.
    assert_eq!(
        sign(&signer, &credentials(), time()).unwrap() != signature,
        cfg!(feature = "aws-lc-rs")
    );
}

#[test]
fn a_cached_key_follows_the_date_the_scope_and_the_secret() {
    let shared = credentials();
    let rotated = Credentials::new(KEY_ID, "rotated").unwrap();
    for _ in 0..2 {
        for (credentials, secret, service, time) in [
            (&shared, SECRET, "s3", time() - Duration::from_secs(1)),
            (&shared, SECRET, "s3", time()),
            (&shared, SECRET, "es", time()),
            (&rotated, "rotated", "s3", time()),
        ] {
            let signer = signer(service).with_explanations(true);
            let ours = signer
                .sign(
                    &mut Request::get(URL).body(()).unwrap(),
                    PayloadHash::EMPTY,
                    credentials,
                    time,
                )
                .unwrap();
            let key = v4::generate_signing_key(secret, time, "us-east-1", service);
            assert_eq!(
                ours.to_string(),
                v4::calculate_signature(
                    key,
                    ours.explanation().unwrap().string_to_sign().as_bytes()
                )
            );
        }
    }
}

#[test]
fn the_secret_and_the_token_can_be_read_but_not_from_a_derived_key() {
    let temporary = credentials().with_session_token(" a/token= ").unwrap();
    assert_eq!(temporary.expose_secret_access_key().unwrap(), SECRET);
    assert_eq!(temporary.expose_session_token(), Some("a/token="));
    assert_eq!(credentials().expose_session_token(), None);

    let key = SigningKey::derive(&credentials(), time(), "us-east-1", "s3").unwrap();
    let derived = Credentials::from_signing_key(KEY_ID, key).unwrap();
    assert_eq!(kind(derived.expose_secret_access_key()), ErrorKind::KeyOutOfScope);
}
