//! An object in one `PutObject`.

use std::sync::Arc;

use super::{
    checksum::DataChecksum,
    error::UploadError,
    probe::PutProbe,
    send::{S3Request, send, send_with_probe},
    session::Session,
    source::Data,
    uploaded::Uploaded,
};
use crate::transfer::Effect;

/// A body up to this size has left before a store can refuse it and hang up.
const SENT_AT_ONCE: u64 = 16 * 1024;

pub(super) async fn put_object(
    session: &Arc<Session>,
    data: Data,
) -> Result<Uploaded, UploadError> {
    let size = data.len();
    let request = S3Request::put_object(data, session.checksum);
    let mut probe = PutProbe::new(session);
    let sent = if size > SENT_AT_ONCE {
        send_with_probe(session, &request, &mut probe).await
    } else {
        send(session, &request).await
    };
    let response = match sent {
        Ok(response) => response,
        Err(failed) if failed.effect == Effect::Nothing => {
            return Err(probe.add_left_open(failed.into_error()));
        }
        Err(failed) => return Err(probe.add_left_open(failed.into_error().possibly_stored())),
    };
    probe.clean_up().await;
    let checksum = session
        .require_signing_layer(session.checksum, &response.report)
        .and_then(|()| DataChecksum::verify(&response.report, &response.headers))
        .map_err(|error| UploadError::from(error).possibly_stored())?;
    Ok(Uploaded::new(&response.headers, size, checksum.map(|sent| (sent.algorithm, sent.ours))))
}
