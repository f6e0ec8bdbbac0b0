//! The aws-chunked body on one core, framing included, beside aws-sigv4's bare chain of signatures.

mod common;

use std::{convert::identity as keep, future::poll_fn, pin::Pin, time::SystemTime};

use bytes::{Bytes, BytesMut};
use common::{
    frames::{Frames, drain},
    *,
};
use crc_fast::CrcAlgorithm;
use http::Request;
use http_body::Body;
use tower_sigv4::{Checksum, Payload, SigV4Layer, Signer};

const LEN: usize = 32 * MIB;
const CHUNK: usize = 64 * KIB;

fn main() {
    let multi_buffer = cfg!(feature = "multi-buffer");
    let mut report = Report::new(if multi_buffer { "encode" } else { "encode-single" });
    let (data, identity, now) = (noise(LEN), identity(), SystemTime::now());
    let layer = warm_layer(Signer::new("s3", REGION).unwrap()).with_clock(move || now);
    let signed = layer.clone().with_payload(Payload::Chunked);
    let with_crc = signed.clone().with_checksum(Checksum::Crc64Nvme);
    let put = |frame: usize, trickles: bool| {
        Request::put("https://host/key").body(Frames::new(&data, frame, trickles)).unwrap()
    };

    let (chunks, params): (Vec<Bytes>, _) = (
        data.chunks(CHUNK).map(|chunk| data.slice_ref(chunk)).collect(),
        v4_params(&identity, "s3", now, ()),
    );
    let link = |previous: String, chunk: &Bytes| {
        aws_sigv4::sign::v4::sign_chunk(chunk, &previous, &params).unwrap().into_parts().1
    };
    let chain = |seed: &str| chunks.iter().chain([&Bytes::new()]).fold(seed.to_owned(), link);
    let crc = || crc_fast::checksum(CrcAlgorithm::Crc64Nvme, &data);
    let trailer = format!(
        "x-amz-checksum-crc64nvme:{}\r\n",
        aws_smithy_types::base64::encode(crc().to_be_bytes())
    );

    let rows: [(&str, &SigV4Layer, usize, bool); 6] = [
        ("1 MiB frames", &signed, MIB, false),
        ("64 KiB frames", &signed, CHUNK, false),
        ("4 KiB frames", &signed, 4 * KIB, false),
        ("1 MiB frames, CRC64NVME", &with_crc, MIB, false),
        ("trickling 64 KiB frames", &signed, CHUNK, true),
        ("trickling 4 KiB frames", &signed, 4 * KIB, true),
    ];
    for (name, layer, frame, trickles) in rows.into_iter().take(if multi_buffer { 6 } else { 2 }) {
        if !is_selected(name) {
            continue;
        }
        let mut sign = through(layer, keep);
        let request = sign(put(frame, trickles));
        let (seed, length) =
            (signature_of(&request).to_owned(), request.headers()["content-length"].clone());
        let (len, end) = drain(request.into_body());
        let end = str::from_utf8(&end).unwrap();
        assert!(length == len.to_string() && end.contains(&chain(&seed)));
        assert_eq!(end.contains(&trailer), name.contains("CRC"));

        let work =
            format!("Signed chunks, {name}{}", if multi_buffer { "" } else { ", no multi-buffer" });
        let mut ours = || discard(drain(sign(put(frame, trickles)).into_body()));
        let theirs = &mut || discard(chain(&seed));
        if trickles && frame < CHUNK {
            // `sign_chunk` takes a whole chunk, so its user has to join small frames too.
            let joining = || {
                let (mut source, mut joined) =
                    (put(frame, true).into_body(), BytesMut::with_capacity(CHUNK));
                let mut previous = seed.clone();
                while let Some(frame) = spin(poll_fn(|cx| Pin::new(&mut source).poll_frame(cx))) {
                    joined.extend_from_slice(frame.unwrap().data_ref().unwrap());
                    if joined.len() == CHUNK {
                        previous = link(previous, &joined.split().freeze());
                        joined.reserve(CHUNK);
                    }
                }
                link(previous, &Bytes::new())
            };
            assert_eq!(joining(), chain(&seed));
            let [ours, theirs, joining] = race([&mut ours, theirs, &mut || discard(joining())]);
            report.row(
                &work,
                Some(LEN),
                ours,
                &format!("{}, joining the frames", aws_sigv4()),
                joining,
            );
            report.row(&work, Some(LEN), ours, aws_sigv4(), theirs);
        } else if multi_buffer && !trickles && frame >= CHUNK && !name.contains("CRC") {
            let [ours, theirs, alone] = race([&mut ours, theirs, &mut || hash_alone(&chunks)]);
            report.row(&work, Some(LEN), ours, aws_sigv4(), theirs);
            report.row(&work, Some(LEN), ours, "limit: the multi-buffer hash", alone);
        } else {
            let [ours, theirs] = race([&mut ours, theirs]);
            report.row(&work, Some(LEN), ours, aws_sigv4(), theirs);
        }
    }

    let mut sign =
        through(&layer.with_payload(Payload::Unsigned).with_checksum(Checksum::Crc64Nvme), keep);
    let mut ours = || drain(sign(put(MIB, false)).into_body());
    assert!(str::from_utf8(&ours().1).unwrap().contains(&trailer));
    let [ours, alone] = race([&mut || discard(ours()), &mut || discard(crc())]);
    report.row("Unsigned chunks, CRC64NVME", Some(LEN), ours, "limit: crc-fast", alone);
}

fn hash_alone(chunks: &[Bytes]) {
    let chunks: Vec<&[u8]> = chunks.iter().map(|chunk| &chunk[..]).collect();
    let mut digests = vec![[0; 32]; chunks.len()];
    tape_sha256::hash_many(&chunks, &mut digests);
    discard(digests);
}
