//! What all of one upload's requests share.

use std::sync::{Arc, Once};

use http::{Extensions, Uri};

use super::{
    headers::Headers, payload::ChunkSupport, settings::UploaderSettings, source::SharedBlocks,
};
use crate::{
    error::{Error, ErrorKind},
    host::Store,
    middleware::SigningReport,
    sign::Checksum,
    transfer::{Progress, RequestOptions, Transfer, parse_object_url},
};

pub(super) struct Session {
    pub(super) transfer: Transfer,
    pub(super) blocks: Arc<SharedBlocks>,
    pub(super) chunk_support: Arc<ChunkSupport>,
    pub(super) url: Uri,
    pub(super) store: Store,
    pub(super) headers: Headers,
    pub(super) extensions: Extensions,
    /// The checksum that this upload asked for, whatever the layer's.
    pub(super) checksum: Option<Checksum>,
    unchecked_warning: Once,
}

impl Session {
    pub(super) fn new(
        settings: UploaderSettings,
        url: &str,
        options: RequestOptions,
        progress: Progress,
    ) -> Result<Self, Error> {
        let url: Uri = parse_object_url(url)?;
        if url.query().is_some() {
            let message = "an upload's URL must have no query; see `escape_object_key`";
            return Err(Error::new(ErrorKind::InvalidRequest, message));
        }
        let (headers, mut extensions) = options.into_parts()?;
        Ok(Self {
            transfer: Transfer::new(settings.transfer, &url, progress),
            blocks: settings.blocks,
            chunk_support: settings.chunk_support,
            store: Store::at(url.host().unwrap_or_default()),
            url,
            headers: Headers::new(headers)?,
            checksum: extensions.remove(),
            extensions,
            unchecked_warning: Once::new(),
        })
    }

    /// The signing layer computes the checksums, so its `report` must come back. Without that, one
    /// that was `asked` for is an error, and one that the layer adds by itself is not known of.
    pub(super) fn require_signing_layer(
        &self,
        asked: Option<Checksum>,
        report: &SigningReport,
    ) -> Result<(), Error> {
        const WHY: &str =
            "the stack has no `SigV4Layer`, or a layer above it drops a request's extensions";
        if report.signer().is_some() {
            return Ok(());
        }
        if let Some(algorithm) = asked {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("no {algorithm} was sent: {WHY}"),
            ));
        }
        self.unchecked_warning
            .call_once(|| tracing::warn!("no checksum of this upload is checked: {WHY}"));
        Ok(())
    }
}
