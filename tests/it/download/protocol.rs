//! What a download sends, and how it takes each kind of response.

use std::time::Duration;

use bytes::Bytes;
use http::{Method, Request, Response};
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};
use tower_sigv4::{
    BoxError, Checksum, Downloader, ErrorKind, Payload, RequestBody, RetryLayer, SignedBody,
    Uploader,
};

use super::{PART, To, downloader, run, store::*};
use crate::support::{server::*, *};

type Signed = Request<SignedBody<RequestBody>>;

#[tokio::test]
async fn every_size_comes_back_through_both_clients_and_a_presigned_url() {
    let server = S3::start(None).await;
    let signing = S3::layer().with_payload(Payload::Chunked).with_checksum(Checksum::Crc32);
    let stack = ServiceBuilder::new().layer(RetryLayer::new()).layer(signing);
    for len in [0, 1, PART, 3 * PART + 1] {
        let (data, url) = (noise(len), server.url("a%20b"));
        Uploader::new(S3::layer().layer(http_client())).upload(&url, data.clone()).await.unwrap();
        let presigned = S3::layer().presign(&get(&url), MINUTE).await.unwrap();
        for (downloader, url) in [
            (Downloader::new(stack.service(http_client())), &*url),
            (Downloader::new(stack.service(reqwest_client())), &url),
            (Downloader::new(reqwest_client()), presigned.url()),
        ] {
            for to in [To::File, To::Stream] {
                let download =
                    downloader.clone().with_part_size(PART as u64).unwrap().download(url);
                assert!(tokio::spawn(run(download, to)).await.unwrap().unwrap().0 == data, "{len}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_small_object_takes_one_request() {
    for stored in
        [Stored::Plain, Stored::OnePut(Checksum::Crc64Nvme), Stored::OnePut(Checksum::Sha256)]
    {
        for to in [To::File, To::Stream] {
            let store = Store::healthy(&noise(PART), stored);
            let (_, verified_by) = run(downloader(&store).download(URL), to).await.unwrap();
            assert_eq!(verified_by.is_some(), stored != Stored::Plain);
            assert_eq!(store.state().requests.len(), 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_query_and_the_headers_go_on_every_request_and_a_condition_on_the_first() {
    let store = Store::healthy(&noise(3 * PART), Stored::Composite(Checksum::Crc32));
    let download = (downloader(&store).download(format!("{URL}?versionId=7")))
        .header("x-amz-request-payer", "requester")
        .header("x-amz-server-side-encryption-customer-key", "key")
        .header("if-none-match", "\"other\"");
    run(download, To::File).await.unwrap();
    let state = store.state();
    assert_eq!(state.requests.len(), 3 + 1 + 3);
    for (index, seen) in state.requests.iter().enumerate() {
        assert!(
            seen.query.starts_with("versionId=7") && seen.header("accept-encoding") == Some("gzip")
        );
        assert_eq!(seen.header("x-amz-request-payer"), Some("requester"));
        assert!(seen.headers["x-amz-server-side-encryption-customer-key"].is_sensitive());
        assert_eq!(seen.header("if-none-match").is_some(), index == 0);
        let etag = &*state.object.as_ref().unwrap().etag;
        assert_eq!(
            seen.header("if-match"),
            (index > 0 && seen.method == Method::GET).then_some(etag)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_presigned_url_gets_no_head_and_no_header_that_it_was_not_signed_for() {
    let store = Store::healthy(&noise(3 * PART), Stored::OnePut(Checksum::Crc32));
    let url = layer("s3").presign(&get(URL), MINUTE).await.unwrap().url().to_owned();
    assert_eq!(run(downloader(&store).download(url), To::File).await.unwrap().1, None);
    for seen in &store.state().requests {
        assert!(
            seen.method == Method::GET
                && seen.headers.keys().all(|name| !name.as_str().starts_with("x-amz"))
        );
    }
}

#[tokio::test]
async fn no_error_shows_a_presigned_urls_secrets() {
    let (closed, _socket) = closed_port();
    let url = format!("{closed}bucket/key?X-Amz-Security-Token=hush&X-Amz-Signature=hush");
    let download = Downloader::new(reqwest_client()).with_attempts(1).download(url);
    let shown = format!("{download:?}");
    let error = download.stream().await.unwrap_err();
    assert!(error.is_connect() && !format!("{shown} {error:?} {}", chain(&error)).contains("hush"));
}

#[tokio::test(start_paused = true)]
async fn a_body_that_is_cut_or_stalls_goes_on_from_its_last_byte() {
    let data = noise(3 * PART);
    for fault in [Fault::Cut(1000), Fault::EndEarly(1000), Fault::Stall(1000)] {
        for to in [To::File, To::Stream] {
            let store = Store::new(&data, Stored::OnePut(Checksum::Crc32), move |_, before| {
                (before < 20).then_some(fault)
            });
            assert!(run(downloader(&store).download(URL), to).await.unwrap().0 == data);
            assert_eq!(store.bytes_sent(), data.len(), "{fault:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_rest_of_a_straggling_range_is_asked_for_again() {
    let data = noise(12 * PART);
    for (fault, straggler) in [(Fault::Crawl, 0), (Fault::Crawl, 11), (Fault::NoResponse, 3)] {
        for to in [To::File, To::Stream] {
            let store = Store::new(&data, Stored::Plain, move |_, before| {
                (before == straggler).then_some(fault)
            });
            let download = downloader(&store)
                .download(URL)
                .expect_checksum(Checksum::Crc32, checksum(Checksum::Crc32, &data));
            assert!(run(download, to).await.unwrap().0 == data);
            assert!(store.now() < Duration::from_secs(1), "{fault:?}: {:?}", store.now());
            assert_eq!(store.bytes_sent(), data.len());
            assert_eq!(store.state().requests.len(), 13);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_range_that_is_answered_with_the_whole_object_is_never_written_at_its_offset() {
    let data = noise(4 * PART);
    for whole in [0..1, 2..3, 1..99, 0..99] {
        for to in [To::File, To::Stream] {
            let range = whole.clone();
            let store = Store::new(&data, Stored::Plain, move |_, before| {
                range.contains(&before).then_some(Fault::Whole)
            });
            assert!(
                run(downloader(&store).download(URL), to).await.unwrap().0 == data,
                "{whole:?}"
            );
            assert!(whole.start > 0 || store.state().requests.len() == 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_object_that_changes_is_an_error_of_its_own_kind() {
    let data = noise(4 * PART);
    let replacements = [Some(noise(5 * PART).slice(..4 * PART)), Some(noise(10)), None];
    for replacement in replacements {
        for (ignores_if_match, to) in [(false, To::File), (true, To::File), (true, To::Stream)] {
            let mut store = Store::healthy(&data, Stored::Plain);
            store.habits.ignores_if_match = ignores_if_match;
            let (watched, replacement) = (store.clone(), replacement.clone());
            let replace = move |bytes| {
                if bytes > PART as u64 {
                    watched.state().object =
                        replacement.as_ref().map(|data| Object::new(data, Stored::Plain));
                }
            };
            let download =
                downloader(&store).with_concurrency(1).download(URL).on_progress(replace);
            assert_eq!(kind(run(download, to).await), ErrorKind::ObjectChanged);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_range_of_the_object_can_be_asked_for() {
    let data = noise(4 * PART);
    let size = data.len();
    for ignores_range in [false, true] {
        let mut store = Store::healthy(&data, Stored::OnePut(Checksum::Crc32));
        store.habits.ignores_range = ignores_range;
        let download = |start: usize, end: usize| {
            downloader(&store).download(URL).range(start as u64..end as u64)
        };
        for (start, end) in
            [(0, 1), (5, 2 * PART + 9), (size - 1, size), (PART, 2 * size), (0, 2 * size)]
        {
            for to in [To::File, To::Stream] {
                let (bytes, verified_by) = run(download(start, end), to).await.unwrap();
                assert!(
                    bytes == data[start..end.min(size)] && verified_by.is_some() == (bytes == data)
                );
            }
        }
        let stream =
            downloader(&store).download(URL).range(5..=PART as u64 * 2).stream().await.unwrap();
        assert_eq!(stream.headers()["content-range"], "bytes 5-131072/262144");
        assert!(
            stream.headers()["content-length"] == "131068"
                && stream.headers()["x-amz-meta-a"] == "b"
        );

        let past_the_end = if ignores_range { ErrorKind::InvalidRange } else { ErrorKind::Refused };
        assert_eq!(kind(download(size, size + 1).stream().await), past_the_end);
        assert_eq!(kind(download(5, 5).stream().await), ErrorKind::InvalidRange);
    }
}

#[tokio::test(start_paused = true)]
async fn what_cannot_work_is_a_clear_error() {
    let store = Store::healthy(&noise(9), Stored::Plain);
    let download = |url: &str| downloader(&store).download(url);
    for (download, cause) in [
        (download("bucket/key"), "a scheme"),
        (download("https://s3.amazonaws.com/bucket/"), "a key"),
        (download(&format!("{URL}?partNumber=1")), "`Download::range`"),
        (download(URL).header("range", "bytes=0-1"), "`Download::range`"),
        (download(URL).header("if-range", "\"e\""), "`if-range`"),
        (download(URL).header("a", "\n"), "`a`"),
        (download(URL).expect_checksum(Checksum::Sha256, "AAAAAA=="), "not a sha256 in base64"),
    ] {
        assert!(chain(&run(download, To::File).await.unwrap_err()).contains(cause), "{cause}");
    }
    assert!(store.state().requests.is_empty());

    store.state().object = None;
    let error = run(download(URL), To::File).await.unwrap_err();
    assert!(error.to_string().contains("NoSuchKey") && error.refusal().unwrap().status() == 404);
}

/// A downloader whose responses from `store` pass through `change`, which also gets the request's head.
fn behind_proxy(
    store: &Store,
    change: impl Fn(&http::HeaderMap, &mut Response<RequestBody>) + Clone + Send + 'static,
) -> Downloader {
    let store = store.service();
    let proxy = service_fn(move |request: Signed| {
        let (store, change, headers) = (store.clone(), change.clone(), request.headers().clone());
        async move {
            let mut response = store.oneshot(request).await?;
            change(&headers, &mut response);
            Ok::<_, BoxError>(response)
        }
    });
    Downloader::new(layer("s3").layer(proxy)).with_part_size(PART as u64).unwrap()
}

#[tokio::test(start_paused = true)]
async fn what_a_proxy_makes_up_is_not_taken_for_the_object() {
    let data = noise(2 * PART);
    let mut store = Store::new(&data, Stored::Plain, |seen, before| {
        (seen.method == Method::GET && before == 2).then_some(Fault::EndEarly(1000))
    });
    store.habits.ignores_range = true;

    // With no length, only `HEAD` can show that a body has ended early.
    let unsized_get = behind_proxy(&store, |request, response| {
        if request.contains_key("range") {
            response.headers_mut().remove("content-length");
        }
    });
    assert!(run(unsized_get.download(URL), To::File).await.unwrap().0 == data);

    let compressing = behind_proxy(&store, |request, response| {
        if request["accept-encoding"] == "gzip" {
            let gzip =
                Response::builder().header("content-encoding", "gzip").header("etag", "W/\"e\"");
            *response = gzip.body("compressed".into()).unwrap();
        }
    });
    assert!(run(compressing.download(URL), To::File).await.unwrap().0 == data);

    let portal = behind_proxy(&store, |_, response| {
        *response =
            Response::builder().header("content-type", "text/html").body("<html/>".into()).unwrap();
    });
    assert!(chain(&run(portal.download(URL), To::File).await.unwrap_err()).contains("web page"));

    let empty = behind_proxy(&store, |_, response| *response = Response::new(RequestBody::empty()));
    assert_eq!(kind(run(empty.download(URL), To::File).await), ErrorKind::InvalidResponse);

    store.habits.ignores_range = false;
    let anonymous = behind_proxy(&store, |_, response| drop(response.headers_mut().remove("etag")));
    assert!(chain(&run(anonymous.download(URL), To::File).await.unwrap_err()).contains("no ETag"));
}

#[tokio::test(start_paused = true)]
async fn a_store_that_sends_too_much_or_declares_an_absurd_size_is_an_error() {
    for to in [To::File, To::Stream] {
        for len in [9, 2 * PART] {
            let store = Store::new(&noise(len), Stored::Plain, |_, _| Some(Fault::Overrun));
            let error = run(downloader(&store).download(URL), to).await.unwrap_err();
            assert!(error.to_string().contains("more than it declared"), "{error:?}");
        }
        let absurd = behind_proxy(&Store::healthy(&noise(PART), Stored::Plain), |_, response| {
            let range = format!("bytes 0-{}/{}", PART - 1, u64::MAX);
            response.headers_mut().insert("content-range", range.parse().unwrap());
        });
        assert_eq!(kind(run(absurd.download(URL), to).await), ErrorKind::ObjectChanged);
    }
}

#[tokio::test]
async fn an_object_that_is_stored_compressed_is_not_unpacked() {
    let stored = Bytes::from_static(b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x03\0\0\0\0\0\0\0\0\0");
    // As R2 and Google Cloud Storage do.
    let unpacking = behind_proxy(&Store::healthy(&stored, Stored::Plain), |request, response| {
        if request["accept-encoding"] == "gzip" {
            response.headers_mut().insert("content-encoding", "gzip".parse().unwrap());
        } else {
            *response = Response::new(RequestBody::empty());
        }
    });
    assert_eq!(run(unpacking.download(URL), To::Stream).await.unwrap().0, stored);
}

#[tokio::test(start_paused = true)]
async fn a_download_runs_in_its_callers_span_and_its_events_name_the_object_and_the_range() {
    use tracing::Instrument;

    for to in [To::File, To::Stream] {
        let log = Log::start();
        let store = Store::new(&noise(2 * PART), Stored::Plain, |seen, before| {
            (before < 3 && seen.header("range") == Some("bytes=65536-131071"))
                .then_some(Fault::NoConnection)
        });
        run(downloader(&store).download(URL), to)
            .instrument(tracing::info_span!("restore"))
            .await
            .unwrap();
        let text = log.text();
        let line = text.lines().find(|line| line.contains("waiting for the store")).unwrap();
        assert!(
            line.contains("restore:") && line.contains(r#"chunkObject.txt" range=65536..131072"#),
            "{line}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_range_with_the_status_200_or_in_gzip_is_not_taken_for_more_than_it_is() {
    let data = noise(3 * PART);
    let store = Store::healthy(&data, Stored::Plain);
    let all_200 = behind_proxy(&store, |_, response| *response.status_mut() = http::StatusCode::OK);
    assert!(run(all_200.download(URL), To::File).await.unwrap().0 == data);

    for range in ["bytes=0-", "bytes=65536-"] {
        let compressing = behind_proxy(&store, move |request, response| {
            let is_target = request
                .get("range")
                .is_some_and(|asked| asked.as_bytes().starts_with(range.as_bytes()));
            if is_target && request["accept-encoding"] == "gzip" {
                response.headers_mut().remove("content-length");
                response.headers_mut().insert("content-encoding", "gzip".parse().unwrap());
                *response.body_mut() = RequestBody::from_reader(&b"compressed"[..]);
            }
        });
        assert!(run(compressing.download(URL), To::File).await.unwrap().0 == data, "{range}");
    }
}
