//! The client for `--client hyper`, which sends any path just as it is written.

use std::time::Duration;

use http_body::Body;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs::default_provider};

/// A client for `http` and `https`.
pub fn client<B: Body<Data: Send> + Send>() -> Client<HttpsConnector<HttpConnector>, B> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(Duration::from_secs(30)));
    tcp.set_keepalive(Some(Duration::from_secs(30)));
    // A machine with no root certificates can still speak plain HTTP.
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .expect("the default provider has them");
    let tls = HttpsConnectorBuilder::new()
        .with_tls_config(config.with_root_certificates(roots).with_no_client_auth());
    Client::builder(TokioExecutor::new())
        .build(tls.https_or_http().enable_all_versions().wrap_connector(tcp))
}
