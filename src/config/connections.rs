//! The reqwest clients that this crate builds, and giving a retry a new connection.
//!
//! Pooled connections often die together, as when a Lambda function has been frozen or a NAT has
//! forgotten them. reqwest can neither drop one connection nor be asked for a new one, so the two
//! rules here work on whole clients.
//!
//! - A retry goes through a client that keeps no connection. That leaves the pool alone, and with
//!   it the other requests of a healthy transfer.
//! - A failure on a pool that has had no success for a second replaces the pool, so that later
//!   calls do not each have to fail first.

use std::{
    collections::VecDeque,
    hash::{DefaultHasher, Hash, Hasher},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    task::{Context, Poll},
    time::Duration,
};

use http::header::RANGE;
use reqwest::{Client, ClientBuilder, Request, Response};
use tower_service::Service;

use super::{Config, proxy::Proxies, settings::Settings, tls::CaBundle};
use crate::{
    error::{BoxError, Error, ErrorKind},
    runtime::{BoxFuture, Instant},
};

/// It covers the name's lookup, which takes 5 s for each dead name server, and TLS. hyper also
/// divides it among a name's addresses, and this leaves each of S3's eight 2.5 s.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);

/// A pool that has had a success within this time is not replaced. So a pool is replaced at most
/// this often, and only while so few requests succeed that new connections cost little.
const HEALTHY_FOR: Duration = Duration::from_secs(1);

/// How many failed requests of transfers are remembered until they are sent again.
const MAX_FAILED: usize = 256;

/// Sends requests, with one set of connections for all its clones.
#[derive(Clone)]
pub(crate) struct Connections {
    shared: Arc<Shared>,
    /// What the requests of this clone are.
    pub(crate) purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Call,
    /// A call whose last attempt may have failed because of its connection.
    Retry,
    /// A request of an upload or a download, which has its own timeouts. A transfer does not mark
    /// its retries, so a retry is recognised by having the URL and range of a request that failed.
    Transfer,
}

struct Shared {
    begin: Box<dyn Fn() -> Result<ClientBuilder, Error> + Send + Sync>,
    proxies: Option<Arc<Proxies>>,
    /// By `is_https` and `is_transfer`.
    clients: [[Mutex<Clients>; 2]; 2],
    /// The transfers' requests that have failed, the oldest first.
    failed: Mutex<VecDeque<RequestKey>>,
}

/// The requests that one reqwest client can serve.
#[derive(Clone, Copy)]
struct ClientKind {
    is_https: bool,
    is_transfer: bool,
}

/// Each is built when it is first needed, so that a program that only presigns, or only speaks
/// plain HTTP, needs no certificates.
#[derive(Default)]
struct Clients {
    pool: Option<Arc<Pool>>,
    unpooled: Option<Client>,
}

struct Pool {
    client: Client,
    health: PoolHealth,
}

type RequestKey = u64;

impl Config {
    /// The connections of one `ServiceClient`. `adjust` adds what its service needs.
    pub(crate) fn connections(
        &self,
        adjust: fn(ClientBuilder) -> ClientBuilder,
    ) -> Result<Connections, Error> {
        let config = self.clone();
        Connections::remote(self.settings(), move || config.reqwest_builder().map(adjust))
    }
}

impl Connections {
    /// Connections that go through a proxy if the variables name one.
    pub(super) fn remote(
        settings: &Settings,
        begin: impl Fn() -> Result<ClientBuilder, Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        // This reports a CA bundle that cannot be read now, rather than at the first request.
        drop(begin()?);
        Ok(Self::new(Proxies::read(&settings.inputs.environment), begin))
    }

    pub(super) fn new(
        proxies: Option<Proxies>,
        begin: impl Fn() -> Result<ClientBuilder, Error> + Send + Sync + 'static,
    ) -> Self {
        let shared = Shared {
            begin: Box::new(begin),
            proxies: proxies.map(Arc::new),
            clients: Default::default(),
            failed: Mutex::default(),
        };
        Self { shared: Arc::new(shared), purpose: Purpose::Call }
    }

