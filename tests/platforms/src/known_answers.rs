//! Published values: S3's documentation, aws-c-auth's suite and event test, the CRC catalogue and
//! FIPS 180.

use std::time::Duration;

use http::{Request, header::CONTENT_LENGTH};
use tower_sigv4::{
    Checksum, Credentials, Payload, PayloadHash, RequestBody, SigV4Layer, SigV4aKey,
    SigV4aPublicKey, Signer, event_stream::EventSigner,
};

use crate::{case, support::*};

/// The layer of S3's examples, at 20130524T000000Z.
fn s3_layer(signer: Signer) -> SigV4Layer {
    let secret = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
    SigV4Layer::new(signer, Credentials::new("AKIAIOSFODNN7EXAMPLE", secret).unwrap())
        .with_clock(|| at(1_369_353_600))
}

fn s3() -> Signer {
    Signer::new("s3", "us-east-1").unwrap()
}

fn suite_credentials() -> Credentials {
    Credentials::new("AKIDEXAMPLE", "wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY").unwrap()
}

/// The suite's `get-vanilla`, at 20150830T123600Z.
async fn vanilla_signature(signer: Signer) -> String {
    let layer = SigV4Layer::new(signer, suite_credentials()).with_clock(|| at(1_440_938_160));
    let request = signed(&layer, get("https://example.amazonaws.com/")).await.unwrap();
    authorization(&request, "Signature").to_owned()
}

/// The signatures of S3's chunked example in order, and what follows the last chunk's header.
async fn chunk_signatures(layer: SigV4Layer) -> (Vec<String>, String) {
    let request = Request::put("https://s3.amazonaws.com/examplebucket/chunkObject.txt")
        .header("x-amz-storage-class", "REDUCED_REDUNDANCY")
        .body(RequestBody::from(vec![b'a'; 66_560]));
    let request = signed(&layer.with_payload(Payload::Chunked), request.unwrap()).await.unwrap();

    let mut signatures = vec![authorization(&request, "Signature").to_owned()];
    let mut rest = str::from_utf8(request.body()).unwrap();
    for size in [65_536, 1024, 0] {
        let (line, after) = rest.split_once("\r\n").unwrap();
        signatures.push(line.strip_prefix(&format!("{size:x};chunk-signature=")).unwrap().into());
        let data = if size == 0 { String::new() } else { "a".repeat(size) + "\r\n" };
        rest = after.strip_prefix(&data).unwrap();
    }
    (signatures, rest.to_owned())
}

#[case]
pub async fn sigv4_header() {
    assert_eq!(
        vanilla_signature(Signer::new("service", "us-east-1").unwrap()).await,
        "5fa00fa31553b73ebf1942676e86291e8372ff2a2260956d9b8aae1d763fbf31"
    );
}

#[case]
pub async fn sigv4a_header() {
    let public_key = unhex(
        "04b6618f6a65740a99e650b33b6b4b5bd0d43b176d721a3edfea7e7d2d56d936b1\
           865ed22a7eadc9c5cb9d2cbaca1b3699139fedc5043dc6661864218330c8e518",
    );
    let derived = SigV4aKey::derive(&suite_credentials()).unwrap().public_key();
    assert_eq!(derived.to_bytes()[..], public_key);

    let string_to_sign =
        b"AWS4-ECDSA-P256-SHA256\n20150830T123600Z\n20150830/service/aws4_request\n\
        cf59db423e841c8b7e3444158185aa261b724a5c27cbe762676f3eed19f4dc02";
    let signature = vanilla_signature(Signer::sigv4a("service", ["us-east-1"]).unwrap()).await;
    let public_key = SigV4aPublicKey::from_bytes(&public_key).unwrap();
    public_key.verify(string_to_sign, &unhex(&signature)).unwrap();
}

#[case]
pub async fn presigned_url() {
    let request = Request::get("https://examplebucket.s3.amazonaws.com/test.txt").body("").unwrap();
    let presigned = s3_layer(s3()).presign(&request, Duration::from_secs(86_400)).await.unwrap();
    assert_eq!(
        presigned.url().split_once("&X-Amz-Signature=").unwrap().1,
        "aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404"
    );
}

#[case]
pub async fn signed_chunks() {
    let (signatures, end) = chunk_signatures(s3_layer(s3())).await;
    let expected = [
        "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
        "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
        "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
        "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
    ];
    assert_eq!(signatures, expected);
    assert_eq!(end, "\r\n");
}

#[case]
pub async fn signed_chunks_with_a_trailer() {
    let layer = s3_layer(s3().with_unsigned_header(CONTENT_LENGTH)).with_checksum(Checksum::Crc32c);
    let (signatures, end) = chunk_signatures(layer).await;
    let expected = [
        "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
        "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
        "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
        "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    ];
    assert_eq!(signatures, expected);
    assert_eq!(
        end,
        "x-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:\
         d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n"
    );
}

#[case]
pub async fn signed_events() {
    let start = 348_474_600; // 19810116T063000Z
    let signer = Signer::new("demo", "us-east-1").unwrap();
    let credentials = Credentials::new("access", "secret").unwrap();
    let mut request = Request::post("https://demo.us-east-1.amazonaws.com/streaming")
        .header("content-encoding", "application/vnd.amazon.eventstream")
        .body(())
        .unwrap();
    let seed = signer.sign(&mut request, PayloadHash::EVENTS, &credentials, at(start)).unwrap();
    let mut events = EventSigner::new(&signer, &credentials, &seed).unwrap();
    for (payload, second) in ["A", "B", "C"].into_iter().zip(start + 1..) {
        let date = [&b"\x05:date\x08"[..], &(second * 1000).to_be_bytes()].concat();
        events.sign_parts(&date, payload.as_bytes(), at(second)).unwrap();
    }
    events.sign_end(at(start + 4)).unwrap();
    // Each signature covers the one before it.
    assert_eq!(
        events.signature().to_string(),
        "c6f679ddb3af68f5e82f0cf6761244cb2338cf11e7d01a24130aea1b7c17e53e"
    );
}

#[case]
pub async fn checksums() {
    for (checksum, input, base64) in [
        (Checksum::Crc32, "123456789", "y/Q5Jg=="),
        (Checksum::Crc32c, "123456789", "4waSgw=="),
        (Checksum::Crc64Nvme, "123456789", "rosUhgp5mIg="),
        (Checksum::Sha1, "abc", "qZk+NkcGgWq6PiVxeFDCbJzQ2J0="),
        (Checksum::Sha256, "abc", "ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0="),
    ] {
        assert_eq!(checksum.header_value(input), base64, "{checksum}");
    }
}
