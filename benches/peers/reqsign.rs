//! Signing a request, beside reqsign.

#[path = "../common/mod.rs"]
mod common;

use common::*;
use http::{HeaderValue, Request};
use reqsign_aws_v4::{EMPTY_STRING_SHA256, RequestSigner, StaticCredentialProvider};
use tower_sigv4::Signer;

fn main() {
    let provider = StaticCredentialProvider::new(KEY_ID, SECRET);
    let peer = reqsign_core::Signer::new(
        reqsign_core::Context::new(),
        provider,
        RequestSigner::new("s3", REGION),
    );
    let theirs = || {
        let (mut head, body) = get().into_parts();
        head.headers.insert("x-amz-content-sha256", HeaderValue::from_static(EMPTY_STRING_SHA256));
        spin(peer.sign(&mut head, None)).unwrap();
        Request::from_parts(head, body)
    };
    let layer = warm_layer(Signer::new("s3", REGION).unwrap());

    // reqsign's clock cannot be set, so a second may tick between one pair.
    let mut ours = through(&layer, std::convert::identity);
    assert!((0..2).any(|_| signature_of(&ours(get())) == signature_of(&theirs())));

    let mut ours = through(&layer, discard);
    let [build, ours, theirs] =
        race([&mut || discard(get()), &mut || ours(get()), &mut || discard(theirs())]);
    Report::new("reqsign").row("Sign a GET", None, ours - build, "reqsign", theirs - build);
}
