//! The TCP and TLS settings of the examples' hyper clients.

use std::time::Duration;

use hyper_rustls::{HttpsConnectorBuilder, builderstates::WantsProtocols1};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs::default_provider};

pub fn tcp() -> HttpConnector {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(Duration::from_secs(30)));
    tcp.set_keepalive(Some(Duration::from_secs(30)));
    tcp
}

/// Starts a connector for `http` and `https`. The caller chooses the versions of HTTP.
pub fn tls() -> HttpsConnectorBuilder<WantsProtocols1> {
    // A machine with no root certificates can still speak plain HTTP.
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .expect("the default provider has them");
    HttpsConnectorBuilder::new()
        .with_tls_config(config.with_root_certificates(roots).with_no_client_auth())
        .https_or_http()
}
