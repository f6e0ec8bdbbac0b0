//! S3 Express sessions.

use std::{
    future::ready,
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    time::SystemTime,
};

use aws_smithy_types::{DateTime, date_time::Format};
use futures_util::future::join_all;
use http::Method;
use tower::{ServiceBuilder, util::BoxCloneSyncService};
use tower_sigv4::{
    Credentials, Refusal, RetryBody, RetryLayer, S3ExpressLayer, SendExt, SigV4Layer, SignedBody,
};

use super::*;
use crate::support::{process::*, server::*};

const BUCKET: &str = "https://b--use1-az4--x-s3.s3express-use1-az4.us-east-1.amazonaws.com";

fn session(number: usize, now: SystemTime) -> String {
    xml_keys(
        &format!("session{number}"),
        &DateTime::from(now + 5 * MINUTE).fmt(Format::DateTime).unwrap(),
    )
}

/// A request in a line: what it asks, and how it is signed.
fn summary<B>(request: &Request<B>) -> String {
    let scope: Vec<&str> = authorization(request, "Credential").split('/').collect();
    let tokens = ["x-amz-security-token", "x-amz-s3session-token"]
        .into_iter()
        .filter(|name| authorization(request, "SignedHeaders").contains(name));
    let tokens: Vec<_> = tokens.map(|name| (name, header(request, name))).collect();
    format!(
        "{} {} by {} for {}/{} with {tokens:?}",
        request.method(),
        request.uri().path_and_query().unwrap(),
        scope[0],
        scope[2],
        scope[3]
    )
}

struct Rig {
    client: BoxCloneSyncService<Request<String>, Response<RetryBody<String>>, BoxError>,
    sessions: Arc<AtomicUsize>,
}

impl Rig {
    /// The server answers with the request's summary, unless `refuses` has a code for that.
    fn new(signer: SigV4Layer, refuses: fn(&str) -> Option<&'static str>) -> Self {
        let sessions = Arc::new(AtomicUsize::new(0));
        let now = running_clock(time());
        let count = Arc::clone(&sessions);
        let clock = now.clone();
        let server = service_fn(move |request: Request<SignedBody<String>>| {
            ready(Ok::<_, BoxError>(match refuses(&summary(&request)) {
                Some(code) => status(403, &format!("<Error><Code>{code}</Code></Error>")),
                None if request.uri().query() == Some("session") => {
                    status(200, &session(count.fetch_add(1, SeqCst), clock()))
                }
                None => status(200, &summary(&request)),
            }))
        });
        let stack = ServiceBuilder::new()
            .layer(RetryLayer::new())
            .layer(S3ExpressLayer::new(signer.with_clock(now)));
        Self {
            client: BoxCloneSyncService::new(stack.concurrency_limit(1).service(server)),
            sessions,
        }
    }

    async fn key(&self, request: Request<String>) -> Result<String, BoxError> {
        let body =
            Refusal::check(self.client.send(request).await?).await?.collect().await?.to_bytes();
        Ok(str::from_utf8(&body)?.split(' ').nth(3).unwrap().to_owned())
    }
}

#[tokio::test(start_paused = true)]
async fn one_session_serves_each_bucket_and_identity_and_is_renewed_early() {
    let identity = Arc::new(AtomicUsize::new(0));
    let current = Arc::clone(&identity);
    let layer = SigV4Layer::by_host(move || {
        ready(Credentials::new(current.load(SeqCst).to_string(), "s").map_err(Into::into))
    });
    let rig = Rig::new(layer.clone(), |_| None);
    let url = format!("{BUCKET}/key");
    assert!(
        join_all((0..100).map(|_| rig.key(get(&url))))
            .await
            .into_iter()
            .all(|key| key.unwrap() == "session0")
    );

    let own = |secret| {
        Request::get(&url)
            .extension(Credentials::new("0", secret).unwrap())
            .body(String::new())
            .unwrap()
    };
    assert_eq!(rig.key(get(&url.replace("//b--", "//c--"))).await.unwrap(), "session1");
    assert_eq!(
        [rig.key(own("s")).await.unwrap(), rig.key(own("wrong")).await.unwrap()],
        ["session0", "session2"]
    );
    identity.store(1, SeqCst);
    layer.invalidate_credentials();

    let mut key = rig.key(get(&url)).await.unwrap();
    let mut since = tokio::time::Instant::now();
    assert_eq!(key, "session3");
    for _ in 0..3600 {
        tokio::time::sleep(MINUTE / 60).await;
        let next = rig.key(get(&url)).await.unwrap();
        if std::mem::replace(&mut key, next) != key {
            assert!((190..240).contains(
                &std::mem::replace(&mut since, tokio::time::Instant::now()).elapsed().as_secs()
            ));
        }
    }
    assert!((19..24).contains(&rig.sessions.load(SeqCst)));
}

