//! `Ok` means that the object is stored, and an error says truly what is left.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use http::{Method, Request, Response};
use http_body_util::BodyExt;
use tokio::time::Instant;
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};
use tower_sigv4::{BoxError, Checksum, ErrorKind, RequestBody, SigV4Layer, SignedBody, Uploader};

use crate::support::{body::Script, server::*, store::*, *};

const PART: usize = 5 * MIB;

type Signed = Request<SignedBody<RequestBody>>;

/// An uploader to `store`, behind a gateway that may respond in its place.
fn behind_gateway(
    layer: SigV4Layer,
    store: &Store,
    gateway: impl Fn(&Signed) -> Option<Response<String>> + Clone + Send + 'static,
) -> Uploader {
    let store = store.service();
    let service = service_fn(move |request: Signed| {
        let own = gateway(&request).map(|own| own.map(|text| Script::frames(&text.into(), KIB)));
        match own {
            Some(own) => futures_util::future::Either::Left(std::future::ready(Ok(own))),
            None => futures_util::future::Either::Right(store.clone().oneshot(request)),
        }
    });
    Uploader::new(layer.layer(service)).with_part_size(PART as u64).unwrap()
}

fn error(code: u16, name: &str) -> Response<String> {
    status(code, &format!("<Error><Code>{name}</Code></Error>"))
}

