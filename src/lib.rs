//! Call AWS from Rust without the SDK: a [tower] layer that signs outgoing requests with SigV4 or
//! SigV4a, over hyper or reqwest, and streams S3 uploads in signed chunks without buffering them.
//!
//! ```no_run
//! use hyper_util::{client::legacy::Client, rt::TokioExecutor};
//! use tower::ServiceBuilder;
//! use tower_sigv4::{BoxError, Credentials, FileBody, SendExt, SigV4Layer, Signer};
//!
//! #[tokio::main]
//! async fn main() -> Result<(), BoxError> {
//!     let tls = hyper_rustls::HttpsConnectorBuilder::new()
//!         .with_provider_and_native_roots(rustls::crypto::aws_lc_rs::default_provider())?
//!         .https_only()
//!         .enable_all_versions();
//!     let client = ServiceBuilder::new()
//!         .layer(SigV4Layer::new(Signer::new("s3", "us-east-1")?, Credentials::from_env()?))
//!         .service(Client::builder(TokioExecutor::new()).build(tls.build()));
//!
//!     let url = "https://my-bucket.s3.us-east-1.amazonaws.com/backup.tar";
//!     let body = FileBody::open("backup.tar").await?;
//!     let response = client.send(http::Request::put(url).body(body)?).await?;
//!     println!("{}", response.status());
//!     Ok(())
//! }
//! ```
//!
//! # Where to look
//!
//! | To | See |
//! |---|---|
//! | sign every request of a client, and send one | [`SigV4Layer`], [`SendExt::send`] |
//! | get a ready-made client for one service | [`Config::client`], [`ServiceClient`] |
//! | retry, and read an AWS error | [`RetryLayer`], [`Refusal`] |
//! | find credentials and the region as the AWS CLI does | [`Config`] |
//! | upload an object of any size | [`Uploader`] |
//! | download one, and verify it | [`Downloader`] |
//! | choose the service and region, or sign with no I/O | [`Signer`] |
//! | supply and rotate keys of your own | [`Credentials`], [`CredentialProvider`] |
//! | choose how a body is signed | [`Payload`], [`Checksum`] |
//! | send a file or a stream in one request | [`FileBody`], [`RequestBody`], [`escape_object_key`] |
//! | hand out a URL or an upload form | [`Signer::presign`], [`Signer::sign_post_policy`] |
//! | talk to Transcribe or Bedrock's streams | [`event_stream`] |
//! | find out why a signature was refused | [`Explanation`], [`ClockSkew`] |
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `aws-lc-rs` | yes | the aws-lc-rs crypto back end, which is the one used if `rust-crypto` is on too |
//! | `multi-buffer` | yes | hashing several chunks at once on one core |
//! | `fs` | yes | [`FileBody`] |
//! | `reqwest` | | wrapping a `reqwest::Client`; turns on `stream` |
//! | `retry` | | [`RetryLayer`] and [`Refusal`] |
//! | `upload` | | [`Uploader`]; turns on `retry`, `fs` and `stream` |
//! | `download` | | [`Downloader`]; turns on `retry` and `stream` |
//! | `config` | | [`Config`], [`AssumeRole`], [`S3ExpressLayer`] and, with `reqwest`, [`ServiceClient`]; turns on `retry` |
//! | `sigv4a` | | SigV4a, for Multi-Region Access Points |
//! | `stream` | | a body from a `Stream`, and an event stream's messages as one |
//! | `reqwest-middleware` | | the two layers as `reqwest_middleware::Middleware`; turns on `reqwest` |
//! | `rust-crypto` | | a crypto back end that needs no C compiler; turn the default features off |
//! | `aws-config` | | the SDK's credential chain, as `AwsProvider::default_chain()` |
//!
//! [tower]: https://docs.rs/tower

#![forbid(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations, unreachable_pub, clippy::missing_errors_doc)]
#![cfg_attr(docsrs, feature(doc_cfg))]

// Each module imports only from those before it here.
mod error;
mod runtime;

mod clock;
mod crypto;
mod host;

mod credentials;

mod sign;

pub mod event_stream;

mod body;

mod middleware;

#[cfg(feature = "retry")]
mod refusal;

#[cfg(feature = "retry")]
mod retry;

#[cfg(transfer)]
mod transfer;

#[cfg(feature = "upload")]
mod upload;

#[cfg(feature = "download")]
mod download;

#[cfg(feature = "config")]
mod config;

#[cfg(feature = "config")]
mod s3_express;

#[cfg(all(feature = "config", feature = "reqwest"))]
mod client;

#[cfg(feature = "fs")]
pub use body::FileBody;
pub use body::{RequestBody, SignedBody};
#[cfg(all(feature = "config", feature = "reqwest"))]
pub use client::{AddressingStyle, InnerService, ServiceClient, ServiceRequest};
pub use clock::{Clock, ClockSkew};
#[cfg(feature = "config")]
pub use config::{AssumeRole, Config, ConfigBuilder, CredentialSource};
#[cfg(feature = "aws-config")]
pub use credentials::AwsProvider;
pub use credentials::{CredentialCache, CredentialProvider, Credentials, SigningKey};
#[cfg(feature = "sigv4a")]
pub use credentials::{SigV4aKey, SigV4aPublicKey};
#[cfg(feature = "download")]
pub use download::{Download, DownloadStream, Downloaded, Downloader};
pub use error::{BoxError, Error, ErrorKind};
#[cfg(any(feature = "upload", feature = "download", feature = "config"))]
pub use middleware::HttpClient;
#[cfg(all(feature = "reqwest", not(wasm)))]
pub use middleware::RequestBuilderExt;
pub use middleware::{
    Receipt, ResponseFuture, SendExt, SendFuture, SigV4, SigV4Layer, SkipSigning,
};
#[cfg(feature = "retry")]
pub use refusal::Refusal;
#[cfg(feature = "retry")]
pub use retry::{
    AttemptTimeout, Attempts, BufferResponse, Idempotent, Retry, RetryBody, RetryFuture, RetryLayer,
};
#[cfg(feature = "config")]
pub use s3_express::{S3Express, S3ExpressLayer};
pub use sign::{
    Checksum, ChunkEncoder, ChunkOptions, Diagnosis, Explanation, PathEncoding, Payload,
    PayloadHash, PostForm, Presigned, Signature, SignedPart, Signer, escape_object_key,
    escape_path_segment,
};
#[cfg(any(feature = "upload", feature = "download"))]
pub use transfer::BandwidthLimit;
#[cfg(feature = "upload")]
pub use upload::{Upload, UploadError, UploadWriter, Uploaded, Uploader};

/// The code in the README and the guides runs as doctests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/credentials.md")]
#[doc = include_str!("../docs/downloads.md")]
#[doc = include_str!("../docs/event-streams.md")]
#[doc = include_str!("../docs/payloads.md")]
#[doc = include_str!("../docs/platforms.md")]
#[doc = include_str!("../docs/presigning.md")]
#[doc = include_str!("../docs/retries.md")]
#[doc = include_str!("../docs/services.md")]
#[doc = include_str!("../docs/stack.md")]
#[doc = include_str!("../docs/uploads.md")]
struct Guides;
