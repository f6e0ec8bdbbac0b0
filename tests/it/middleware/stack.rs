//! The layer among other tower middleware.

use std::{
    future::{Ready, ready},
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use futures_util::FutureExt;
use http::{Request, Response, StatusCode};
use tower::{Layer, Service, ServiceBuilder, ServiceExt, retry::Policy, service_fn};
use tower_http::follow_redirect::{FollowRedirectLayer, policy::Limited};
use tower_sigv4::{BoxError, FileBody, SigV4Layer, SignedBody};

use crate::support::{
    process::file_of,
    relay::{Fault, Relay},
    server::*,
    *,
};

/// Resends after an error or a 5xx, this many times.
#[derive(Clone)]
struct Resend(u32);

impl<B: Clone, R> Policy<Request<B>, Response<R>, BoxError> for Resend {
    type Future = Ready<()>;

    fn retry(
        &mut self,
        _: &mut Request<B>,
        result: &mut Result<Response<R>, BoxError>,
    ) -> Option<Ready<()>> {
        self.0 = self.0.checked_sub(1)?;
        result
            .as_ref()
            .map_or(true, |response| response.status().is_server_error())
            .then(|| ready(()))
    }

    fn clone_request(&mut self, request: &Request<B>) -> Option<Request<B>> {
        Some(request.clone())
    }
}

#[tokio::test(start_paused = true)]
async fn readiness_is_honoured_over_a_concurrency_limit_and_a_buffer() {
    let active = Arc::new(AtomicUsize::new(0));
    let most = Arc::new(AtomicUsize::new(0));
    let seen = Arc::clone(&most);
    let slow = service_fn(move |_: Request<SignedBody<String>>| {
        let active = Arc::clone(&active);
        let most = Arc::clone(&most);
        async move {
            most.fetch_max(active.fetch_add(1, SeqCst) + 1, SeqCst);
            tokio::time::sleep(Duration::from_secs(1)).await;
            active.fetch_sub(1, SeqCst);
            Ok::<_, BoxError>(Response::new(()))
        }
    });
    // Both panic if they are called on an instance that was not polled ready.
    let limited = ServiceBuilder::new().concurrency_limit(2).service(slow);
    let buffered = ServiceBuilder::new().buffer(1).service(limited.clone());
    let layer = || SigV4Layer::new(signer("s3"), async || Ok(credentials()));
    for mut client in [layer().layer(limited).boxed_clone(), layer().layer(buffered).boxed_clone()]
    {
        let mut tasks = Vec::new();
        for body in ["", "a body to wait for"].repeat(5) {
            tasks.push(tokio::spawn(client.ready().await.unwrap().call(put(body.to_owned()))));
        }
        for task in tasks {
            task.await.unwrap().unwrap();
        }
        assert_eq!(seen.swap(0, SeqCst), 2);
    }
}

#[tokio::test]
async fn a_refused_request_frees_its_place() {
    let inner =
        service_fn(async |_: Request<SignedBody<String>>| Ok::<_, BoxError>(Response::new(())));
    let mut client =
        ServiceBuilder::new().layer(layer("s3")).concurrency_limit(1).service(inner).boxed_clone();
    let mut other = client.clone();
    client.ready().await.unwrap();
    assert!(other.ready().now_or_never().is_none());
    client.call(get("/no-host")).await.unwrap_err();
    assert!(other.ready().now_or_never().is_some());
}

#[tokio::test]
async fn errors_downcast_to_ours_or_the_inner_services() {
    let client =
        layer("s3").layer(service_fn(async |_| Err::<Response<()>, _>(io::Error::other("inner"))));
    assert!(client.clone().oneshot(get(URL)).await.unwrap_err().is::<io::Error>());
    assert!(client.oneshot(get("/")).await.unwrap_err().is::<tower_sigv4::Error>());
}

#[tokio::test(start_paused = true)]
async fn each_retry_is_signed_afresh() {
    let dates = Mutex::new(Vec::new());
    let inner = service_fn(async |request: Request<SignedBody<String>>| {
        dates.lock().unwrap().push(header(&request, "x-amz-date").to_owned());
        tokio::time::sleep(10 * MINUTE).await;
        Ok::<_, BoxError>(status(503, ""))
    });
    let client = ServiceBuilder::new()
        .retry(Resend(2))
        .layer(layer("s3").with_clock(running_clock(time())))
        .service(inner);
    client.oneshot(put("data".to_owned())).await.unwrap();
    assert_eq!(
        *dates.lock().unwrap(),
        ["20130524T000000Z", "20130524T001000Z", "20130524T002000Z"]
    );
}

#[tokio::test]
async fn a_file_upload_that_is_cut_succeeds_on_the_next_attempt() {
    let server = S3::start(None).await;
    let data = noise(5 * MIB);
    let relay = Relay::start(server.address, Fault::CutOnce(2 * MIB)).await;
    let file = file_of(&data);
    let client = ServiceBuilder::new().retry(Resend(1)).layer(S3::layer()).service(http_client());
    let request =
        Request::put(relay.url("/bucket/key")).body(FileBody::open(file.path()).await.unwrap());
    assert_eq!(client.oneshot(request.unwrap()).await.unwrap().status(), StatusCode::OK);
    assert_eq!(relay.faults(), 1);
    assert!(server.stored("key").unwrap() == data);
}

#[tokio::test]
async fn a_redirect_takes_no_signature_or_token_to_another_host() {
    let other = Recorder::ok().await;
    let away = format!("{}/away", other.url);
    let ours = Recorder::start(move |request| {
        let to = if request.uri().path() == "/first" { "/second" } else { &away };
        Response::builder().status(307).header("location", to).body(String::new()).unwrap()
    })
    .await;
    let authority = ours.url.parse::<http::Uri>().unwrap().authority().cloned();
    let layer = SigV4Layer::new(signer("s3"), credentials().with_session_token("token").unwrap())
        .with_clock(time)
        .with_predicate(move |uri| uri.authority() == authority.as_ref());
    let first = get(&format!("{}/first", ours.url));
    // This policy filters no headers, so only the predicate protects them.
    let client = ServiceBuilder::new()
        .layer(FollowRedirectLayer::with_policy(Limited::new(5)))
        .layer(layer)
        .service(http_client());
    assert_eq!(client.oneshot(first).await.unwrap().status(), StatusCode::OK);

    let hops = ours.take();
    assert_eq!(hops.len(), 2);
    hops.iter().for_each(|request| peer::verify(request, "s3"));
    assert_eq!(other.only().headers().keys().collect::<Vec<_>>(), ["host"]);
}

#[test]
fn fixed_credentials_need_no_runtime() {
    let request = sent(&layer("s3"), put("data".to_owned())).now_or_never().unwrap().unwrap();
    peer::verify(&request, "s3");
}

#[tokio::test]
async fn a_redirect_within_the_origin_keeps_the_requests_own_credentials() {
    let server = Recorder::start(|request| {
        let code = if request.uri().path() == "/" { 307 } else { 200 };
        Response::builder().status(code).header("location", "/moved").body(String::new()).unwrap()
    })
    .await;
    let client = ServiceBuilder::new()
        .layer(FollowRedirectLayer::new())
        .layer(layer("s3"))
        .service(http_client());
    let tenant = tower_sigv4::Credentials::new("tenant", "secret").unwrap();
    client
        .oneshot(Request::get(&server.url).extension(tenant).body(String::new()).unwrap())
        .await
        .unwrap();
    assert!(authorization(&server.take()[1], "Credential").starts_with("tenant/"));
}
