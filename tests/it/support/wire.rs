//! Reads an aws-chunked body as a server would, with none of the crate's code.

use aws_sigv4::sign::v4;
use bytes::Bytes;
use http::Request;
use sha2::{Digest, Sha256};

use super::{SECRET, authorization, header, time};

#[derive(Default)]
pub struct Decoded {
    pub data: Vec<u8>,
    pub sizes: Vec<usize>,
    pub trailer: Option<String>,
    /// Each string to sign, with its signature as written.
    pub links: Vec<(String, String)>,
}

pub fn sha256_hex(data: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(data))
}

pub fn decode(request: &Request<Bytes>) -> Decoded {
    fn line<'a>(rest: &mut &'a [u8]) -> &'a str {
        let end = rest.windows(2).position(|pair| pair == b"\r\n").unwrap();
        str::from_utf8(&rest.split_off(..end + 2).unwrap()[..end]).unwrap()
    }
    let algorithm = header(request, "authorization").split(' ').next().unwrap();
    let scope = authorization(request, "Credential").split_once('/').unwrap().1;
    let (date, mut previous) =
        (header(request, "x-amz-date"), authorization(request, "Signature").to_owned());
    let mut links = Vec::new();
    let mut link = |kind: &str, hashes: String, signature: &str| {
        links.push((
            format!("{algorithm}-{kind}\n{date}\n{scope}\n{previous}\n{hashes}"),
            signature.to_owned(),
        ));
        previous = signature.trim_end_matches('*').to_owned();
    };

    let (mut rest, mut decoded) = (&request.body()[..], Decoded::default());
    loop {
        let head = line(&mut rest);
        let (size, signature) =
            head.split_once(";chunk-signature=").map_or((head, None), |(a, b)| (a, Some(b)));
        let data = rest.split_off(..usize::from_str_radix(size, 16).unwrap()).unwrap();
        if let Some(signature) = signature {
            link("PAYLOAD", format!("{}\n{}", sha256_hex(""), sha256_hex(data)), signature);
        }
        if data.is_empty() {
            break;
        }
        decoded.data.extend_from_slice(data);
        decoded.sizes.push(data.len());
        assert_eq!(line(&mut rest), "");
    }
    while let text @ [_, ..] = line(&mut rest).as_bytes() {
        let text = str::from_utf8(text).unwrap();
        match text.strip_prefix("x-amz-trailer-signature:") {
            Some(signature) => link(
                "TRAILER",
                sha256_hex(format!("{}\n", decoded.trailer.as_ref().unwrap())),
                signature,
            ),
            None => assert!(decoded.trailer.replace(text.to_owned()).is_none()),
        }
    }
    assert!(rest.is_empty());
    assert_eq!(header(request, "content-length"), request.body().len().to_string());
    assert_eq!(header(request, "x-amz-decoded-content-length"), decoded.data.len().to_string());
    Decoded { links, ..decoded }
}

/// Decodes a SigV4 upload, and checks its head and every link with aws-sigv4.
pub fn verify(request: &Request<Bytes>) -> Decoded {
    super::peer::verify(request, "s3");
    let (decoded, key) =
        (decode(request), v4::generate_signing_key(SECRET, time(), "us-east-1", "s3"));
    for (text, signature) in &decoded.links {
        assert_eq!(*signature, v4::calculate_signature(&key, text.as_bytes()));
    }
    decoded
}

/// The data of a body in chunks, with nothing checked.
pub fn unframe(mut rest: &[u8]) -> Bytes {
    let mut data = Vec::with_capacity(rest.len());
    loop {
        let end = rest.iter().position(|&byte| byte == b'\n').unwrap();
        let size = str::from_utf8(&rest[..end]).unwrap().split([';', '\r']).next().unwrap();
        let size = usize::from_str_radix(size, 16).unwrap();
        if size == 0 {
            return data.into();
        }
        data.extend_from_slice(&rest[end + 1..][..size]);
        rest = &rest[end + size + 3..];
    }
}
