//! The harness. Contenders take turns within each round, so that they meet the same noise.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod frames;

use std::{
    convert::Infallible,
    fs::{self, File},
    future::ready,
    hint::black_box,
    io::Write,
    path::Path,
    pin::pin,
    task::{Context, Poll, Waker},
    time::{Duration, Instant, SystemTime},
};

use aws_sigv4::sign::v4;
use aws_smithy_runtime_api::client::identity::Identity;
use http::{Request, Response};
use http_body::Body;
use tower::{Layer, Service, service_fn};
use tower_sigv4::{BoxError, Credentials, SigV4Layer, SignedBody, Signer};

pub const KEY_ID: &str = "AKIAIOSFODNN7EXAMPLE";
pub const SECRET: &str = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
pub const REGION: &str = "us-east-1";
pub const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;

/// Many short turns, so that each contender meets a quiet moment on a shared machine.
const ROUNDS: usize = 150;
const TURN: Duration = Duration::from_millis(2);

/// The peers' package builds aws-sigv4 on its other back end.
pub fn aws_sigv4() -> &'static str {
    if env!("CARGO_PKG_NAME") == "tower-sigv4" { "aws-sigv4" } else { "aws-sigv4 on aws-lc-rs" }
}

/// Whether the command line's filter, if there is one, is part of `name`.
pub fn is_selected(name: &str) -> bool {
    std::env::args()
        .skip(1)
        .find(|arg| !arg.starts_with('-'))
        .is_none_or(|filter| name.contains(&filter))
}

/// Returns each contender's best time for one call, in seconds.
pub fn race<const N: usize>(mut contenders: [&mut dyn FnMut(); N]) -> [f64; N] {
    let time = |work: &mut dyn FnMut(), calls: u32| {
        let began = Instant::now();
        (0..calls).for_each(|_| work());
        began.elapsed()
    };
    let calls = contenders.each_mut().map(|work| {
        (0..).map(|power| 1 << power).find(|&calls| time(work, calls) >= TURN).unwrap()
    });
    let mut best = [f64::MAX; N];
    for _ in 0..ROUNDS {
        for ((work, calls), best) in contenders.iter_mut().zip(calls).zip(&mut best) {
            *best = best.min(time(work, calls).as_secs_f64() / f64::from(calls));
        }
    }
    best
}

/// Prints rows, and keeps them in `target/tmp/results` for `benches/chart.py`.
pub struct Report(File);

impl Report {
    pub fn new(name: &str) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("results");
        fs::create_dir_all(&folder).unwrap();
        Self(File::create(folder.join(format!("{}-{name}.tsv", env!("CARGO_PKG_NAME")))).unwrap())
    }

    /// Times are for one call. With `bytes`, they are shown as rates.
    pub fn row(&mut self, work: &str, bytes: Option<usize>, ours: f64, peer: &str, theirs: f64) {
        let show = |seconds: f64| match bytes {
            Some(bytes) => format!("{:.2} GB/s", bytes as f64 / seconds / 1e9),
            None if seconds < 1e-3 => format!("{:.2} µs", seconds * 1e6),
            None => format!("{seconds:.2} s"),
        };
        let (ratio, ours, theirs) = (theirs / ours, show(ours), show(theirs));
        println!("{work:<46} {ours:>11}  {ratio:>6.2}x  {peer} ({theirs})");
        writeln!(self.0, "{work}\t{ours}\t{peer}\t{theirs}\t{ratio:.3}").unwrap();
    }
}

pub fn credentials() -> Credentials {
    Credentials::new(KEY_ID, SECRET).unwrap()
}

/// A layer whose cache holds expiring credentials from a provider, as in a real service.
pub fn warm_layer(signer: Signer) -> SigV4Layer {
    let expiry = SystemTime::now() + Duration::from_secs(6 * 3600);
    let layer = SigV4Layer::new(signer, move || ready(Ok(credentials().with_expiry(expiry))));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(layer.presign(&get(), Duration::from_secs(1))).unwrap();
    layer
}

pub fn identity() -> Identity {
    aws_credential_types::Credentials::new(KEY_ID, SECRET, None, None, "bench").into()
}

pub fn v4_params<'a, S: Default>(
    identity: &'a Identity,
    service: &'a str,
    time: SystemTime,
    settings: S,
) -> v4::SigningParams<'a, S> {
    let builder = v4::SigningParams::builder().identity(identity).region(REGION).name(service);
    builder.time(time).settings(settings).build().unwrap()
}

/// The request that is signed: an S3 GET with three headers and two query pairs.
pub fn get() -> Request<String> {
    Request::get("https://examplebucket.s3.us-east-1.amazonaws.com/photos/2026/cat.jpg?versionId=3HL4kqtJlcpXroDTDmJ&partNumber=1")
        .header("accept", "image/jpeg")
        .header("range", "bytes=0-1048575")
        .header("x-amz-expected-bucket-owner", "123456789012")
        .body(String::new())
        .unwrap()
}

/// Calls a service made from `layer`, which hands each signed request to `inspect`.
pub fn through<B, T>(
    layer: &SigV4Layer,
    inspect: fn(Request<SignedBody<B>>) -> T,
) -> impl FnMut(Request<B>) -> T + use<B, T>
where
    B: Body<Error: Into<BoxError>>,
{
    let mut service = layer.layer(service_fn(move |request| {
        ready(Ok::<_, Infallible>(Response::new(inspect(request))))
    }));
    move |request| {
        spin(std::future::poll_fn(|cx| Service::<Request<B>>::poll_ready(&mut service, cx)))
            .unwrap();
        spin(service.call(request)).unwrap().into_body()
    }
}

pub fn discard<T>(value: T) {
    black_box(&value);
}

/// Runs a future that waits for nothing outside itself.
pub fn spin<T>(future: impl Future<Output = T>) -> T {
    let (mut future, mut cx) = (pin!(future), Context::from_waker(Waker::noop()));
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut cx) {
            return value;
        }
    }
}

pub fn noise(len: usize) -> bytes::Bytes {
    (0..len as u64).map(|index| (index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8).collect()
}

pub fn signature_of<B>(request: &Request<B>) -> &str {
    request.headers()["authorization"].to_str().unwrap().rsplit('=').next().unwrap()
}
