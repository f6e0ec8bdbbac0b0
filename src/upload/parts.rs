//! `UploadPart` for every part that the store lacks, each in a task of its own.

use std::sync::Arc;

use tracing::Instrument;

use super::{
    checksum::DataChecksum,
    multipart::{ChecksumType, MultipartUpload},
    probe::PartProbe,
    resume::{self, ListedPart, Listing},
    send::{S3Request, send_with_probe},
    source::{Data, Source},
    stored::{StoredPart, StoredParts},
    stragglers::Stragglers,
};
use crate::{
    runtime::{self, JoinError, JoinSet},
    transfer::{Cause, catch_panic, panicked},
};

pub(super) type IdListener = Box<dyn FnOnce(&str) + Send>;

/// The tasks that send an upload's parts. Dropping it drops them.
struct PartTasks {
    upload: Arc<MultipartUpload>,
    stragglers: Arc<Stragglers>,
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
    let mut parts =
        PartTasks { upload, stragglers: Arc::default(), tasks: JoinSet::new(), stored: Vec::new() };
    if let Err(cause) = parts.spawn_all(source, listing).await {
        parts.upload.session.transfer.cancellation.fail(cause);
    }
    while let Some(ended) = parts.tasks.join_next().await {
        parts.collect(ended);
    }
    let PartTasks { upload, stored, .. } = parts;
    upload.session.transfer.cancellation.check()?;
    let full_object = upload.checksum.filter(|_| upload.checksum_type == ChecksumType::FullObject);
    // Joining 10,000 CRCs takes seconds.
    let joined = runtime::spawn_blocking(move || StoredParts::new(stored, full_object));
    Ok(joined.await.map_err(|_| panicked())?)
}

impl PartTasks {
    async fn spawn_all(&mut self, source: &mut Source, mut listing: Listing) -> Result<(), Cause> {
        for number in 1.. {
            let Some(data) =
                self.upload.session.transfer.cancellation.guard(source.next_part()).await?
            else {
                break;
            };
            if self.tasks.len() == source.concurrency
                && let Some(ended) = self.tasks.join_next().await
            {
                self.collect(ended);
            }
            let upload = Arc::clone(&self.upload);
            let stragglers = Arc::clone(&self.stragglers);
            let listed = listing.take(number);
            let task = async move {
                let stored = store_part(&upload, number, data, listed, stragglers).await;
                stored.map_err(|cause| upload.session.transfer.cancellation.fail(cause)).ok()
            };
            self.tasks.spawn(task.in_current_span());
        }
        Ok(())
    }

    fn collect(&mut self, ended: Result<Option<StoredPart>, JoinError>) {
        match ended {
            Ok(part) => self.stored.extend(part),
            Err(_) => self.upload.session.transfer.cancellation.fail(panicked().into()),
        }
    }
}

/// Skips the part if what is `listed` under its number is provably the same, and else sends it.
async fn store_part(
    upload: &MultipartUpload,
    number: u32,
    data: Data,
    listed: Vec<ListedPart>,
    stragglers: Arc<Stragglers>,
) -> Result<StoredPart, Cause> {
    let session = &upload.session;
    match session.transfer.cancellation.guard(resume::prove(&data, listed, upload.checksum)).await?
    {
        Some(part) => {
            session.transfer.progress.add(part.len);
            session.transfer.note_success();
            Ok(part)
        }
        None => upload_part(upload, number, data, stragglers).await,
    }
}

async fn upload_part(
    upload: &MultipartUpload,
    number: u32,
    data: Data,
    stragglers: Arc<Stragglers>,
) -> Result<StoredPart, Cause> {
    let len = data.len();
    let mut request = S3Request::upload_part(&upload.id, number, data.clone(), upload.checksum);
    request.stragglers = Some(Arc::clone(&stragglers));
    let mut probe = PartProbe::new(upload, number);
    let response = send_with_probe(&upload.session, &request, &mut probe)
        .await
        .map_err(|failed| failed.cause)?;
    let etag: &str = response.header("etag").unwrap_or_default();
    upload.session.require_signing_layer(upload.checksum, &response.report)?;
    let checksum = DataChecksum::verify(&response.report, &response.headers)?;
    stragglers.note_stored(&data, etag).await;
    Ok(StoredPart { number, len, etag: etag.to_owned(), checksum })
}