    /// Chooses the client for a request.
    fn route(&self, request: &Request) -> Result<(Client, Exchange), Error> {
        let shared = &self.shared;
        if let Some(proxies) = &shared.proxies {
            proxies.proxy_for(request.url())?;
        }
        let kind = ClientKind {
            is_https: request.url().scheme() == "https",
            is_transfer: self.purpose == Purpose::Transfer,
        };
        let key = kind.is_transfer.then(|| key_of(request));
        let is_retry = self.purpose == Purpose::Retry || key.is_some_and(|key| shared.forget(key));

        let clients = &shared.clients[usize::from(kind.is_https)][usize::from(kind.is_transfer)];
        let mut clients = lock(clients);
        let (client, pool) = match clients.pool.clone().filter(|pool| !pool.health.is_retired()) {
            Some(pool) if !is_retry => (pool.client.clone(), Some(pool)),
            Some(_) => {
                let build = || shared.build(kind, |builder| builder.pool_max_idle_per_host(0));
                let client = clients.unpooled.clone().map_or_else(build, Ok)?;
                (clients.unpooled.insert(client).clone(), None)
            }
            None => {
                let client = shared.build(kind, |builder| builder)?;
                let pool = Pool { client: client.clone(), health: PoolHealth::new(Instant::now()) };
                (client, Some(Arc::clone(clients.pool.insert(Arc::new(pool)))))
            }
        };
        let transfer = key.map(|key| (Arc::clone(shared), key));
        Ok((client, Exchange { pool, transfer, outcome: Outcome::Suspect }))
    }
}

impl Service<Request> for Connections {
    type Response = Response;
    type Error = BoxError;
    type Future = BoxFuture<Result<Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let routed = self.route(&request);
        let sending = routed.map(|(client, exchange)| (client.execute(request), exchange));
        Box::pin(async move {
            let (sending, mut exchange) = sending?;
            let result = sending.await;
            exchange.outcome = Outcome::of(&result);
            drop(exchange);
            Ok(result?)
        })
    }
}

impl Shared {
    fn build(
        &self,
        kind: ClientKind,
        adjust: fn(ClientBuilder) -> ClientBuilder,
    ) -> Result<Client, Error> {
        let mut builder = adjust((self.begin)()?);
        if let Some(proxies) = &self.proxies {
            builder = Arc::clone(proxies).apply(builder);
        }
        if !kind.is_https && !self.proxies.as_deref().is_some_and(Proxies::has_tls_for_http) {
            builder = CaBundle::EMPTY.apply(builder)?;
        }
        // reqwest ends a connection whose data has not been taken for 30 s. That saves a call with
        // no timeout from a dead connection, but would overrule a transfer's own stall timeout.
        #[cfg(any(target_os = "android", target_os = "fuchsia", target_os = "linux"))]
        if kind.is_transfer {
            builder = builder.tcp_user_timeout(None);
        }
        builder.build().map_err(|cause| {
            let message = "cannot build an HTTP client; for https, install the system's \
                           certificates or name a file of them in AWS_CA_BUNDLE";
            Error::caused_by(ErrorKind::InvalidConfig, message, cause)
        })
    }

    fn remember(&self, key: RequestKey) {
        let mut failed = lock(&self.failed);
        if failed.len() == MAX_FAILED {
            failed.pop_front();
        }
        failed.push_back(key);
    }

    /// Returns whether the request was remembered.
    fn forget(&self, key: RequestKey) -> bool {
        let mut failed = lock(&self.failed);
        failed.iter().position(|&other| other == key).and_then(|at| failed.remove(at)).is_some()
    }
}

/// A request that is in flight. It reports when it is dropped, since that is how a timeout ends it.
struct Exchange {
    pool: Option<Arc<Pool>>,
    transfer: Option<(Arc<Shared>, RequestKey)>,
    outcome: Outcome,
}

/// What a request has shown of its connection.
enum Outcome {
    Works,
    /// It broke, stayed silent, or leads to a server that fails.
    Suspect,
    NeverConnected,
}

impl Outcome {
    fn of(result: &reqwest::Result<Response>) -> Self {
        match result {
            Ok(response) if matches!(response.status().as_u16(), 500 | 502..=504) => Self::Suspect,
            Ok(_) => Self::Works,
            Err(error) if error.is_connect() => Self::NeverConnected,
            Err(_) => Self::Suspect,
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        match (&self.outcome, &self.pool) {
            (Outcome::Works, Some(pool)) => pool.health.succeeded(Instant::now()),
            (Outcome::Suspect, Some(pool)) => pool.health.failed(Instant::now()),
            _ => {}
        }
        if let (Outcome::Suspect, Some((shared, key))) = (&self.outcome, &self.transfer) {
            shared.remember(*key);
        }
    }
}

/// Whether a pool is still to be used.
struct PoolHealth {
    created: Instant,
    /// In milliseconds after `created`.
    last_success: AtomicU64,
    is_retired: AtomicBool,
}

impl PoolHealth {
    fn new(now: Instant) -> Self {
        Self { created: now, last_success: AtomicU64::new(0), is_retired: AtomicBool::new(false) }
    }

    fn succeeded(&self, now: Instant) {
        self.last_success.store((now - self.created).as_millis() as u64, Relaxed);
    }

    fn failed(&self, now: Instant) {
        let last_success = self.created + Duration::from_millis(self.last_success.load(Relaxed));
        if now.saturating_duration_since(last_success) > HEALTHY_FOR {
            self.is_retired.store(true, Relaxed);
        }
    }

