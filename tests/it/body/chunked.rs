//! The aws-chunked body.

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use proptest::{prelude::*, sample::select};
use tower_sigv4::{
    Checksum, ChunkOptions, ErrorKind, Payload, SigV4Layer, SigV4aPublicKey, Signer,
};

use crate::{
    sign::known_answers::PUBLIC_KEY,
    support::{
        body::{Script, Step},
        *,
    },
};

fn chunked(chunk_size: usize) -> SigV4Layer {
    layer("s3").with_payload(Payload::Chunked).with_chunk_size(chunk_size).unwrap()
}

fn trailer(checksum: Checksum, data: &[u8]) -> String {
    format!("{}:{}", checksum.header_name(), checksum.header_value(data).to_str().unwrap())
}

#[tokio::test]
async fn every_size_around_a_boundary_is_framed_and_chained() {
    for (chunk, counts) in [
        (8 * KIB, &[0, 1, 3, 4, 16, 32, 33][..]),
        (10_000, &[1, 5]),
        (64 * KIB, &[1, 32]),
        (16 * MIB, &[1]),
    ] {
        for len in
            counts.iter().flat_map(|count| (count * chunk).saturating_sub(1)..=count * chunk + 1)
        {
            let data = noise(len);
            let decoded =
                wire::verify(&sent(&chunked(chunk), put(Full::new(data.clone()))).await.unwrap());
            assert!(decoded.data == data, "{len} in chunks of {chunk}");
            assert_eq!(decoded.sizes, data.chunks(chunk).map(<[u8]>::len).collect::<Vec<_>>());
            assert_eq!(decoded.links.len(), decoded.sizes.len() + 1);
        }
    }
}

#[tokio::test]
async fn every_checksum_goes_as_a_signed_or_unsigned_trailer() {
    for (checksum, len) in
        CHECKSUMS.into_iter().flat_map(|checksum| [0, 1, 70 * KIB].map(|len| (checksum, len)))
    {
        for (payload, marker, links) in [
            (
                Payload::Chunked,
                "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
                len.div_ceil(64 * KIB) + 2,
            ),
            (Payload::Unsigned, "STREAMING-UNSIGNED-PAYLOAD-TRAILER", 0),
        ] {
            let (data, layer) =
                (noise(len), layer("s3").with_payload(payload).with_checksum(checksum));
            let request = sent(&layer, put(Full::new(data.clone()))).await.unwrap();
            assert_eq!(header(&request, "x-amz-content-sha256"), marker);
            assert_eq!(header(&request, "x-amz-trailer"), checksum.header_name());
            let decoded = wire::verify(&request);
            assert_eq!(
                (decoded.trailer, decoded.links.len()),
                (Some(trailer(checksum, &data)), links)
            );
        }
    }
}

