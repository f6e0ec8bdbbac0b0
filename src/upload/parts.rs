//! `UploadPart` for every part that the store lacks, each in a task of its own.

use std::sync::Arc;

use super::{
    checksum::DataChecksum,
    multipart::{ChecksumType, MultipartUpload},
    probe::PartProbe,
    resume::{self, ListedPart, Listing},
    send::{S3Request, send_with_probe},
    source::{Data, Source},
    stored::{StoredPart, StoredParts},
};
use crate::{
    runtime::{self, JoinError, JoinSet},
    transfer::{Cause, catch_panic, panicked},
};

pub(super) type IdListener = Box<dyn FnOnce(&str) + Send>;

/// The tasks that send an upload's parts. Dropping it drops them.
struct PartTasks {
    upload: Arc<MultipartUpload>,
    tasks: JoinSet<Option<StoredPart>>,
    stored: Vec<StoredPart>,
}

/// Returns once no part is in flight. `listing` is empty unless the upload is resumed.
pub(super) async fn send_all(
    upload: &Arc<MultipartUpload>,
    source: &mut Source,
    listing: Listing,
    id_listener: Option<IdListener>,
) -> Result<StoredParts, Cause> {
    if let Some(listener) = id_listener {
        // A panic is an error, so that the upload is still aborted.
        catch_panic(async { listener(&upload.id) }).await.ok_or_else(panicked)?;
    }

    let upload: Arc<MultipartUpload> = Arc::clone(upload);
    let mut parts = PartTasks { upload, tasks: JoinSet::new(), stored: Vec::new() };
    if let Err(cause) = parts.spawn_all(source, listing).await {
        parts.upload.session.stop.fail(cause);
    }
    while let Some(ended) = parts.tasks.join_next().await {
        parts.collect(ended);
    }
    let PartTasks { upload, stored, .. } = parts;
    upload.session.stop.check()?;
    let full_object = upload.checksum.filter(|_| upload.checksum_type == ChecksumType::FullObject);
    // Joining 10,000 CRCs takes seconds.
    let joined = runtime::spawn_blocking(move || StoredParts::new(stored, full_object));
    Ok(joined.await.map_err(|_| panicked())?)
}

impl PartTasks {
    async fn spawn_all(&mut self, source: &mut Source, mut listing: Listing) -> Result<(), Cause> {
        for number in 1.. {
            let Some(data) = self.upload.session.stop.guard(source.next_part()).await? else {
                break;
            };
            if self.tasks.len() == source.concurrency
                && let Some(ended) = self.tasks.join_next().await
            {
                self.collect(ended);
            }
            let upload = Arc::clone(&self.upload);
            let listed = listing.take(number);
            self.tasks.spawn(async move {
                let stored = store_part(&upload, number, data, listed).await;
                stored.map_err(|cause| upload.session.stop.fail(cause)).ok()
            });
        }
        Ok(())
    }

    fn collect(&mut self, ended: Result<Option<StoredPart>, JoinError>) {
        match ended {
            Ok(part) => self.stored.extend(part),
            Err(_) => self.upload.session.stop.fail(panicked().into()),
        }
    }
}

/// Skips the part if what is `listed` under its number is provably the same, and else sends it.
async fn store_part(
    upload: &MultipartUpload,
    number: u32,
    data: Data,
    listed: Vec<ListedPart>,
) -> Result<StoredPart, Cause> {
    let session = &upload.session;
    match session.stop.guard(resume::prove(&data, listed, upload.checksum)).await? {
        Some(part) => {
            session.progress.add(part.len);
            session.note_success();
            Ok(part)
        }
        None => upload_part(upload, number, data).await,
    }
}

async fn upload_part(
    upload: &MultipartUpload,
    number: u32,
    data: Data,
) -> Result<StoredPart, Cause> {
    let len = data.len();
    let request = S3Request::upload_part(&upload.id, number, data, upload.checksum);
    let mut probe = PartProbe::new(upload, number);
    let response = send_with_probe(&upload.session, &request, &mut probe)
        .await
        .map_err(|failed| failed.cause)?;
    let etag: &str = response.header("etag").unwrap_or_default();
    upload.session.require_signing_layer(upload.checksum, &response.report)?;
    let checksum = DataChecksum::verify(&response.report, &response.headers)?;
    Ok(StoredPart { number, len, etag: etag.to_owned(), checksum })
}
