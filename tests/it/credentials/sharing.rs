//! One `CredentialCache` in several layers and requests.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use futures_util::future::join_all;
use http::{Request, Response};
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, CredentialCache, Credentials, ErrorKind, RetryLayer, SigV4Layer};

use crate::support::{server::status, *};

/// A cache whose keys are `name0`, `name1` and so on, and the count of its provider's calls.
fn counting(name: &'static str) -> (CredentialCache, impl Fn() -> usize) {
    let calls = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&calls);
    let cache = CredentialCache::new(move || {
        let id = format!("{name}{}", count.fetch_add(1, Ordering::SeqCst));
        async move {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let credentials = Credentials::new(id, "secret")?.with_session_token("token")?;
            Ok(credentials.with_expiry(time() + 60 * MINUTE))
        }
    });
    (cache, move || calls.load(Ordering::SeqCst))
}

fn layer_on(cache: CredentialCache) -> SigV4Layer {
    SigV4Layer::new(signer("s3"), cache).with_clock(time)
}

fn request_with(extension: impl Clone + Send + Sync + 'static) -> Request<String> {
    Request::get(URL).extension(extension).body(String::new()).unwrap()
}

fn key_of<B>(request: &Request<B>) -> String {
    authorization(request, "Credential").split('/').next().unwrap().to_owned()
}

async fn key(layer: &SigV4Layer, request: Request<String>) -> String {
    key_of(&signed(layer, request).await.unwrap())
}

#[tokio::test(start_paused = true)]
async fn layers_and_requests_that_share_a_cache_make_one_call() {
    let (tenant, tenant_calls) = counting("tenant");
    let (own, own_calls) = counting("own");
    let own = layer_on(own);
    // The second round finds the credentials in the cache.
    for _ in 0..2 {
        let keys = join_all((0..20).map(async |number| match number % 5 {
            0 => key(&layer_on(tenant.clone()), get(URL)).await,
            1 => {
                key(&SigV4Layer::by_host(Arc::new(tenant.clone())).with_clock(time), get(URL)).await
            }
            2 => key(&own, request_with(tenant.clone())).await,
            3 => key(&own, request_with(Arc::new(tenant.clone()))).await,
            _ => {
                let cache = layer_on(tenant.clone()).credential_cache();
                cache.credentials().await.unwrap().access_key_id().to_owned()
            }
        }));
        assert_eq!(keys.await, ["tenant0"; 20]);
    }
    assert_eq!((tenant_calls(), own_calls()), (1, 0));
    assert_eq!(key(&own, get(URL)).await, "own0");
}

#[tokio::test(start_paused = true)]
async fn invalidating_one_layer_reaches_all_that_share_its_cache() {
    let (cache, _) = counting("key");
    let (first, second) = (layer_on(cache.clone()), layer_on(cache));
    assert_eq!(key(&second, get(URL)).await, "key0");
    first.invalidate_credentials();
    assert_eq!(key(&second, get(URL)).await, "key1");
}

#[tokio::test(start_paused = true)]
async fn signing_in_place_and_presigning_take_the_requests_cache() {
    let mut request = request_with(counting("tenant").0);
    let presigned = layer("s3").presign(&request, MINUTE).await.unwrap();
    assert!(presigned.url().contains("X-Amz-Credential=tenant0%2F"));
    let _receipt = layer("s3").sign(&mut request).await.unwrap();
    assert_eq!(key_of(&request), "tenant0");

    request.extensions_mut().insert(credentials());
    assert_eq!(key(&layer("s3"), request).await, KEY_ID, "credentials outrank a cache");
}

#[tokio::test(start_paused = true)]
async fn a_rejection_refreshes_the_requests_cache_and_not_the_layers() {
    let by_code = || status(400, "<Error><Code>ExpiredToken</Code></Error>");
    let by_date = || {
        let date = "Fri, 24 May 2013 01:00:01 GMT";
        Response::builder().status(403).header("date", date).body(String::new()).unwrap()
    };
    for rejection in [by_code, by_date] {
        for is_cached in [false, true] {
            let (tenant, tenant_calls) = counting("tenant");
            let own = layer_on(counting("own").0).with_clock_correction(false);
            assert_eq!(key(&own, get(URL)).await, "own0");
            if is_cached {
                key(&own, request_with(tenant.clone())).await;
            }
            let server = service_fn(move |request: Request<_>| async move {
                let is_old = key_of(&request) == "tenant0";
                Ok::<_, BoxError>(if is_old { rejection() } else { status(200, "") })
            });
            let client = RetryLayer::new().layer(own.layer(server));
            let response = client.oneshot(request_with(tenant.clone())).await.unwrap();
            assert_eq!(response.status(), 200);
            assert_eq!(key(&own, request_with(tenant)).await, "tenant1");
            assert_eq!((tenant_calls(), &*key(&own, get(URL)).await), (2, "own0"));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_requests_cache_that_fails_or_hangs_never_gives_way_to_the_layers_credentials() {
    let layer = layer("s3").with_credentials_timeout(Duration::from_secs(2));
    let failing = CredentialCache::new(|| async { Err("denied".into()) });
    assert_eq!(
        kind(signed(&layer, request_with(failing)).await),
        ErrorKind::CredentialsUnavailable
    );

    let began = tokio::time::Instant::now();
    let hanging = CredentialCache::new(std::future::pending);
    assert_eq!(kind(signed(&layer, request_with(hanging)).await), ErrorKind::CredentialsTimeout);
    assert_eq!(began.elapsed().as_secs(), 2);
}
