use std::sync::Arc;

use super::{payload::ChunkSupport, source::SharedBlocks};
use crate::{middleware::Transport, transfer::Settings};

/// What an [`Uploader`](super::Uploader) holds. Its clones share the `Arc`s.
#[derive(Clone)]
pub(super) struct UploaderSettings {
    pub(super) transfer: Settings,
    pub(super) blocks: Arc<SharedBlocks>,
    pub(super) chunk_support: Arc<ChunkSupport>,
}

impl UploaderSettings {
    pub(super) fn new(transport: Transport) -> Self {
        let transfer = Settings::new(transport);
        Self { transfer, blocks: Arc::default(), chunk_support: Arc::default() }
    }
}
