//! Agreeing with the uploader on the checksum of an upload.

use http::Request;

use super::{
    extensions::{SigningReport, UploaderRequest},
    plan::PayloadSettings,
    scope::{host_of, is_r2},
};
use crate::{
    error::{Error, ErrorKind},
    sign::Checksum,
};

/// Only the uploader knows that parts will follow, and only the layer knows its own checksum.
pub(super) fn agree_on_upload_checksum<B>(
    request: &mut Request<B>,
    report: &SigningReport,
    settings: &PayloadSettings,
) -> Result<(), Error> {
    let checksum = match request.extensions().get() {
        None => None,
        Some(&UploaderRequest::CreateMultipartUpload(asked)) => {
            let checksum = asked.or(settings.checksum);
            checksum.map_or(Ok(()), |checksum| declare_checksum(request, checksum))?;
            checksum
        }
        Some(_) => settings.checksum,
    };
    if let Some(checksum) = checksum {
        report.upload_checksum.get_or_init(|| checksum);
    }
    Ok(())
}

/// Tells the store, in `CreateMultipartUpload`, which checksum the parts will have.
fn declare_checksum<B>(request: &mut Request<B>, checksum: Checksum) -> Result<(), Error> {
    let r2_lacks_it = match checksum {
        Checksum::Crc32 | Checksum::Crc32c => true,
        Checksum::Crc64Nvme | Checksum::Sha1 | Checksum::Sha256 | Checksum::Sha512 => false,
    };
    if r2_lacks_it && is_r2(host_of(request)) {
        let message = format!(
            "Cloudflare R2 has no {checksum} of a whole object in parts; use `Checksum::Crc64Nvme`"
        );
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    checksum.declare(request.headers_mut())
}
