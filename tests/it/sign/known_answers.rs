//! Published values: S3's documentation, aws-c-auth's event test, and Elixir's `AWSAuth`.

use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use http::{Request, header::CONTENT_LENGTH};
use http_body_util::Full;
use tower_sigv4::{
    Checksum, ChunkOptions, Credentials, Payload, PayloadHash, SigV4aKey, event_stream::EventSigner,
};

use crate::support::*;

fn documented_request() -> Request<Full<Bytes>> {
    let request = Request::put(URL).header("x-amz-storage-class", "REDUCED_REDUNDANCY");
    request.body(Full::from(vec![b'a'; 66_560])).unwrap()
}

fn documented_body([first, second, last]: [&str; 3], trailer: &str) -> String {
    let full = "a".repeat(65_536);
    let rest = "a".repeat(1024);
    format!(
        "10000;chunk-signature={first}\r\n{full}\r\n400;chunk-signature={second}\r\n{rest}\r\n\
         0;chunk-signature={last}\r\n{trailer}\r\n"
    )
}

const CHUNKS: [&str; 3] = [
    "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
    "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
    "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
];

#[tokio::test]
async fn s3_chunked_upload_through_the_layer() {
    let request =
        sent(&layer("s3").with_payload(Payload::Chunked), documented_request()).await.unwrap();
    assert_eq!(
        header(&request, "authorization"),
        "AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request, \
         SignedHeaders=content-encoding;content-length;host;x-amz-content-sha256;x-amz-date;\
         x-amz-decoded-content-length;x-amz-storage-class, \
         Signature=4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9"
    );
    assert_eq!(header(&request, "content-length"), "66824");
    assert_eq!(request.body(), &documented_body(CHUNKS, ""));
}

#[test]
fn s3_chunked_upload_with_no_io() {
    let mut request = documented_request();
    let options = ChunkOptions::signed();
    let mut encoder =
        signer("s3").sign_chunked(&mut request, 66_560, options, &credentials(), time()).unwrap();
    encoder.push(vec![b'a'; 66_560].into()).unwrap();
    let mut body: Vec<Bytes> = std::iter::from_fn(|| encoder.pop()).collect();
    assert_eq!(body.concat().len(), 88 + 65_536, "the last chunk waits for `finish`");
    encoder.finish().unwrap();
    body.extend(std::iter::from_fn(|| encoder.pop()));
    assert_eq!(body.concat(), documented_body(CHUNKS, "").as_bytes());
}

