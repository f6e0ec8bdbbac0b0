//! The command line, and the request that it describes.

use std::path::PathBuf;

use clap::{ArgGroup, Parser, ValueEnum};
use http::{HeaderName, HeaderValue, Method, Request, Uri, header};
use tokio::io::AsyncReadExt;
use tower_sigv4::{Attempts, BoxError, Checksum, FileBody, Payload, RequestBody, Signer};

/// Sends one signed request, writes the response's body to stdout, and exits 0 only on a 2xx.
#[derive(Parser)]
#[command(
    name = "request",
    group = ArgGroup::new("body"),
    after_help = "A request that is sent with hyper honours neither the proxy variables nor AWS_CA_BUNDLE."
)]
pub struct Args {
    /// The profile to take credentials, the region and the endpoint from
    #[arg(long, value_name = "NAME")]
    pub profile: Option<String>,
    /// The service's signing name [default: read from the host]
    #[arg(long)]
    pub service: Option<String>,
    /// The region, or with --sigv4a a comma-separated set [default: read from the host, or as configured]
    #[arg(long)]
    pub region: Option<String>,
    /// Sign with SigV4a
    #[arg(long)]
    pub sigv4a: bool,
    /// The method [default: GET; with a body POST, or PUT for a --data-file to S3]
    #[arg(short = 'X', long)]
    method: Option<Method>,
    /// A header, as 'name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER")]
    headers: Vec<String>,
    /// Send this as a form, or the exact bytes of @FILE, or of standard input with @-. Several are joined with &
    #[arg(short, long, group = "body", allow_hyphen_values = true)]
    data: Vec<String>,
    /// The same as --data, with JSON's content-type and accept headers
    #[arg(long, value_name = "DATA", group = "body")]
    json: Option<String>,
    /// Stream this file as the body
    #[arg(long, value_name = "FILE", group = "body")]
    pub data_file: Option<PathBuf>,
    /// Print the response's status and headers before its body
    #[arg(short, long)]
    pub include: bool,
    /// Send HEAD, and print the response's status and headers
    #[arg(short = 'I', long, conflicts_with = "body")]
    pub head: bool,
    /// Write to this file in place of stdout. It is replaced only by a whole, successful response
    #[arg(short, long, value_name = "FILE", conflicts_with = "presign")]
    pub output: Option<PathBuf>,
    /// Send up to this many times, if the failure is retryable
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub attempts: u32,
    /// How to sign the body
    #[arg(long, value_enum, default_value = "auto")]
    pub payload: Mode,
    /// The size of signed chunks, from 8192 to 16777216
    #[arg(long, value_name = "BYTES")]
    pub chunk_size: Option<usize>,
    /// Add a checksum: crc32, crc32c, crc64nvme, sha1, sha256 or sha512
    #[arg(long, conflicts_with = "presign")]
    pub checksum: Option<Checksum>,
    /// The HTTP client to send with [default: reqwest, or hyper for a path with a . or .. segment]
    #[arg(long, value_enum)]
    pub client: Option<Client>,
    /// Print a presigned URL that lives this long, and send nothing
    #[arg(long, value_name = "SECONDS")]
    pub presign: Option<u64>,
    /// Print what was signed to stderr, and for a signature error what the server saw differently
    #[arg(long)]
    pub explain: bool,
    /// A URL, or s3://bucket/key
    pub url: String,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Mode {
    Auto,
    Hashed,
    Unsigned,
    Chunked,
    Events,
}

impl From<Mode> for Payload {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Auto => Self::Auto,
            Mode::Hashed => Self::Hashed,
            Mode::Unsigned => Self::Unsigned,
            Mode::Chunked => Self::Chunked,
            Mode::Events => Self::Events,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Client {
    Hyper,
    Reqwest,
}

impl Args {
    pub fn request_head(&self, uri: Uri, signer: &Signer) -> Result<Request<()>, BoxError> {
        let method = self.method.clone().unwrap_or(match self.data_file {
            _ if self.head => Method::HEAD,
            Some(_) if is_s3(signer) => Method::PUT,
            None if self.data.is_empty() && self.json.is_none() => Method::GET,
            _ => Method::POST,
        });
        let mut request = Request::builder()
            .method(method)
            .uri(uri)
            .extension(Attempts(self.attempts))
            .extension(Payload::from(self.payload));
        if let Some(checksum) = self.checksum {
            request = request.extension(checksum);
        }
        for header in &self.headers {
            let (name, value) = parse_header(header)?;
            request = request.header(name, value);
        }
        let mut request = request.body(())?;
        let defaults: &[_] = match self.json {
            Some(_) => {
                &[(header::CONTENT_TYPE, "application/json"), (header::ACCEPT, "application/json")]
            }
            None if self.data.is_empty() => &[],
            None => &[(header::CONTENT_TYPE, "application/x-www-form-urlencoded")],
        };
        for (name, value) in defaults {
            request.headers_mut().entry(name).or_insert(value.parse()?);
        }
        Ok(request)
    }

    pub async fn body(&self) -> Result<RequestBody, BoxError> {
        if let Some(path) = &self.data_file {
            return Ok(FileBody::open(path).await?.into());
        }
        let mut pieces = Vec::new();
        for data in self.data.iter().chain(&self.json) {
            let mut piece = Vec::new();
            match data.strip_prefix('@') {
                Some("-") => drop(tokio::io::stdin().read_to_end(&mut piece).await?),
                Some(path) => {
                    piece = tokio::fs::read(path)
                        .await
                        .map_err(|error| format!("cannot read {path}: {error}"))?
                }
                None => piece = data.clone().into_bytes(),
            }
            pieces.push(piece);
        }
        Ok(pieces.join(&b'&').into())
    }
}

fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue), BoxError> {
    let (name, value) = text.split_once(':').ok_or("a header is written as 'name: value'")?;
    let name: HeaderName = name.parse().map_err(|error| format!("{error}: {name:?}"))?;
    let value = HeaderValue::from_bytes(value.as_bytes().trim_ascii())
        .map_err(|error| format!("{error} of {name}"))?;
    Ok((name, value))
}

/// Whether it signs for a store of objects. S3 Tables and S3 Vectors are not.
pub fn is_s3(signer: &Signer) -> bool {
    matches!(signer.service(), "s3" | "s3express" | "s3-outposts" | "s3-object-lambda")
}
