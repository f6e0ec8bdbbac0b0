//! Loopback servers that take uploads. A failed check ends in a failed upload.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant, SystemTime},
};

use aws_sigv4::sign::v4;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::common::*;

type Head = HashMap<String, String>;
pub type Tls = Option<Arc<ServerConfig>>;

/// The bytes of data that the discarding sinks have been sent.
pub static RECEIVED: AtomicUsize = AtomicUsize::new(0);

/// Returns a server's settings, and the certificate to trust in PEM.
pub fn tls() -> (Tls, String) {
    let pair = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let builder =
        ServerConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions();
    let key = pair.signing_key.serialize_der().try_into().unwrap();
    let config =
        builder.unwrap().with_no_client_auth().with_single_cert(vec![pair.cert.der().clone()], key);
    (Some(Arc::new(config.unwrap())), pair.cert.pem())
}

/// Drops what it gets, at up to `rate` bytes a second on each connection.
pub fn discarding(tls: Tls, rate: f64) -> String {
    serve(tls, move |head, body| {
        let length = |name: &str| head.get(name).map(|text| text.parse::<usize>().unwrap());
        let (began, total, mut read) = (Instant::now(), length("content-length").unwrap(), 0);
        while read < total {
            let len = std::num::NonZero::new(body.fill_buf().unwrap().len()).unwrap().get();
            body.consume(len);
            read += len;
            let early = Duration::from_secs_f64(read as f64 / rate).saturating_sub(began.elapsed());
            if early > Duration::from_millis(4) || read == total {
                thread::sleep(early);
            }
        }
        RECEIVED
            .fetch_add(length("x-amz-decoded-content-length").unwrap_or(total), Ordering::Relaxed);
    })
}

/// Checks that `len` bytes come in 64 KiB chunks with a right chain of signatures, then `trailer`.
pub fn verifying(len: usize, trailer: String) -> String {
    serve(None, move |head, body| {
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

fn serve(tls: Tls, read_put: impl Fn(&Head, &mut dyn BufRead) + Send + Sync + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let (endpoint, read_put) =
        (format!("{scheme}://{}", listener.local_addr().unwrap()), Arc::new(read_put));
    thread::spawn(move || {
        for socket in listener.incoming() {
            let (socket, tls, read_put) = (socket.unwrap(), tls.clone(), Arc::clone(&read_put));
            socket.set_nodelay(true).unwrap();
            thread::spawn(move || match tls {
                None => answer(socket, &*read_put),
                Some(tls) => {
                    let socket = Buffered(BufReader::with_capacity(256 * KIB, socket));
                    answer(
                        StreamOwned::new(ServerConnection::new(tls).unwrap(), socket),
                        &*read_put,
                    )
                }
            });
        }
    });
    endpoint
}

/// Serves one connection until it is closed.
fn answer(stream: impl Read + Write, read_put: &dyn Fn(&Head, &mut dyn BufRead)) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(MIB, stream);
    while !reader.fill_buf()?.is_empty() {
        let target = line(&mut reader);
        let lines =
            std::iter::repeat_with(|| line(&mut reader)).take_while(|line| !line.is_empty());
        let head: Head = lines
            .filter_map(|line| {
                line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
            })
            .collect();
        if head.contains_key("expect") {
            reader.get_mut().write_all(b"HTTP/1.1 100 Continue\r\n\r\n")?;
        }
        let body = if target.starts_with("PUT") {
            read_put(&head, &mut reader);
            ""
        } else {
            let len = head.get("content-length").map_or(0, |text| text.parse().unwrap());
            reader.read_exact(&mut vec![0; len])?;
            match target.contains("uploadId") {
                true => {
                    "<CompleteMultipartUploadResult><ETag>e</ETag></CompleteMultipartUploadResult>"
                }
                false => {
                    "<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>"
                }
            }
        };
        let response = format!(
            "HTTP/1.1 200 OK\r\netag: \"e\"\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        reader.get_mut().write_all(response.as_bytes())?;
        reader.get_mut().flush()?;
    }
    Ok(())
}

/// rustls reads 4 KiB at a time, which from a bare socket would make the sink the slow side.
struct Buffered(BufReader<TcpStream>);

impl Read for Buffered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Buffered {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.0.get_mut().write(data)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.get_mut().flush()
    }
}

fn line(reader: &mut dyn BufRead) -> String {
    reader.lines().next().unwrap().unwrap()
}
