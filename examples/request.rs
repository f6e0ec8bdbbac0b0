//! A small curl that signs, with credentials from the `AWS_*` variables.
//!
//! ```text
//! cargo run --example request -- https://my-bucket.s3.eu-west-1.amazonaws.com/key
//! ```

mod common;

use std::{path::PathBuf, process::ExitCode, time::Duration};

use bytes::Bytes;
use clap::{Parser, ValueEnum};
use http::{HeaderName, HeaderValue, Method, Request, Response, Uri};
use http_body::Body;
use http_body_util::{BodyExt, Either, Empty};
use tokio::io::AsyncWriteExt;
use tower::{Layer, ServiceExt};
use tower_sigv4::{
    BoxError, Checksum, Credentials, Explanation, FileBody, Payload, SigV4Layer, Signer,
};

/// Sends one signed request, writes the response's body to stdout, and exits 0 only on a 2xx.
#[derive(Parser)]
#[command(name = "request")]
struct Args {
    /// The service's signing name [default: read from the host]
    #[arg(long)]
    service: Option<String>,
    /// The region, or with --sigv4a a comma-separated set [default: read from the host, or AWS_REGION]
    #[arg(long)]
    region: Option<String>,
    /// Sign with SigV4a
    #[arg(long)]
    sigv4a: bool,
    /// The method [default: GET; with --data-file, PUT for S3 and POST for other services]
    #[arg(short = 'X', long)]
    method: Option<Method>,
    /// A header, as 'name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER")]
    headers: Vec<String>,
    /// Send this file as the body
    #[arg(long, value_name = "FILE")]
    data_file: Option<PathBuf>,
    /// How to sign the body
    #[arg(long, value_enum, default_value = "auto")]
    payload: Mode,
    /// The size of signed chunks, from 8192 to 16777216
    #[arg(long, value_name = "BYTES")]
    chunk_size: Option<usize>,
    /// Add a checksum: crc32, crc32c, crc64nvme, sha1, sha256 or sha512
    #[arg(long, conflicts_with = "presign")]
    checksum: Option<Checksum>,
    /// The HTTP client to send with
    #[arg(long, value_enum, default_value = "hyper")]
    client: Client,
    /// Print a presigned URL that lives this long, and send nothing
    #[arg(long, value_name = "SECONDS")]
    presign: Option<u64>,
    /// Print what was signed to stderr, and on a refusal what the server saw differently
    #[arg(long)]
    explain: bool,
    url: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    Auto,
    Hashed,
    Unsigned,
    Chunked,
    Events,
}

#[derive(Clone, Copy, ValueEnum)]
enum Client {
    Hyper,
    Reqwest,
}

#[tokio::main]
async fn main() -> ExitCode {
    common::report(run(Args::parse()).await)
}

async fn run(args: Args) -> Result<(), BoxError> {
    let uri = common::parse_url(&args.url)?;
    let signer = signer(&args, &uri)?.with_explanations(args.explain);
    let is_s3 = matches!(signer.service(), "s3" | "s3express" | "s3-outposts" | "s3-object-lambda");
    let head = head(&args, uri, is_s3)?;
    let mut layer = SigV4Layer::new(signer, Credentials::from_env()?);
    if let Some(bytes) = args.chunk_size {
        layer = layer.with_chunk_size(bytes)?;
    }

    if let Some(seconds) = args.presign {
        let body = match &args.data_file {
            Some(path) if !is_s3 || matches!(args.payload, Mode::Hashed) => {
                FileBody::open(path).await?.collect().await?.to_bytes()
            }
            _ => Bytes::new(),
        };
        return presign(&layer, head.map(|()| body), Duration::from_secs(seconds)).await;
    }

    let file = match &args.data_file {
        Some(path) => Some(FileBody::open(path).await?),
        None => None,
    };
    match args.client {
        Client::Hyper => {
            let request = head.map(|()| file.map_or(Either::Right(Empty::new()), Either::Left));
            print(layer.layer(common::http_client()).oneshot(request).await?).await
        }
        Client::Reqwest => {
            if is_s3 && reqwest_changes(head.uri().path()) {
                return Err(
                    "reqwest would change this path and reach another key; use --client hyper"
                        .into(),
                );
            }
            // reqwest follows redirects after signing, and would hand the token to another host.
            let client =
                reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
            let request = head.map(|()| file.map(reqwest::Body::from).unwrap_or_default());
            let response =
                layer.layer(client).oneshot(reqwest::Request::try_from(request)?).await?;
            print(Response::from(response)).await
        }
    }
}

