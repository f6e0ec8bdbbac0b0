//! Loopback servers that take uploads and serve downloads. A failed check ends in a failed transfer.

use std::{
    collections::{HashMap, HashSet},
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, LazyLock, Mutex},
    thread,
    time::{Duration, Instant, SystemTime},
};

use aws_sigv4::sign::v4;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::common::*;

type Head = HashMap<String, String>;
pub type Tls = Option<Arc<ServerConfig>>;

/// Every file and object is this MiB over and over, so a digest depends only on the length.
static BLOCK: LazyLock<bytes::Bytes> = LazyLock::new(|| noise(MIB));
static RUN: LazyLock<Mutex<Run>> = LazyLock::new(Mutex::default);

/// The network and the store behind it.
#[derive(Clone, Copy)]
pub struct Conditions {
    /// Bytes a second on each connection.
    pub rate: f64,
    /// Each request takes one, and a new connection two more: for TCP and for TLS.
    pub round_trip: Duration,
    /// What the store takes over each request.
    pub work: Duration,
    /// What happens to the first request after this many bytes of a run.
    pub straggler: Option<(usize, Straggle)>,
}

#[derive(Clone, Copy)]
pub enum Straggle {
    Late(Duration),
    /// Its connection is this many times slower from then on.
    Slower(f64),
}

/// What the sinks have seen of one contender.
#[derive(Default)]
struct Run {
    /// How many runs came before it.
    number: usize,
    /// The targets whose data has come whole. A second copy of a part counts once.
    stored: HashSet<String>,
    received: usize,
    /// The bytes of all requests that have begun.
    begun: usize,
    has_straggled: bool,
}

type Verify = dyn Fn(&Head, &mut dyn BufRead) + Send + Sync;

impl Conditions {
    pub fn without_latency(rate: f64) -> Self {
        Self { rate, round_trip: Duration::ZERO, work: Duration::ZERO, straggler: None }
    }

    /// Begins a request with `len` bytes of data. Returns how long its response is held back.
    fn begin(&mut self, len: usize) -> Duration {
        let usual: Duration = self.round_trip + self.work;
        let Some((after, straggle)) = self.straggler else { return usual };
        let mut run = RUN.lock().unwrap();
        let straggles: bool = len > 0 && run.begun >= after && !run.has_straggled;
        run.has_straggled |= straggles;
        run.begun += len;
        match straggle {
            Straggle::Late(delay) if straggles => return usual + delay,
            Straggle::Slower(factor) if straggles => self.rate /= factor,
            _ => {}
        }
        usual
    }

    /// Sleeps if `done` of `total` bytes are more than the connection could carry since it `began`.
    fn pace(&self, began: Instant, done: usize, total: usize) {
        let early =
            Duration::from_secs_f64(done as f64 / self.rate).saturating_sub(began.elapsed());
        if early > Duration::from_millis(4) || done == total {
            thread::sleep(early);
        }
    }
}

/// Ends a contender's run, and returns the bytes of data that it has stored.
pub fn end_run() -> usize {
    let mut run = RUN.lock().unwrap();
    let next = Run { number: run.number + 1, ..Run::default() };
    std::mem::replace(&mut *run, next).received
}

/// The first `len` bytes of every file and object.
pub fn content(len: usize) -> impl Iterator<Item = &'static [u8]> {
    (0..len).step_by(MIB).map(move |start| &BLOCK[..MIB.min(len - start)])
}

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

/// Drops what it is sent. The object `/bucket/LEN-anything` has `LEN` bytes.
pub fn discarding(tls: Tls, conditions: Conditions) -> String {
    serve(tls, conditions, None)
}

/// Checks that `len` bytes come in 64 KiB chunks with a right chain of signatures, then `trailer`.
pub fn verifying(len: usize, trailer: String) -> String {
    let verify = move |head: &Head, body: &mut dyn BufRead| {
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
    };
    serve(None, Conditions::without_latency(f64::MAX), Some(Arc::new(verify)))
}

fn serve(tls: Tls, conditions: Conditions, verify: Option<Arc<Verify>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let endpoint = format!("{scheme}://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for socket in listener.incoming() {
            let (socket, tls, verify) = (socket.unwrap(), tls.clone(), verify.clone());
            socket.set_nodelay(true).unwrap();
            thread::spawn(move || {
                thread::sleep(2 * conditions.round_trip);
                let Some(tls) = tls else { return answer(socket, conditions, verify.as_deref()) };
                let socket = Buffered(BufReader::with_capacity(256 * KIB, socket));
                let mut connection = ServerConnection::new(tls).unwrap();
                connection.set_buffer_limit(Some(MIB));
                answer(StreamOwned::new(connection, socket), conditions, verify.as_deref())
            });
        }
    });
    endpoint
}

