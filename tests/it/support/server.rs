//! Servers on loopback.

use std::{
    fs,
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use http_body_util::{BodyExt, Full};
use hyper::{body::Incoming, service::service_fn};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioIo},
    server::conn::auto,
};
use rustls::{ServerConfig, crypto::aws_lc_rs::default_provider, pki_types::CertificateDer};
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tower_sigv4::{BoxError, SigV4Layer};

use super::{KEY_ID, SECRET, credentials, signer};

pub fn http_client<B: Body<Data: Send> + Send>() -> Client<HttpConnector, B> {
    Client::builder(TokioExecutor::new()).build_http()
}

pub fn reqwest_builder() -> reqwest::ClientBuilder {
    reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none())
}

pub fn reqwest_client() -> reqwest::Client {
    reqwest_builder().tls_certs_only([]).build().unwrap()
}

pub struct Tls {
    pub certificate: CertificateDer<'static>,
    pub pem: String,
    acceptor: TlsAcceptor,
}

impl Tls {
    pub fn new() -> Self {
        let pair = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let certificate = pair.cert.der().clone();
        let builder = ServerConfig::builder_with_provider(default_provider().into());
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let key = pair.signing_key.serialize_der().try_into().unwrap();
        let mut config = builder.with_single_cert(vec![certificate.clone()], key).unwrap();
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Self { certificate, pem: pair.cert.pem(), acceptor: Arc::new(config).into() }
    }
}

/// Serves HTTP/1.1 and HTTP/2 until the test's runtime ends.
pub async fn serve<F, B>(
    tls: Option<&Tls>,
    handle: impl Fn(Request<Incoming>) -> F + Clone + Send + 'static,
) -> SocketAddr
where
    F: Future<Output = Result<Response<B>, BoxError>> + Send + 'static,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, tls) = (listener.local_addr().unwrap(), tls.map(|tls| tls.acceptor.clone()));
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (tls, service) = (tls.clone(), service_fn(handle.clone()));
            tokio::spawn(async move {
                socket.set_nodelay(true)?;
                let builder = auto::Builder::new(TokioExecutor::new());
                match tls {
                    Some(tls) => {
                        builder
                            .serve_connection(TokioIo::new(tls.accept(socket).await?), service)
                            .await
                    }
                    None => builder.serve_connection(TokioIo::new(socket), service).await,
                }
            });
        }
    });
    address
}

/// A server that keeps each whole request that it gets.
pub struct Recorder {
    pub url: String,
    requests: Arc<Mutex<Vec<Request<Bytes>>>>,
}

impl Recorder {
    pub async fn ok() -> Self {
        Self::start(|_| Response::new(String::new())).await
    }

    pub async fn start(
        answer: impl Fn(&Request<Bytes>) -> Response<String> + Clone + Send + 'static,
    ) -> Self {
        let requests = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&requests);
        let address = serve(None, move |request: Request<Incoming>| {
            let (log, answer) = (Arc::clone(&log), answer.clone());
            async move {
                let (mut head, body) = request.into_parts();
                if let Some(host) = head.headers.get("host") {
                    head.uri = format!("http://{}{}", host.to_str()?, head.uri).parse()?;
                }
                let request = Request::from_parts(head, body.collect().await?.to_bytes());
                let response = answer(&request).map(Full::<Bytes>::from);
                log.lock().unwrap().push(request);
                Ok(response)
            }
        });
        Self { url: format!("http://{}", address.await), requests }
    }

    pub fn take(&self) -> Vec<Request<Bytes>> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }

    #[track_caller]
    pub fn only(&self) -> Request<Bytes> {
        let [request] = self.take().try_into().expect("expected one request");
        request
    }
}

pub fn status(code: u16, body: &str) -> Response<String> {
    Response::builder().status(code).body(body.to_owned()).unwrap()
}

/// s3s-fs with authentication, and an empty bucket named `bucket`.
pub struct S3 {
    pub address: SocketAddr,
    pub root: TempDir,
    scheme: &'static str,
}

impl S3 {
    pub async fn start(tls: Option<&Tls>) -> Self {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("bucket")).unwrap();
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root.path()).unwrap());
        builder.set_auth(SimpleAuth::from_single(KEY_ID, SECRET));
        let service = builder.build();
        let address = serve(tls, move |request: Request<Incoming>| {
            let service = service.clone();
            async move {
                service
                    .call(request.map(s3s::Body::from))
                    .await
                    .map_err(|error| format!("{error:?}").into())
            }
        });
        Self { address: address.await, root, scheme: if tls.is_some() { "https" } else { "http" } }
    }

    /// A layer with this server's credentials, on the real clock.
    pub fn layer() -> SigV4Layer {
        SigV4Layer::new(signer("s3"), credentials())
    }

    pub fn url(&self, key: &str) -> String {
        format!("{}://{}/bucket/{key}", self.scheme, self.address)
    }

    pub fn stored(&self, key: &str) -> Option<Bytes> {
        fs::read(self.root.path().join("bucket").join(key)).ok().map(Bytes::from)
    }
}

/// The URL of a port that refuses connections for as long as the socket lives.
pub fn closed_port() -> (String, tokio::net::TcpSocket) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    (format!("http://{}/", socket.local_addr().unwrap()), socket)
}