fn signer(args: &Args, uri: &Uri) -> Result<Signer, BoxError> {
    let told = Signer::from_host(uri.host().unwrap_or_default());
    let unknown = |flag: &str| {
        told.as_ref().err().map(|error| format!("{error} (give {flag})")).unwrap_or_default()
    };
    let told = told.as_ref().ok();
    let service = args
        .service
        .as_deref()
        .or(told.map(Signer::service))
        .ok_or_else(|| unknown("--service"))?;
    let region = args.region.clone().or(told.map(|told| told.region().to_owned()));
    let region = region.or_else(common::region_from_env).ok_or_else(|| unknown("--region"))?;
    if args.sigv4a || told.is_some_and(|told| told.region() == "*") {
        return Ok(Signer::sigv4a(service, region.split(',').map(str::trim))?);
    }
    Ok(Signer::new(service, region)?)
}

fn head(args: &Args, uri: Uri, is_s3: bool) -> Result<Request<()>, BoxError> {
    let method = args.method.clone().unwrap_or(match args.data_file {
        None => Method::GET,
        Some(_) if is_s3 => Method::PUT,
        Some(_) => Method::POST,
    });
    let mut request = Request::builder().method(method).uri(uri).extension(match args.payload {
        Mode::Auto => Payload::Auto,
        Mode::Hashed => Payload::Hashed,
        Mode::Unsigned => Payload::Unsigned,
        Mode::Chunked => Payload::Chunked,
        Mode::Events => Payload::Events,
    });
    if let Some(checksum) = args.checksum {
        request = request.extension(checksum);
    }
    for header in &args.headers {
        let (name, value) = header.split_once(':').ok_or("a header is written as 'name: value'")?;
        let name: HeaderName = name.parse().map_err(|error| format!("{error}: {name:?}"))?;
        let value = HeaderValue::from_bytes(value.as_bytes().trim_ascii())
            .map_err(|error| format!("{error} of {name}"))?;
        request = request.header(name, value);
    }
    Ok(request.body(())?)
}

/// reqwest's URL type drops dot segments and turns `\` into `/`, before the layer can see it.
fn reqwest_changes(path: &str) -> bool {
    let path = path.to_ascii_lowercase().replace("%2e", ".");
    path.contains('\\') || path.split('/').any(|segment| matches!(segment, "." | ".."))
}

async fn presign(
    layer: &SigV4Layer,
    request: Request<Bytes>,
    lifetime: Duration,
) -> Result<(), BoxError> {
    let presigned = layer.presign(&request, lifetime).await?;
    if let Some(explanation) = presigned.signature().explanation() {
        eprintln!("{explanation}\n");
    }
    for name in presigned.headers().keys() {
        eprintln!("note: the sender must add the `{name}` header");
    }
    println!("{}", presigned.url());
    Ok(())
}

async fn print<B>(response: Response<B>) -> Result<(), BoxError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    let (head, mut body) = response.into_parts();
    let explanation = head.extensions.get::<Explanation>();
    if let Some(explanation) = explanation {
        eprintln!("{explanation}\n");
    }
    if !head.status.is_success() {
        // A server that refuses an upload may hang up before its answer is complete.
        let answer = body.collect().await.map(|body| body.to_bytes()).unwrap_or_default();
        if let Some(explanation) = explanation.filter(|_| head.status.is_client_error()) {
            eprintln!("Diagnosis: {}\n", explanation.diagnose(&answer));
        }
        return Err(tower_sigv4::Refusal::from_parts(&head, &answer).into());
    }
    let mut stdout = tokio::io::stdout();
    while let Some(frame) = body.frame().await {
        stdout.write_all(&frame.map_err(Into::into)?.into_data().unwrap_or_default()).await?;
        stdout.flush().await?;
    }
    Ok(())
}