    fn is_retired(&self) -> bool {
        self.is_retired.load(Relaxed)
    }
}

fn key_of(request: &Request) -> RequestKey {
    let mut hasher = DefaultHasher::new();
    (request.method(), request.url(), request.headers().get(RANGE)).hash(&mut hasher);
    hasher.finish()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use reqwest::dns::{Name, Resolve, Resolving};
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::{TcpListener, TcpSocket, TcpStream},
        time::sleep,
    };

    use super::*;

    #[test]
    fn a_pool_is_retired_by_a_failure_a_second_after_its_last_success() {
        for (success, failure, is_retired) in [
            (None, 900, false),
            (None, 1_100, true),
            (Some(5_000), 5_900, false),
            (Some(5_000), 6_100, true),
            (Some(5_000), 4_000, false),
        ] {
            let start = Instant::now();
            let health = PoolHealth::new(start);
            if let Some(millis) = success {
                health.succeeded(start + Duration::from_millis(millis));
            }
            health.failed(start + Duration::from_millis(failure));
            assert_eq!(health.is_retired(), is_retired, "{success:?} {failure}");
        }
    }

    /// A name server that takes its time.
    #[derive(Clone)]
    struct NameServer(Duration, Vec<SocketAddr>);

    impl Resolve for NameServer {
        fn resolve(&self, _: Name) -> Resolving {
            let Self(delay, addresses) = self.clone();
            Box::pin(async move {
                sleep(delay).await;
                Ok(Box::new(addresses.into_iter()) as _)
            })
        }
    }

    fn connections(names: NameServer) -> Connections {
        let config = Config::builder().environment([("NO_PROXY", "*")]).load().unwrap();
        let settings = config.settings().clone();
        let begin = move || Ok(config.reqwest_builder()?.dns_resolver(names.clone()));
        Connections::remote(&settings, begin).unwrap()
    }

    fn request() -> Request {
        Request::new(http::Method::PUT, "http://store.test/".parse().unwrap())
    }

    fn bound_socket() -> TcpSocket {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        socket
    }

    /// After `pause`, reads at least `len` bytes from the next connection and responds.
    async fn respond(listener: &TcpListener, pause: Duration, len: usize) {
        let (mut socket, _) = listener.accept().await.unwrap();
        sleep(pause).await;
        socket.read_exact(&mut vec![0; len]).await.unwrap();
        socket.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await.unwrap();
        let _ = socket.read_to_end(&mut Vec::new()).await;
    }

    #[tokio::test]
    #[ignore = "takes five seconds"]
    async fn it_connects_when_the_first_name_server_is_dead() {
        let listener = bound_socket().listen(1).unwrap();
        let names = NameServer(Duration::from_millis(5_010), vec![listener.local_addr().unwrap()]);
        tokio::spawn(async move { respond(&listener, Duration::ZERO, 1).await });
        assert_eq!(connections(names).call(request()).await.unwrap().status(), 204);
    }

    /// Linux drops a SYN while the listener's queue is full, and sends it again after a second. That
    /// stands for a long round trip.
    #[cfg(target_os = "linux")]
    #[tokio::test]
    #[ignore = "takes a second"]
    async fn it_connects_to_a_distant_host_with_eight_addresses() {
        let listener = bound_socket().listen(0).unwrap();
        let closed = bound_socket();
        let mut addresses = vec![closed.local_addr().unwrap(); 8];
        addresses[0] = listener.local_addr().unwrap();
        let _fills_the_queue = TcpStream::connect(addresses[0]).await.unwrap();
        tokio::spawn(async move {
            sleep(Duration::from_millis(650)).await;
            drop(listener.accept().await);
            respond(&listener, Duration::ZERO, 1).await;
        });
        let began = Instant::now();
        let response = connections(NameServer(Duration::ZERO, addresses)).call(request()).await;
        assert_eq!(response.unwrap().status(), 204);
        assert!(began.elapsed() >= Duration::from_millis(650));
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    #[ignore = "takes forty seconds"]
    async fn a_transfer_waits_for_a_store_that_stops_reading_for_40_seconds() {
        const LEN: usize = 32 << 20;
        let listener = bound_socket().listen(1).unwrap();
        let names = NameServer(Duration::ZERO, vec![listener.local_addr().unwrap()]);
        tokio::spawn(async move { respond(&listener, Duration::from_secs(40), LEN).await });
        let mut request = request();
        *request.body_mut() = Some(vec![0; LEN].into());
        let mut transfer = Connections { purpose: Purpose::Transfer, ..connections(names) };
        assert_eq!(transfer.call(request).await.unwrap().status(), 204);
    }
}
