//! S3's multipart upload: begin, send the parts, then complete or abort.

use futures_util::{StreamExt, TryStreamExt};
use http::Method;
use tower_sigv4::{BoxError, escape_object_key};

use crate::{
    common,
    interrupt::Interrupt,
    parts::{Data, Parts},
    store::Store,
};

const PARTS_AT_ONCE: usize = 4;

pub async fn upload(store: &Store, parts: Parts, interrupt: &Interrupt) -> Result<(), BoxError> {
    // Ctrl-C waits for this, because only its answer names the upload to abort.
    let id = begin(store).await?;
    let result = interrupt.guard(send_and_complete(store, &id, parts)).await;
    if result.is_err() {
        let abort = store.request(Method::DELETE, &format!("?uploadId={id}"));
        if let Err(error) = store.send(abort, String::new()).await {
            eprintln!("could not abort the multipart upload {id}, so its parts may be left behind");
            common::report(Err(error));
        }
    }
    result
}

/// Returns the upload's ID, escaped for a query.
async fn begin(store: &Store) -> Result<String, BoxError> {
    let mut request = store.request(Method::POST, "?uploads");
    if let Some(checksum) = store.checksum {
        request = request.header("x-amz-checksum-algorithm", checksum.to_string().to_uppercase());
    }
    let answer = store.send(request, String::new()).await?;
    let id = answer.split_once("<UploadId>").and_then(|(_, rest)| rest.split_once("</UploadId>"));
    Ok(escape_object_key(id.ok_or_else(|| format!("the server began no upload: {answer}"))?.0))
}

async fn send_and_complete(store: &Store, id: &str, parts: Parts) -> Result<(), BoxError> {
    let mut sent: Vec<(usize, String)> = parts
        .enumerate()
        .map(|(index, data)| async move {
            Ok::<_, BoxError>((index, send_part(store, id, index + 1, data?).await?))
        })
        .buffer_unordered(PARTS_AT_ONCE)
        .try_collect()
        .await?;
    sent.sort_unstable();

    let parts: String = sent.into_iter().map(|(_, part)| part).collect();
    let request = store.request(Method::POST, &format!("?uploadId={id}"));
    let answer = store
        .send(request, format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>"))
        .await?;
    if !answer.contains("<CompleteMultipartUploadResult") {
        return Err(format!("the server did not confirm the upload: {answer}").into());
    }
    Ok(())
}

/// Returns the part's entry for the request that completes the upload.
async fn send_part(store: &Store, id: &str, number: usize, data: Data) -> Result<String, BoxError> {
    let response = store.put(&format!("?partNumber={number}&uploadId={id}"), data).await?;
    let etag = response.headers().get("etag").ok_or("the server gave a part no ETag")?.to_str()?;
    let mut entry = format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag>");
    if let Some(checksum) = store.checksum
        && let Some(value) = response.headers().get(checksum.header_name())
    {
        let name = checksum.to_string().to_uppercase();
        entry += &format!("<Checksum{name}>{}</Checksum{name}>", value.to_str()?);
    }
    Ok(entry + "</Part>")
}
