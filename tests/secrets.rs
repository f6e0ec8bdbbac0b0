//! No secret, derived key or token reaches `Debug`, `Display`, an error or a log.
//!
//! A binary of its own, because it installs the global subscriber.

use std::{
    fmt::{Debug, Write},
    fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, SystemTime},
};

use http::{HeaderValue, Request, Response};
use http_body_util::BodyExt;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_sigv4::{event_stream::*, *};

const SECRET: &str = "zQ8secretK3vXw1pL";
const TOKEN: &str = "mT5tokenY7bNc2dRf";
const CUSTOMER_KEY: &str = "hG4customerJ9sWe6";
const URL: &str = "https://host/key";
const MINUTE: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Shown(String);

impl Shown {
    fn debug(&mut self, value: impl Debug) {
        writeln!(self.0, "{value:?} {value:#?}").unwrap();
    }

    fn both(&mut self, value: impl Debug + std::fmt::Display) {
        writeln!(self.0, "{value} {value:#}").unwrap();
        self.debug(value);
    }

    #[track_caller]
    fn error<T: Debug, E: Into<BoxError>>(&mut self, result: Result<T, E>) {
        let error = result.map_err(Into::into).unwrap_err();
        std::iter::successors(Some(&*error as &dyn std::error::Error), |error| error.source())
            .for_each(|error| self.both(error));
    }
}

/// The server refuses everything, and echoes the request's headers.
async fn show_retries_and_uploads(shown: &mut Shown, credentials: Credentials) {
    let echo = service_fn(async |request: Request<SignedBody<RequestBody>>| {
        let lines = request.headers().iter();
        let lines = lines.map(|(name, value)| format!("{name}:{}\n", value.to_str().unwrap()));
        let text = format!("<Error><Message>{}</Message></Error>", lines.collect::<String>());
        Response::builder().status(500).body(text)
    });
    let signer = SigV4Layer::new(Signer::new("s3", "us-east-1").unwrap(), credentials);
    let client = RetryLayer::new().layer(S3ExpressLayer::new(signer.clone()).layer(echo));
    let name = "x-amz-server-side-encryption-customer-key";

    let request = Request::put(URL).header(name, CUSTOMER_KEY).body(RequestBody::from("data"));
    let sending = client.send(request.unwrap());
    shown.debug((&sending, S3ExpressLayer::new(signer.clone())));
    shown.error(Refusal::check(sending.await.unwrap()).await);

    let uploader = Uploader::new(client).with_attempts(2);
    let upload = uploader.upload(URL, "data").header(name, CUSTOMER_KEY);
    shown.debug((&uploader, &upload));
    shown.error(upload.await);
    shown.debug(signer.sign(&mut Request::get(URL).body("").unwrap()).await.unwrap());
}

async fn show_config(shown: &mut Shown) {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("config");
    let builder = || {
        Config::builder().environment([
            ("HOME", home.path().to_str().unwrap()),
            ("AWS_CONFIG_FILE", file.to_str().unwrap()),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_CONTAINER_AUTHORIZATION_TOKEN", TOKEN),
        ])
    };
    fs::write(&file, format!("[default]\n{SECRET}")).unwrap();
    shown.error(builder().load());
    fs::write(&file, format!("[default]\ncredential_process = echo {SECRET}")).unwrap();
    shown.error(builder().load().unwrap().credentials().await);

    let keys = format!("aws_access_key_id=AKID\naws_secret_access_key={SECRET}");
    fs::write(&file, format!("[default]\n{keys}\naws_session_token={TOKEN}")).unwrap();
    let config = builder().load().unwrap();
    shown.debug((builder(), config.credentials().await.unwrap(), &config));
    shown.debug(AssumeRole::new("role", config.clone(), &config));

    let region = "region=eu-west-1";
    let endpoint = format!("endpoint_url=https://user:{SECRET}@host");
    fs::write(&file, format!("[default]\n{keys}\n{region}\n{endpoint}")).unwrap();
    let client = builder().load().unwrap().client("s3").await.unwrap();
    let elsewhere = format!("https://user:{SECRET}@other/?X-Amz-Security-Token={TOKEN}");
    shown.debug((&client, client.object_url("bucket", "key")));
    shown.debug(client.put(&elsewhere).header("x-key", CUSTOMER_KEY).body(SECRET));
    shown.error(client.get(&elsewhere).presign(MINUTE).await);
    shown.error(client.object_url(&elsewhere, "key"));
    shown.error(client.with_endpoint(elsewhere));
}

