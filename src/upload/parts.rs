//! Sending the parts, each in a task of its own.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use bytes::Bytes;
use tokio::{
    task::{JoinError, JoinSet, spawn_blocking},
    time::Instant,
};

use super::{
    checksum::Sent,
    error::Cause,
    headers::Call,
    multipart::Multipart,
    session::{Answer, Failure, Tries},
    source::{Data, Parts},
    stored::{Part, Stored},
    window::{Pace, Window},
};
use crate::error::{Error, ErrorKind};

/// Returns once no part is under way.
pub(super) async fn send_all(upload: Arc<Multipart>, mut source: Parts) -> Result<Stored, Cause> {
    let (stop, concurrency) = (&upload.session.stop, source.concurrency(&upload.session.settings));
    let window = Arc::new(Window::new());
    let (mut tasks, mut stored) = (JoinSet::new(), Vec::new());
    let mut collect = |ended: Result<Option<Part>, JoinError>| match ended {
        Ok(part) => stored.extend(part),
        Err(_) => stop.fail(panicked().into()),
    };
    for number in 1.. {
        let data = match stop.guard(source.next()).await {
            Ok(Ok(Some(data))) => data,
            Ok(Ok(None)) | Err(_) => break,
            Ok(Err(error)) => {
                stop.fail(error.into());
                break;
            }
        };
        if tasks.len() == concurrency {
            tasks.join_next().await.map(&mut collect);
        }
        let (upload, window) = (Arc::clone(&upload), Arc::clone(&window));
        tasks.spawn(async move {
            send(&upload, &window, number, data)
                .await
                .map_err(|cause| upload.session.stop.fail(cause))
                .ok()
        });
    }
    while let Some(ended) = tasks.join_next().await {
        collect(ended);
    }
    stop.check()?;
    // Joining 10,000 CRCs takes seconds.
    let checksum = upload.checksum;
    Ok(spawn_blocking(move || Stored::new(stored, checksum)).await.map_err(|_| panicked())?)
}

pub(super) fn panicked() -> Error {
    Error::new(ErrorKind::BodyFailed, "the source, the progress listener or the client panicked")
}

async fn send(upload: &Multipart, window: &Window, number: u32, data: Data) -> Result<Part, Cause> {
    let (session, mut tries) = (&upload.session, Tries::default());
    // What the store said to a part too small for it to hang up on.
    let mut heard = None;
    let answer = loop {
        session.stop.guard(window.enter()).await?;
        let began = Instant::now();
        let result = attempt(upload, number, &data).await;
        window.leave(match &result {
            Ok(_) if began.elapsed() < session.settings.stall_timeout => Pace::Quick,
            Err(failure) if failure.cause.is(ErrorKind::Timeout) => Pace::Stalled,
            _ => Pace::Other,
        });
        let mut failure = match result {
            Ok(answer) => break answer,
            Err(failure) => failure,
        };
        if session.suspects_refusal(&mut tries, &failure) {
            // If the store takes this, the next attempt replaces it.
            let probe = Data::of(Bytes::from_static(&[0]));
            probe.furthest.store(1, Relaxed);
            if let Err(refused @ Failure { cause: Cause::Refused(_), .. }) =
                attempt(upload, number, &probe).await
            {
                heard = Some(refused.cause.clone());
                failure = refused;
            }
        }
        if let Err(cause) = session.stop.guard(session.back_off(&mut tries, failure)).await? {
            return Err(heard.filter(|_| cause.is(ErrorKind::Transport)).unwrap_or(cause));
        }
    };
    let etag = answer
        .header("etag")
        .ok_or_else(|| Error::new(ErrorKind::InvalidResponse, "the store gave a part no ETag"))?;
    Ok(Part { number, len: data.len(), etag: etag.to_owned(), checksum: Sent::of(&answer)? })
}

async fn attempt(upload: &Multipart, number: u32, data: &Data) -> Result<Answer, Failure> {
    let request =
        upload.session.request(Call::Part, &format!("?partNumber={number}&{}", upload.query))?;
    upload.session.put(request, data, upload.checksum).await
}
