//! A source that fails.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};
use tower::Layer;
use tower_sigv4::{ErrorKind, Refusal, RequestBody, Uploader};

use crate::support::{store::*, *};

const PART: usize = 5 * MIB;

fn uploader(store: &Store) -> Uploader {
    Uploader::new(layer("s3").layer(store.service())).with_part_size(PART as u64).unwrap()
}

/// Gives `len` bytes, and a second later what `end` does.
fn ending_in(len: usize, end: fn() -> Result<Bytes, Refusal>) -> RequestBody {
    let end = stream::once(async move {
        sleep(Duration::from_secs(1)).await;
        end()
    });
    RequestBody::from_stream(stream::iter([Ok(noise(len))]).chain(end))
}

#[tokio::test(start_paused = true)]
async fn a_refusal_that_the_source_met_is_not_the_stores() {
    let not_found = || {
        let (head, ()) = http::Response::builder().status(404).body(()).unwrap().into_parts();
        Err(Refusal::from_parts(&head, b"<Error><Code>NoSuchKey</Code></Error>"))
    };
    let store = Store::new(|_, _| None);
    let upload = uploader(&store).upload(URL, ending_in(3 * PART, not_found));
    let error = upload.keep_parts().await.unwrap_err();
    assert!(error.refusal().is_none() && chain(&error).contains("NoSuchKey"), "{error:?}");
    assert!(store.state.lock().unwrap().open.contains_key(error.upload_id().unwrap()));
    assert_eq!(kind(Err::<(), _>(error)), ErrorKind::BodyFailed);
}

#[tokio::test(start_paused = true)]
async fn a_panic_is_an_error_and_the_abort_waits_for_the_parts_that_have_left() {
    for len in [0, MIB, PART, 3 * PART] {
        let store =
            Store::new(|call, _| matches!(call, Call::Part(_)).then_some(Fault::StallAnswer));
        let source = ending_in(len, || std::panic::resume_unwind(Box::new(())));
        let began = Instant::now();
        assert_eq!(kind(uploader(&store).upload(URL, source).await), ErrorKind::BodyFailed);
        let has_waited = began.elapsed() >= Duration::from_secs(6);
        assert!(store.is_untouched() && has_waited == (len > PART), "{len}");
    }
}
