pub mod body;
pub mod peer;
pub mod process;
pub mod relay;
pub mod server;
pub mod store;
pub mod uplink;
pub mod wire;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use http_body_util::BodyExt;
use proptest::test_runner::{Config, RngSeed};
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{
    BoxError, Checksum, Credentials, Error, ErrorKind, SigV4Layer, SignedBody, Signer,
};

/// The credentials of S3's documented examples.
pub const KEY_ID: &str = "AKIAIOSFODNN7EXAMPLE";
pub const SECRET: &str = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
pub const URL: &str = "https://s3.amazonaws.com/examplebucket/chunkObject.txt";

pub const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;
pub const MINUTE: Duration = Duration::from_secs(60);

pub const CHECKSUMS: [Checksum; 6] = [
    Checksum::Crc32,
    Checksum::Crc32c,
    Checksum::Crc64Nvme,
    Checksum::Sha1,
    Checksum::Sha256,
    Checksum::Sha512,
];

/// 20130524T000000Z.
pub fn time() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_369_353_600)
}

/// A clock that starts at `start` and follows tokio's, paused or not.
pub fn running_clock(start: SystemTime) -> impl Fn() -> SystemTime + Clone + Send + Sync {
    let began = tokio::time::Instant::now();
    move || start + began.elapsed()
}

pub fn credentials() -> Credentials {
    Credentials::new(KEY_ID, SECRET).unwrap()
}

pub fn signer(service: &str) -> Signer {
    Signer::new(service, "us-east-1").unwrap()
}

pub fn layer_with(signer: Signer) -> SigV4Layer {
    SigV4Layer::new(signer, credentials()).with_clock(time)
}

pub fn layer(service: &str) -> SigV4Layer {
    layer_with(signer(service))
}

pub fn get(url: &str) -> Request<String> {
    Request::get(url).body(String::new()).unwrap()
}

pub fn put<B>(body: B) -> Request<B> {
    Request::put(URL).body(body).unwrap()
}

pub fn noise(len: usize) -> Bytes {
    let mut bytes = vec![0; len.next_multiple_of(8)];
    let mut state = 0x9e37_79b9_7f4a_7c15_u64 ^ len as u64;
    for word in bytes.chunks_exact_mut(8) {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        word.copy_from_slice(&state.to_le_bytes());
    }
    Bytes::from(bytes).slice(..len)
}

/// Returns the request as the inner service gets it.
pub async fn signed<B>(
    layer: &SigV4Layer,
    request: Request<B>,
) -> Result<Request<SignedBody<B>>, BoxError>
where
    B: Body<Error: Into<BoxError>>,
{
    let echo = service_fn(async |request| Ok::<_, BoxError>(Response::new(request)));
    Ok(layer.layer(echo).oneshot(request).await?.into_body())
}

/// Returns the request with its whole body, checking at each frame that the body's hints are true.
pub async fn sent<B>(layer: &SigV4Layer, request: Request<B>) -> Result<Request<Bytes>, BoxError>
where
    B: Body<Error: Into<BoxError>>,
{
    let (head, body) = signed(layer, request).await?.into_parts();
    let (mut body, mut bytes, mut hints) = (std::pin::pin!(body), Vec::new(), Vec::new());
    loop {
        hints.push((bytes.len(), body.size_hint()));
        let said_ended = body.is_end_stream();
        let Some(frame) = body.frame().await else { break };
        assert!(!said_ended, "a frame came after is_end_stream");
        bytes.extend_from_slice(&frame?.into_data().unwrap_or_default());
    }
    assert!(body.is_end_stream());
    for (before, hint) in hints {
        let left = (bytes.len() - before) as u64;
        assert!(
            hint.lower() <= left && hint.upper().is_none_or(|upper| left <= upper),
            "{hint:?} with {left} left"
        );
    }
    Ok(Request::from_parts(head, bytes.into()))
}

#[track_caller]
pub fn kind<T, E: Into<BoxError>>(result: Result<T, E>) -> ErrorKind {
    let error = result.err().expect("expected an error").into();
    Error::find(&*error).unwrap_or_else(|| panic!("not our error: {error:?}")).kind()
}

#[track_caller]
pub fn header<'a, B>(request: &'a Request<B>, name: &str) -> &'a str {
    request.headers().get(name).unwrap_or_else(|| panic!("no {name}")).to_str().unwrap()
}

/// One field of `Authorization`.
pub fn authorization<'a, B>(request: &'a Request<B>, field: &str) -> &'a str {
    let (_, rest) = header(request, "authorization").split_once(&format!("{field}=")).unwrap();
    rest.split(',').next().unwrap()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2013), failure_persistence: None, ..Config::default() }
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

/// Runs `future` on a runtime of its own, so that a seed runs alone as it does among others.
pub fn on_paused_time<T>(future: impl Future<Output = T>) -> T {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().start_paused(true).build().unwrap().block_on(future)
}

/// The seeds that `variable` gives as in `1000..2000`, or else the `usual`.
pub fn seeds(variable: &str, usual: std::ops::Range<u64>) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var(variable) else { return usual };
    let (start, end) = text.split_once("..").expect("the seeds are a range");
    start.parse().unwrap()..end.parse().unwrap()
}

/// Seeded random numbers, for simulations.
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) % limit
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

/// An error and all its causes, on one line.
pub fn chain(error: &(dyn std::error::Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// Collects this thread's log while it lives.
pub struct Log(tempfile::NamedTempFile, #[expect(dead_code)] tracing::subscriber::DefaultGuard);

impl Log {
    pub fn start() -> Self {
        // With one subscriber only, a call site that another thread reaches first stays disabled.
        static SECOND: std::sync::OnceLock<tracing::Dispatch> = std::sync::OnceLock::new();
        SECOND.get_or_init(|| tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new()));
        let file = tempfile::NamedTempFile::new().unwrap();
        let writer = std::sync::Arc::new(file.reopen().unwrap());
        let subscriber =
            tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).with_ansi(false);
        Self(file, tracing::subscriber::set_default(subscriber.with_writer(writer).finish()))
    }

    pub fn text(&self) -> String {
        std::fs::read_to_string(self.0.path()).unwrap()
    }
}