#[tokio::test]
async fn nothing_shows_a_secret() {
    let log = tempfile::NamedTempFile::new().unwrap();
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::TRACE)
        .with_writer(Arc::new(log.reopen().unwrap()))
        .init();
    let mut shown = Shown::default();
    let now = SystemTime::now();

    let credentials = Credentials::new("AKID", SECRET).unwrap().with_session_token(TOKEN).unwrap();
    let key = SigningKey::derive(&credentials, now, "s3", "us-east-1").unwrap();
    let v4a_key = SigV4aKey::derive(&credentials).unwrap();
    let limited = Credentials::from_signing_key("AKID", key.clone())
        .unwrap()
        .with_s3_express_token(TOKEN)
        .unwrap();
    let v4a_limited = Credentials::from_sigv4a_key("AKID", v4a_key.clone()).unwrap();
    let signer = Signer::new("s3", "us-east-1").unwrap().with_explanations(true);
    let v4a = Signer::sigv4a("s3", ["*"]).unwrap().with_explanations(true);
    shown.debug((&credentials, &key, &v4a_key, v4a_key.public_key(), &limited, &v4a_limited));
    #[cfg(feature = "aws-config")]
    shown.debug(AwsProvider::new(aws_credential_types::Credentials::new(
        "AKID",
        SECRET,
        Some(TOKEN.into()),
        None,
        "test",
    )));

    let request = || {
        let mut sensitive = HeaderValue::from_static(CUSTOMER_KEY);
        sensitive.set_sensitive(true);
        Request::put(URL).header("x-api-key", sensitive).body(String::new()).unwrap()
    };
    for (signer, credentials) in
        [(&signer, &credentials), (&signer, &limited), (&v4a, &credentials)]
    {
        let mut with_key = request();
        with_key
            .headers_mut()
            .insert("x-amz-server-side-encryption-customer-key", CUSTOMER_KEY.parse().unwrap());
        let presigned = signer.presign(&with_key, MINUTE, credentials, now).unwrap();
        let signature = signer.sign(&mut with_key, PayloadHash::EMPTY, credentials, now).unwrap();
        for signature in [&signature, presigned.signature()] {
            let explanation = signature.explanation().unwrap();
            let echo =
                String::from_utf8_lossy(explanation.canonical_request()).replace('&', "&amp;");
            for secret in [TOKEN, CUSTOMER_KEY] {
                let echo = echo.replace(secret, &format!("{secret}2"));
                shown.both(
                    explanation.diagnose(format!("<CanonicalRequest>{echo}</CanonicalRequest>")),
                );
            }
            shown.both(explanation);
            shown.both(signature);
        }
        let mut chunked = request();
        let encoder =
            signer.sign_chunked(&mut chunked, 1, ChunkOptions::signed(), credentials, now).unwrap();
        shown.debug((signer, presigned, chunked, encoder));
    }
    let mut events =
        EventSigner::new(&signer, &credentials, &"00".repeat(32).parse().unwrap()).unwrap();
    let mut decoder = Decoder::new();
    decoder.push(&events.sign(&Message::new("event"), now).unwrap());
    shown.debug((decoder.decode().unwrap(), events, decoder));
    shown.debug(signer.sign_post_policy(r#"{"conditions": []}"#, &credentials, now).unwrap());
    shown.debug((
        FileBody::open("Cargo.toml").await.unwrap(),
        ChunkOptions::signed(),
        PayloadHash::EMPTY,
    ));
    shown.debug((Payload::Auto, Checksum::Crc32, PathEncoding::Single, SkipSigning));

    // The layer, through a failed refresh, a good one and a clock correction.
    let has_failed = AtomicBool::new(false);
    let provided = credentials.clone();
    let layer = SigV4Layer::new(signer.clone(), move || {
        std::future::ready(if has_failed.swap(true, Ordering::Relaxed) {
            Ok(provided.clone())
        } else {
            Err("down".into())
        })
    });
    let date = httpdate::fmt_http_date(now + 20 * MINUTE);
    let mut client = layer.layer(service_fn(async |request: Request<SignedBody<String>>| {
        Response::builder().status(403).header("date", &date).body(request)
    }));
    for payload in [Payload::Auto, Payload::Chunked, Payload::Events] {
        let mut request = request();
        request.extensions_mut().insert(payload);
        request.extensions_mut().insert(signer.clone());
        let future = client.ready().await.unwrap().call(request);
        shown.debug(&future);
        let response = future.await.unwrap();
        shown.debug((
            &response,
            response.extensions().get::<ClockSkew>(),
            response.extensions().get::<Explanation>(),
        ));
        response.into_body().into_body().collect().await.unwrap();
    }
    shown.debug((&layer, layer.layer(())));
    layer.invalidate_credentials();

    // Errors, with secrets where they belong and where they do not.
    shown.error(Credentials::new(format!("{SECRET}/"), "id"));
    shown.error(Credentials::new("AKID", format!("{SECRET}\n{SECRET}")));
    shown.error(credentials.clone().with_session_token(format!("{TOKEN} {TOKEN}")));
    shown.error(SigningKey::from_bytes(SECRET.as_bytes(), now, "s", "r"));
    shown.error(SigV4aKey::from_bytes(SECRET.as_bytes()));
    shown.error(SigV4aKey::derive(&limited));
    shown.error(Signer::new(format!("{SECRET}/"), "r"));
    shown.error(Signer::from_host(format!("https://host/?X-Amz-Security-Token={TOKEN}")));
    shown.error(v4a.sign(&mut request(), PayloadHash::EMPTY, &limited, now));
    shown.error(signer.sign(&mut request(), PayloadHash::EMPTY, &v4a_limited, now));
    shown.error(signer.sign(&mut request(), PayloadHash::EMPTY, &limited, now + 48 * 60 * MINUTE));
    shown.error(signer.presign(&request(), MINUTE, &credentials.clone().with_expiry(now), now));
    shown.error(signer.sign_post_policy(TOKEN, &credentials, now));
    shown.error(
        client
            .oneshot(
                Request::get(format!("https://user:{SECRET}@host:99999/?t={TOKEN}"))
                    .body(String::new())
                    .unwrap(),
            )
            .await,
    );
    let panicking = SigV4Layer::new(signer, async || std::panic::resume_unwind(Box::new(SECRET)));
    shown.error(panicking.presign(&request(), MINUTE).await);

    show_retries_and_uploads(&mut shown, credentials.clone()).await;
    show_config(&mut shown).await;

    let log = fs::read_to_string(log.path()).unwrap();
    for event in [
        "signed a request",
        "refreshed credentials",
        "could not refresh",
        "correcting the clock",
        "discarded",
        "sending the request again",
        "making an upload's call again",
        "found credentials",
    ] {
        assert!(log.contains(event), "no event says {event:?}");
    }
    let text = (shown.0 + &log).to_lowercase().replace(char::is_whitespace, "");
    for secret in [
        SECRET.as_bytes(),
        TOKEN.as_bytes(),
        CUSTOMER_KEY.as_bytes(),
        key.expose_secret(),
        v4a_key.expose_secret(),
    ] {
        let start = &secret[..12];
        let as_list = format!("{start:?}").replace([' ', '[', ']'], "");
        for form in [
            start.escape_ascii().to_string(),
            hex::encode(start),
            aws_smithy_types::base64::encode(start),
            as_list,
        ] {
            let before = text.split_once(&form.to_lowercase()).map(|(before, _)| before);
            assert_eq!(
                before.map(|before| &before[before.len().saturating_sub(200)..]),
                None,
                "found {form}"
            );
        }
    }
}