/// Serves one connection until it is closed.
fn answer(
    stream: impl Read + Write,
    mut conditions: Conditions,
    verify: Option<&Verify>,
) -> io::Result<()> {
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
        if target.starts_with("GET") || target.starts_with("HEAD") {
            send_object(reader.get_mut(), &mut conditions, &target, &head)?;
            continue;
        }
        let length = |name: &str| head.get(name).map(|text| text.parse::<usize>().unwrap());
        let total: usize = length("content-length").unwrap_or(0);
        let is_put: bool = target.starts_with("PUT");
        let len: usize =
            if is_put { length("x-amz-decoded-content-length").unwrap_or(total) } else { 0 };
        let delay: Duration = conditions.begin(len);
        let run_number: usize = RUN.lock().unwrap().number;
        match verify.filter(|_| is_put) {
            Some(verify) => verify(&head, &mut reader),
            None => discard_body(&mut reader, total, &conditions)?,
        }
        let etag: String =
            if target.contains("partNumber") { digest("md5", len) } else { "e".to_owned() };
        let body: &str = match target.contains("uploadId") {
            _ if is_put => "",
            true => "<CompleteMultipartUploadResult><ETag>e</ETag></CompleteMultipartUploadResult>",
            false => {
                "<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>"
            }
        };
        if verify.is_none() {
            let mut run = RUN.lock().unwrap();
            // A part that its sender has given up can still arrive from the socket's buffers, after
            // the next run has begun.
            if run.number == run_number && run.stored.insert(target) {
                run.received += len;
            }
        }
        thread::sleep(delay);
        let length: usize = body.len();
        let response = format!(
            "HTTP/1.1 200 OK\r\netag: \"{etag}\"\r\ncontent-length: {length}\r\n\r\n{body}"
        );
        reader.get_mut().write_all(response.as_bytes())?;
        reader.get_mut().flush()?;
    }
    Ok(())
}

fn discard_body(body: &mut impl BufRead, total: usize, conditions: &Conditions) -> io::Result<()> {
    let (began, mut read) = (Instant::now(), 0);
    while read < total {
        let len: usize = std::num::NonZero::new(body.fill_buf()?.len())
            .ok_or(io::ErrorKind::UnexpectedEof)?
            .get();
        body.consume(len);
        read += len;
        conditions.pace(began, read, total);
    }
    Ok(())
}

/// As S3 does for an object that was stored in one `PUT`, with its CRC64NVME.
fn send_object(
    out: &mut impl Write,
    conditions: &mut Conditions,
    target: &str,
    head: &Head,
) -> io::Result<()> {
    let size: usize =
        target.split_once("/bucket/").unwrap().1.split('-').next().unwrap().parse().unwrap();
    let asked = head.get("range").map(|text| text["bytes=".len()..].split_once('-').unwrap());
    let range = asked.map_or(0..size, |(first, last)| {
        first.parse().unwrap()..last.parse().map_or(size, |last: usize| size.min(last + 1))
    });
    let mut response: String = match asked {
        Some(_) => format!(
            "HTTP/1.1 206 Partial Content\r\ncontent-range: bytes {}-{}/{size}\r\n",
            range.start,
            range.end - 1
        ),
        None => "HTTP/1.1 200 OK\r\n".to_owned(),
    };
    if range.len() == size && head.contains_key("x-amz-checksum-mode") {
        response += &format!("x-amz-checksum-crc64nvme: {}\r\n", digest("crc64nvme", size));
        response += "x-amz-checksum-type: FULL_OBJECT\r\n";
    }
    response += &format!("etag: \"e\"\r\ncontent-length: {}\r\n\r\n", range.len());
    let range = if target.starts_with("GET") { range } else { 0..0 };
    thread::sleep(conditions.begin(range.len()));
    out.write_all(response.as_bytes())?;
    let (began, mut position) = (Instant::now(), range.start);
    while position < range.end {
        let len: usize = (range.end - position).min(MIB - position % MIB).min(256 * KIB);
        conditions.pace(began, position + len - range.start, range.len());
        out.write_all(&BLOCK[position % MIB..][..len])?;
        position += len;
    }
    out.flush()
}

/// Of the [`content`] of this length. Each is computed once, so that it costs the contenders nothing.
fn digest(algorithm: &'static str, len: usize) -> String {
    static KNOWN: LazyLock<Mutex<HashMap<(&str, usize), String>>> = LazyLock::new(Mutex::default);
    let compute = || {
        if algorithm == "md5" {
            let mut md5 = md5::Context::new();
            content(len).for_each(|piece| md5.consume(piece));
            return format!("{:x}", md5.finalize());
        }
        let mut crc = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc64Nvme);
        content(len).for_each(|piece| crc.update(piece));
        aws_smithy_types::base64::encode(crc.finalize().to_be_bytes())
    };
    KNOWN.lock().unwrap().entry((algorithm, len)).or_insert_with(compute).clone()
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