#[tokio::test]
async fn every_link_of_a_sigv4a_chain_verifies_with_the_published_key() {
    let key = SigV4aPublicKey::from_bytes(&hex::decode(PUBLIC_KEY).unwrap()).unwrap();
    let data = noise(20 * 8 * KIB + 5);
    for (deterministic, checksum) in
        [(false, None), (false, Some(Checksum::Crc32)), (true, Some(Checksum::Sha1))]
    {
        let signer = Signer::sigv4a("s3", ["us-east-1", "eu-*"])
            .unwrap()
            .with_deterministic_signatures(deterministic);
        let layer =
            layer_with(signer).with_payload(Payload::Chunked).with_chunk_size(8 * KIB).unwrap();
        let layer = checksum.into_iter().fold(layer, SigV4Layer::with_checksum);
        let request = sent(&layer, put(Full::new(data.clone()))).await.unwrap();
        let marker = if checksum.is_some() { "-TRAILER" } else { "" };
        assert_eq!(
            header(&request, "x-amz-content-sha256"),
            format!("STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD{marker}")
        );
        assert_eq!(header(&request, "x-amz-region-set"), "us-east-1,eu-*");

        // The seed, from the headers as sent.
        let names = authorization(&request, "SignedHeaders");
        let value = |name| {
            if name == "host" { request.uri().host().unwrap() } else { header(&request, name) }
        };
        let headers: String =
            names.split(';').map(|name| format!("{name}:{}\n", value(name))).collect();
        let canonical = format!(
            "PUT\n{}\n\n{headers}\n{names}\n{}",
            request.uri().path(),
            value("x-amz-content-sha256")
        );
        let text = format!(
            "AWS4-ECDSA-P256-SHA256\n20130524T000000Z\n20130524/s3/aws4_request\n{}",
            wire::sha256_hex(canonical)
        );
        key.verify(text.as_bytes(), &hex::decode(authorization(&request, "Signature")).unwrap())
            .unwrap();

        let decoded = wire::decode(&request);
        assert!(decoded.data == data);
        assert_eq!(decoded.links.len(), 22 + usize::from(checksum.is_some()));
        assert!(decoded.links.iter().any(|(_, signature)| signature.ends_with('*')));
        let peer_key = aws_sigv4::sign::v4a::generate_signing_key(KEY_ID, SECRET);
        for (text, padded) in decoded.links {
            let signature = padded.trim_end_matches('*');
            assert_eq!(padded.len(), 144);
            key.verify(text.as_bytes(), &hex::decode(signature).unwrap()).unwrap();
            if deterministic {
                assert_eq!(
                    signature,
                    aws_sigv4::sign::v4a::calculate_signature(&peer_key, text.as_bytes())
                );
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_bytes_do_not_depend_on_frames_or_pauses(
        len in prop_oneof![0..40_000_usize, 0..1_200_000_usize, (0..40_usize).prop_map(|chunks| chunks * 8 * KIB)],
        chunk in select(&[8 * KIB, 8 * KIB + 1, 64 * KIB, 200_000][..]),
        cuts in prop::collection::vec((prop_oneof![0..3_usize, 0..9000_usize, 60_000..300_000_usize, Just(8 * KIB)], any::<bool>()), 1..8),
        (payload, checksum) in select(&[
            (Payload::Chunked, None),
            (Payload::Chunked, Some(Checksum::Crc64Nvme)),
            (Payload::Unsigned, Some(Checksum::Sha256)),
            (Payload::Hashed, Some(Checksum::Crc32)),
        ][..]),
    ) {
        let layer = checksum.into_iter().fold(chunked(chunk).with_payload(payload), SigV4Layer::with_checksum);
        let data = noise(len);
        let whole = block_on(sent(&layer, put(Full::new(data.clone())))).unwrap();
        let split = block_on(sent(&layer, put(Script::split(&data, &cuts).declaring(len)))).unwrap();
        prop_assert_eq!(whole.headers(), split.headers());
        prop_assert!(whole.body() == split.body());
    }
}

#[tokio::test]
async fn large_frames_are_not_copied_and_small_ones_are_joined() {
    let data = noise(3 * MIB);
    for (frame, chunk, copied) in [
        (MIB, 64 * KIB, 0),
        (100_000, 64 * KIB, 3 * MIB % 100_000),
        (64 * KIB, MIB, 0),
        (100, 64 * KIB, 3 * MIB),
    ] {
        let request = put(Script::frames(&data, frame).declaring(data.len()));
        let (mut body, mut shared, mut frames) =
            (signed(&chunked(chunk), request).await.unwrap().into_body(), 0, 0);
        while let Some(out) = body.frame().await {
            let out = out.unwrap().into_data().unwrap();
            shared += if data.as_ptr_range().contains(&out.as_ptr()) { out.len() } else { 0 };
            frames += 1;
        }
        assert_eq!(data.len() - shared, copied, "frames of {frame}");
        assert!(frames <= 3 * 48 + 1, "{frames} writes for frames of {frame}");
    }
}

#[tokio::test]
async fn a_complete_chunk_never_waits_for_its_batch() {
    let request = put(Script::frames(&noise(64 * KIB + 1), 1000).then(Step::Stall).declaring(MIB));
    let mut body = signed(&chunked(64 * KIB), request).await.unwrap().into_body();
    let out =
        std::iter::from_fn(|| body.frame().now_or_never()?.unwrap().unwrap().into_data().ok());
    assert_eq!(out.map(|bytes| bytes.len()).collect::<Vec<_>>(), [88, 64 * KIB]);
}

#[tokio::test]
async fn a_wrong_body_ends_in_an_error_before_its_last_data() {
    for len in [1, 8 * KIB, 20 * KIB, 64 * 8 * KIB] {
        let data = Bytes::from(vec![0xff; len]);
        for payload in [Payload::Chunked, Payload::Unsigned, Payload::Digest([0; 32])] {
            let body = |frame| Script::frames(&data, frame).then(Step::Pause);
            for (body, declared, expected, text) in [
                (body(len), len + 1, ErrorKind::BodyLength, "shorter"),
                (body(1000).then(Step::Data("x".into())), len, ErrorKind::BodyLength, "longer"),
                (
                    body(len).then(Step::Data(Bytes::new())).then(Step::Data("x".into())),
                    len,
                    ErrorKind::BodyLength,
                    "longer",
                ),
                (body(len).then(Step::Fail), len, ErrorKind::BodyFailed, "failed"),
            ] {
                let layer = chunked(8 * KIB).with_payload(payload);
                let (mut body, mut out) =
                    (signed(&layer, put(body.declaring(declared))).await.unwrap().into_body(), 0);
                let error = loop {
                    match body.frame().await.expect("it must not end well") {
                        Ok(frame) => {
                            out += frame
                                .into_data()
                                .unwrap()
                                .iter()
                                .filter(|&&byte| byte == 0xff)
                                .count()
                        }
                        Err(error) => break error,
                    }
                };
                assert!(out < declared, "{payload:?} sent all {declared} bytes");
                assert_eq!(error.kind(), expected);
                assert!(error.to_string().contains(text), "{error}");
                assert!(body.frame().await.is_none());
            }
        }
    }
}

#[test]
fn the_encoder_stays_failed() {
    let encoder = signer("s3").sign_chunked(
        &mut put(()),
        9000,
        ChunkOptions::signed(),
        &credentials(),
        time(),
    );
    let mut encoder = encoder.unwrap();
    encoder.push(noise(9000)).unwrap();
    assert_eq!(kind(encoder.push(noise(1))), ErrorKind::BodyLength);
    assert_eq!(kind(encoder.finish()), ErrorKind::BodyLength);
    assert_eq!(encoder.pop(), None);
}

#[tokio::test]
async fn the_callers_headers_are_respected() {
    for (given, expected) in [
        ("gzip", "gzip,aws-chunked"),
        ("aws-chunked, gzip", "aws-chunked, gzip"),
        ("", "aws-chunked"),
    ] {
        let request = Request::put(URL)
            .header("content-encoding", given)
            .header("transfer-encoding", "chunked");
        let request = request.header("content-length", 3).header("x-amz-checksum-sha1", "mine");
        let layer = chunked(8 * KIB).with_checksum(Checksum::Crc32);
        let request =
            sent(&layer, request.body(Script::frames(&noise(3), 1)).unwrap()).await.unwrap();
        assert_eq!(header(&request, "content-encoding"), expected);
        assert_eq!(header(&request, "x-amz-checksum-sha1"), "mine");
        assert!(
            !request.headers().contains_key("transfer-encoding")
                && !request.headers().contains_key("x-amz-trailer")
        );
        assert_eq!(wire::verify(&request).trailer, None);
    }
}

#[tokio::test]
async fn nothing_is_framed_twice() {
    let unsigned = layer("s3").with_payload(Payload::Unsigned).with_checksum(Checksum::Crc32);
    for again in [layer("s3"), chunked(8 * KIB), unsigned.clone()] {
        let once = sent(&unsigned, put("data".to_owned())).await.unwrap();
        let twice = sent(&again, once.clone().map(Full::new)).await.unwrap();
        assert_eq!((twice.headers(), twice.body()), (once.headers(), once.body()));

        let once = sent(&chunked(8 * KIB), put("data".to_owned())).await.unwrap();
        assert_eq!(kind(signed(&again, once.map(Full::new)).await), ErrorKind::AlreadySigned);
    }
}

#[tokio::test]
async fn http_trailers_pass_through_every_mode() {
    let trailers = HeaderMap::from_iter([("x-end".parse().unwrap(), 1.into())]);
    for payload in [Payload::Hashed, Payload::Unsigned, Payload::Chunked] {
        let body =
            Script::frames(&noise(10), 5).then(Step::Trailers(trailers.clone())).declaring(10);
        let body = signed(&layer("s3").with_payload(payload), put(body)).await.unwrap().into_body();
        assert_eq!(body.collect().await.unwrap().trailers(), Some(&trailers));
    }
}
