//! Loopback servers that take one upload at a time. A failed check ends in a failed upload.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    thread,
    time::SystemTime,
};

use aws_sigv4::sign::v4;

use crate::common::*;

type Head = HashMap<String, String>;

pub fn discarding() -> String {
    serve(|head, body| {
        let (mut left, mut buffer): (usize, _) =
            (head["content-length"].parse().unwrap(), vec![0; MIB]);
        while left > 0 {
            left -= std::num::NonZero::new(body.read(&mut buffer).unwrap()).unwrap().get();
        }
    })
}

/// Checks that `len` bytes come in 64 KiB chunks with a right chain of signatures, then `trailer`.
pub fn verifying(len: usize, trailer: String) -> String {
    serve(move |head, body| {
        assert_eq!(head["x-amz-content-sha256"], "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER");
        let (date, key) = (
            &head["x-amz-date"],
            v4::generate_signing_key(SECRET, SystemTime::now(), REGION, "s3"),
        );
        let hash = |data: &[u8]| {
            format!("{:?}", aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, data))
                .replace("SHA256:", "")
        };
        let mut previous = head["authorization"].rsplit('=').next().unwrap().to_owned();
        for size in std::iter::repeat_n(64 * KIB, len / (64 * KIB)).chain([0]) {
            let (header, mut data) = (line(body), vec![0; size]);
            body.read_exact(&mut data).unwrap();
            let scope = format!("{}/{REGION}/s3/aws4_request", &date[..8]);
            let text = format!(
                "AWS4-HMAC-SHA256-PAYLOAD\n{date}\n{scope}\n{previous}\n{}\n{}",
                hash(b""),
                hash(&data)
            );
            previous = v4::calculate_signature(&key, text.as_bytes());
            assert_eq!(header, format!("{size:x};chunk-signature={previous}"));
            assert_eq!(line(body), if size > 0 { "" } else { &trailer });
        }
        while !line(body).is_empty() {}
    })
}

fn serve(read_body: impl Fn(&Head, &mut BufReader<TcpStream>) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for socket in listener.incoming() {
            let mut reader = BufReader::new(socket.unwrap());
            let lines =
                std::iter::repeat_with(|| line(&mut reader)).take_while(|line| !line.is_empty());
            let head = lines
                .filter_map(|line| {
                    line.split_once(": ")
                        .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
                })
                .collect();
            read_body(&head, &mut reader);
            reader.get_mut().write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n").unwrap();
        }
    });
    endpoint
}

fn line(reader: &mut impl BufRead) -> String {
    reader.lines().next().unwrap().unwrap()
}
