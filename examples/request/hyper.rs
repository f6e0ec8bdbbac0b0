//! The client for `--client hyper`, which sends any path just as it is written.

use http_body::Body;
use hyper_rustls::HttpsConnector;
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};

use crate::connect;

/// A client for `http` and `https`.
pub fn client<B: Body<Data: Send> + Send>() -> Client<HttpsConnector<HttpConnector>, B> {
    Client::builder(TokioExecutor::new())
        .build(connect::tls().enable_all_versions().wrap_connector(connect::tcp()))
}