#[tokio::test(start_paused = true)]
async fn other_requests_keep_the_plain_credentials_and_only_a_hundred_sessions_are_kept() {
    let rig = Rig::new(SigV4Layer::by_host(credentials()), |_| None);
    let request = |method: Method, url: &str| Request::builder().method(method).uri(url);
    for request in [
        request(Method::HEAD, BUCKET),
        request(Method::PUT, &format!("{BUCKET}/key")).header("x-amz-copy-source", "a/b"),
        request(Method::PUT, "https://s3express-control.us-east-1.amazonaws.com/b--use1-az4--x-s3"),
        request(Method::GET, "https://plain.s3.us-east-1.amazonaws.com/key--x-s3"),
    ] {
        assert_eq!(rig.key(request.body(String::new()).unwrap()).await.unwrap(), KEY_ID);
    }
    for (bucket, sessions) in (0..100).zip(1..).chain([(0, 100), (100, 101), (0, 101), (1, 102)]) {
        rig.key(get(&BUCKET.replace("//b--", &format!("//b{bucket}--")))).await.unwrap();
        assert_eq!(rig.sessions.load(SeqCst), sessions);
    }
}

#[tokio::test(start_paused = true)]
async fn an_expired_session_is_replaced_and_a_refused_one_is_explained() {
    let rig = Rig::new(SigV4Layer::by_host(credentials()), |summary| {
        summary.contains("session0").then_some("ExpiredToken")
    });
    assert_eq!(rig.key(get(BUCKET)).await.unwrap(), "session1");
    let error = Rig::new(SigV4Layer::by_host(credentials()), |_| Some("AccessDenied"))
        .key(get(BUCKET))
        .await
        .unwrap_err();
    assert!(
        chain(&*error)
            .contains("s3express:CreateSession`: the server answered 403 Forbidden: AccessDenied")
    );
}

#[tokio::test]
#[ignore = "needs a Python with botocore in SIGV4_PYTHON"]
async fn the_requests_are_the_ones_that_botocore_makes() {
    const SCRIPT: &str = r#"
import sys, botocore.session
s3 = botocore.session.Session().create_client("s3", "us-east-1", endpoint_url=sys.argv[1],
    aws_access_key_id="plain", aws_secret_access_key="s", aws_session_token="token")
one, two = "one--use1-az4--x-s3", "two--use1-az4--x-s3"
s3.put_object(Bucket=one, Key="a", Body=b"")
s3.get_object(Bucket=one, Key="a")
s3.head_object(Bucket=two, Key="a")
s3.copy_object(Bucket=one, Key="b", CopySource=f"{one}/a")
s3.head_bucket(Bucket=one)
s3.create_session(Bucket=one)
s3.delete_object(Bucket="plain", Key="a")
"#;
    let mock = || {
        let count = Arc::new(AtomicUsize::new(0));
        Recorder::start(move |request| match request.uri().query() {
            Some("session") => status(200, &session(count.fetch_add(1, SeqCst), SystemTime::now())),
            _ => status(200, "<CopyObjectResult/>"),
        })
    };
    let theirs = mock().await;
    let ours = mock().await;
    let http = reqwest_client();
    let python =
        tokio::process::Command::new(std::env::var_os("SIGV4_PYTHON").expect("set SIGV4_PYTHON"));
    run(isolated(python).args(["-c", SCRIPT, &theirs.url])).await.text();

    let keys = Credentials::new("plain", "s").unwrap().with_session_token("token").unwrap();
    let client = ServiceBuilder::new()
        .layer(S3ExpressLayer::new(SigV4Layer::new(signer("s3"), keys)))
        .service(http.clone());
    let url = |path: &str| format!("{}/{}", ours.url, path.replace('#', "--use1-az4--x-s3"));
    for request in [
        http.put(url("one#/a")),
        http.get(url("one#/a")),
        http.head(url("two#/a")),
        http.put(url("one#/b")).header("x-amz-copy-source", "one--use1-az4--x-s3/a"),
        http.head(url("one#")),
        http.get(url("one#?session")),
        http.delete(url("plain/a")),
    ] {
        client.send(request).await.unwrap();
    }
    let [mut theirs, ours] =
        [theirs, ours].map(|server| server.take().iter().map(summary).collect::<Vec<_>>());
    // The intended difference: S3's guide says that `HeadBucket` takes the plain credentials.
    assert!(theirs[6].starts_with("HEAD /one--use1-az4--x-s3 by session0"));
    theirs[6] = theirs[7].replace("GET", "HEAD").replace("?session", "");
    assert_eq!((&ours, ours.len()), (&theirs, 9));
}