#[tokio::test]
async fn s3_chunked_upload_with_a_trailer() {
    let layer = layer_with(signer("s3").with_unsigned_header(CONTENT_LENGTH));
    let layer = layer.with_payload(Payload::Chunked).with_checksum(Checksum::Crc32c);
    let request = sent(&layer, documented_request()).await.unwrap();
    assert_eq!(
        authorization(&request, "Signature"),
        "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e"
    );
    let chunks = [
        "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
        "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
        "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    ];
    let trailer = "x-amz-checksum-crc32c:sOO8/Q==\r\n\
        x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n";
    assert_eq!(request.body(), &documented_body(chunks, trailer));
}

#[tokio::test]
async fn s3_presigned_download() {
    let request = get("https://examplebucket.s3.amazonaws.com/test.txt");
    let day = Duration::from_secs(86_400);
    let expected = "https://examplebucket.s3.amazonaws.com/test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256\
        &X-Amz-Credential=AKIAIOSFODNN7EXAMPLE%2F20130524%2Fus-east-1%2Fs3%2Faws4_request\
        &X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host\
        &X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404";
    assert_eq!(
        signer("s3").presign(&request, day, &credentials(), time()).unwrap().url(),
        expected
    );
    assert_eq!(layer("s3").presign(&request, day).await.unwrap().url(), expected);
}

pub const PUBLIC_KEY: &str = "04\
    18b7d04643359f6ec270dcbab8dce6d169d66ddc9778c75cfb08dfdb701637ab\
    fa36b35e4fe67e3112261d2e17a956ef85b06e44712d2850bcd3c2161e9993f2";

#[test]
fn sigv4a_public_key() {
    assert_eq!(
        hex::encode(SigV4aKey::derive(&credentials()).unwrap().public_key().to_bytes()),
        PUBLIC_KEY
    );
}

#[test]
fn aws_c_auth_events() {
    let signer = signer("demo");
    let credentials = Credentials::new("access", "secret").unwrap();
    let start = 348_474_600; // 19810116T063000Z
    let at = |seconds: u64| UNIX_EPOCH + Duration::from_secs(seconds);
    let request = Request::post("https://demo.us-east-1.amazonaws.com/streaming");
    let mut request =
        request.header("content-encoding", "application/vnd.amazon.eventstream").body(()).unwrap();
    let seed = signer.sign(&mut request, PayloadHash::EVENTS, &credentials, at(start)).unwrap();
    assert_eq!(
        seed.to_string(),
        "e1d8e8c8815e60969f2a34765c9a15945ffc0badbaa4b7e3b163ea19131e949b"
    );

    let mut events = EventSigner::new(&signer, &credentials, &seed).unwrap();
    let expected = [
        ("A", "7aabf85b765e6a4d0d500b6e968657b14726fa3e1eb7e839302728ffd77629a5"),
        ("B", "f72aa9642f571d24a6e1ae42f10f073ad9448d8a028b6bcd82da081335adda02"),
        ("C", "632af120435b57ec241d8bfbb12e496dfd5e2730a1a02ac0ab6eaa230ae02e9a"),
        ("", "c6f679ddb3af68f5e82f0cf6761244cb2338cf11e7d01a24130aea1b7c17e53e"),
    ];
    for ((payload, signature), second) in expected.into_iter().zip(start + 1..) {
        let date = [&b"\x05:date\x08"[..], &(second * 1000).to_be_bytes()].concat();
        assert_eq!(
            events.sign_parts(&date, payload.as_bytes(), at(second)).unwrap().to_string(),
            signature
        );
    }
}

#[test]
fn elixir_event() {
    let seed = "ce2704cf5f348fd66f179d5883162f223c30b3fb8213fb1bc097bf2ecd34b1b5".parse().unwrap();
    let expected = "29ef82c39850abdcc65f9d6046f3e437e385112b80b7f17b31ba33a7da3cc8af";
    let time = UNIX_EPOCH + Duration::from_secs(1_690_803_372); // 20230731T113612Z
    let headers = hex::decode("053a646174650800000189abbbffe0").unwrap();
    let events = || EventSigner::new(&signer("transcribe"), &credentials(), &seed).unwrap();

    let signature = events().sign_parts(&headers, b"", time).unwrap();
    assert_eq!(signature.to_string(), expected);
    assert_eq!(signature.as_bytes(), hex::decode(expected).unwrap());

    let mut events = events();
    assert_eq!(events.sign_end(time).unwrap()[12..27], headers);
    assert_eq!(*events.signature(), signature);
}

/// The CRC catalogue's check values, and FIPS 180's digests of "abc".
#[test]
fn checksums() {
    let expected = [
        ("123456789", "cbf43926"),
        ("123456789", "e3069283"),
        ("123456789", "ae8b14860a799888"),
        ("abc", "a9993e364706816aba3e25717850c26c9cd0d89d"),
        ("abc", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
        (
            "abc",
            "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a\
             2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f",
        ),
    ];
    for (checksum, (input, raw)) in CHECKSUMS.into_iter().zip(expected) {
        assert_eq!(
            checksum.header_value(input),
            aws_smithy_types::base64::encode(hex::decode(raw).unwrap())
        );
        assert_eq!(checksum.to_string().parse::<Checksum>().unwrap(), checksum);
    }
}