#[tokio::test(start_paused = true)]
async fn only_the_stores_own_word_makes_a_put_a_success() {
    const PAGE: &str = "<html><body>Please sign in</body></html>";
    const ERROR: &str = "<Error><Code>InternalError</Code></Error>";
    let etag = ("etag", "\"e\"");
    let html = ("content-type", "text/html; charset=utf-8");
    // Whether it reads the body, what it responds, and the cause of the failure.
    let cases = [
        (true, &[etag][..], "", None),
        (true, &[], "", None),
        (true, &[etag, html], "", None),
        (true, &[], PAGE, Some("no `ETag`")),
        (true, &[etag, html], PAGE, Some("a web page")),
        (true, &[], ERROR, Some("InternalError")),
        (true, &[etag], ERROR, Some("InternalError")),
        (false, &[], "", Some("before the data was sent")),
        (false, &[etag], "", Some("before the data was sent")),
    ];
    for (reads, headers, text, cause) in cases {
        for len in [9, 100 * KIB, 2 * MIB] {
            let requests = Arc::new(AtomicUsize::new(0));
            let count = Arc::clone(&requests);
            let headers = headers.to_vec();
            let service = service_fn(move |request: Signed| {
                count.fetch_add(1, Relaxed);
                let response = (headers.iter())
                    .fold(Response::builder(), |response, &(name, value)| {
                        response.header(name, value)
                    });
                async move {
                    let mut body = request.into_body();
                    while reads && body.frame().await.transpose()?.is_some() {}
                    Ok::<_, BoxError>(response.body(text.to_owned())?)
                }
            });
            let result = Uploader::new(layer("s3").layer(service)).upload(URL, noise(len)).await;
            match cause {
                None => assert_eq!(result.unwrap().size(), len as u64),
                Some(cause) => assert!(chain(&result.unwrap_err()).contains(cause), "{cause}"),
            }
            assert_eq!(requests.load(Relaxed), if cause.is_some() { 5 } else { 1 }, "{cause:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_proxys_page_in_place_of_any_response_is_retried() {
    for (len, query) in
        [(9, ""), (PART + 1, "uploads"), (PART + 1, "partNumber=2"), (PART + 1, "uploadId")]
    {
        let store = Store::new(|_, _| None);
        let pages = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&pages);
        let uploader = behind_gateway(layer("s3"), &store, move |request| {
            let is_target = request.uri().query().unwrap_or_default().starts_with(query);
            (is_target && count.fetch_add(1, Relaxed) == 0).then(|| status(200, "<html/>"))
        });
        uploader.upload(URL, noise(len)).await.unwrap();
        assert!(store.holds(&noise(len)) && pages.load(Relaxed) == 2, "{query}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_checksum_is_confirmed_only_by_a_store_that_reports_it() {
    for len in [9, PART + 1] {
        let store = Store::new(|_, _| None);
        let keeping = behind_gateway(layer("s3"), &store, |_| None);
        let object = keeping.upload(URL, noise(len)).checksum(Checksum::Crc32).await.unwrap();
        assert!(object.is_checksum_confirmed());
        assert!(!keeping.upload(URL, noise(len)).await.unwrap().is_checksum_confirmed());

        // It reports another algorithm, as SeaweedFS does if the upload was created with that.
        let lenient = service_fn(async |request: Signed| {
            request.into_body().collect().await?;
            let text = "<CompleteMultipartUploadResult><UploadId>u</UploadId><ChecksumCRC32C>AAAAAA==</ChecksumCRC32C></CompleteMultipartUploadResult>";
            Ok::<_, BoxError>(Response::builder().header("etag", "e").body(text.to_owned())?)
        });
        let uploader =
            Uploader::new(layer("s3").layer(lenient)).with_part_size(PART as u64).unwrap();
        let object = uploader.upload(URL, noise(len)).checksum(Checksum::Crc32).await.unwrap();
        assert!(object.checksum().is_some() && !object.is_checksum_confirmed());
    }
}

#[tokio::test(start_paused = true)]
async fn an_expired_token_is_waited_out_until_the_provider_has_another() {
    for (len, is_denied) in [(9, false), (PART + 1, false), (PART + 1, true)] {
        let renewed_at = Instant::now() + Duration::from_secs(40);
        let provider = move || async move {
            let token = if Instant::now() < renewed_at { "old" } else { "new" };
            Ok(credentials().with_session_token(token)?)
        };
        let denial = is_denied.then_some(Fault::Refuse(403, "AccessDenied"));
        let store = Store::new(move |call, _| denial.filter(|_| call == Call::Part(2)));
        let layer = SigV4Layer::new(signer("s3"), provider).with_clock(time);
        // Where a part is denied, it is the abort that meets the expiry.
        let uploader = behind_gateway(layer, &store, move |request| {
            let method = if is_denied { Method::DELETE } else { Method::PUT };
            (request.method() == method && header(request, "x-amz-security-token") == "old")
                .then(|| error(400, "ExpiredToken"))
        });
        let result = uploader.upload(URL, noise(len)).await;
        assert!(if is_denied { store.is_untouched() } else { result.is_ok() }, "{result:?}");
        assert!(renewed_at.elapsed() < Duration::from_secs(15));
    }
}

#[tokio::test(start_paused = true)]
async fn a_gateways_clock_does_not_make_a_stored_object_look_older_than_its_upload() {
    for has_plain_etags in [true, false] {
        let mut store = Store::new(|call, before| {
            (call == Call::Complete && before == 0).then_some(Fault::LoseAnswer)
        });
        store.has_plain_etags = has_plain_etags;
        let date = |ahead| httpdate::fmt_http_date(time() + Duration::from_secs(ahead));
        let dated = ServiceBuilder::new().map_response(move |mut response: Response<Script>| {
            response.headers_mut().insert("date", date(3).parse().unwrap());
            response.headers_mut().insert("last-modified", date(0).parse().unwrap());
            response
        });
        let uploader = Uploader::new(layer("s3").layer(dated.service(store.service())));
        let result =
            uploader.with_part_size(PART as u64).unwrap().upload(URL, noise(PART + 1)).await;
        assert!(store.holds(&noise(PART + 1)) && result.is_ok() == has_plain_etags, "{result:?}");
        assert!(has_plain_etags || result.unwrap_err().may_be_stored());
    }
}

#[tokio::test]
async fn a_key_that_reqwest_would_change_is_not_stored() {
    let uploader = Uploader::new(layer("s3").layer(reqwest_client()));
    for len in [0, 9, 2 * MIB] {
        let error =
            uploader.upload(format!("{}a/./b", closed_port().0), noise(len)).await.unwrap_err();
        assert!(error.kind() == ErrorKind::PathChanged && !error.may_be_stored(), "{error:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn parts_that_outlive_a_failed_condition_are_named_and_can_be_aborted() {
    let store =
        Store::new(|call, _| (call == Call::Complete).then_some(Fault::Refuse(404, "NoSuchKey")));
    let uploader = behind_gateway(layer("s3"), &store, |_| None);
    let upload = uploader.upload(URL, noise(PART + 1)).header("if-match", "\"e\"").keep_parts();
    let error = upload.await.unwrap_err();
    assert!(error.kind() == ErrorKind::Refused && !store.is_untouched());

    // The second abort finds nothing, and one with no ID must not delete the object.
    for id in [error.upload_id().unwrap(), error.upload_id().unwrap(), ""] {
        tokio::spawn(uploader.abort(URL, id.to_owned())).await.unwrap().unwrap();
    }
    let aborts = store.calls().into_iter().filter(|&call| call == Call::Abort).count();
    assert!(store.is_untouched() && aborts == 2);

    let denying = behind_gateway(layer("s3"), &store, |_| Some(status(403, "")));
    assert_eq!(denying.abort(URL, "id").await.unwrap_err().upload_id(), Some("id"));
}

#[tokio::test(start_paused = true)]
async fn every_completion_names_the_objects_size() {
    let store = Store::new(|_, _| None);
    behind_gateway(layer("s3"), &store, |_| None).upload(URL, noise(PART + 1)).await.unwrap();
    let (call, headers) = store.state.lock().unwrap().calls.pop().unwrap();
    assert!(call == Call::Complete && headers["x-amz-mp-object-size"] == "5242881");
}

#[tokio::test]
async fn a_proxy_may_drop_a_zero_length() {
    let server = S3::start(None).await;
    let dropped = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&dropped);
    let proxy = ServiceBuilder::new().layer(S3::layer()).map_request(move |mut request: Signed| {
        if request.headers().get("content-length").is_some_and(|length| length == "0") {
            request.headers_mut().remove("content-length");
            log.lock().unwrap().push(request.method().clone());
        }
        request
    });
    let uploader = Uploader::new(proxy.service(http_client())).with_part_size(PART as u64).unwrap();
    uploader.upload(server.url("key"), noise(PART + 1)).await.unwrap();
    assert_eq!(*dropped.lock().unwrap(), [Method::POST]);
}

#[tokio::test(start_paused = true)]
async fn the_message_names_the_header_or_the_setting_to_change() {
    let store = Store::new(|_, _| None);
    let refusing =
        |code, name| behind_gateway(layer("s3"), &store, move |_| Some(error(code, name)));
    for (name, is_named) in [("SignatureDoesNotMatch", true), ("AccessDenied", false)] {
        let upload =
            refusing(403, name).upload(URL, "data").header("x-amz-meta-by", "Müller".as_bytes());
        assert_eq!(upload.await.unwrap_err().to_string().contains("`x-amz-meta-by`"), is_named);
    }
    let upload = refusing(500, "").upload(URL, "data").header("x-amz-meta-by", "Müller");
    assert!(chain(&upload.await.unwrap_err()).contains("`x-amz-meta-by`"));
    // MinIO's code under Object Lock.
    let failure = refusing(400, "MissingContentMD5").upload(URL, "data").await.unwrap_err();
    assert!(failure.to_string().contains("`Upload::checksum`"), "{failure}");
}

/// The stack has no signer and every part is the same memory, so its gigabytes cost nothing.
#[tokio::test(start_paused = true)]
async fn a_store_with_a_limit_of_1000_parts_gets_no_more_or_the_setting_is_named() {
    let service = service_fn(async |request: Request<RequestBody>| {
        let is_beyond = request.uri().query().unwrap().starts_with("partNumber=1001&");
        let mut body = request.into_body();
        while body.frame().await.transpose()?.is_some() {}
        let text =
            "<CompleteMultipartUploadResult><UploadId>u</UploadId></CompleteMultipartUploadResult>";
        let taken = Response::builder().header("etag", "e").body(text.to_owned())?;
        Ok::<_, BoxError>(if is_beyond { error(400, "InvalidArgument") } else { taken })
    });
    let uploader = Uploader::new(service).with_part_size(PART as u64).unwrap();
    let part = noise(PART);
    let send = async |url: &str| {
        let mut writer =
            uploader.upload_writer(url).header("content-length", 1001 * PART).open()?;
        for _ in 0..1001 {
            writer.write_bytes(part.clone()).await?;
        }
        writer.finish().await
    };
    send("https://s3.fr-par.scw.cloud/bucket/key").await.unwrap();
    let failure = send("https://store.example/bucket/key").await.unwrap_err();
    assert!(failure.to_string().contains("`Uploader::with_part_size`"), "{failure}");
}
