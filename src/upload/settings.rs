use std::{sync::Arc, time::Duration};

use super::{
    limiter::Limiter,
    payload::ChunkSupport,
    source::{Buffers, PartSettings},
};
use crate::middleware::Transport;

/// What an [`Uploader`](super::Uploader) holds. Its clones share the `Arc`s.
#[derive(Clone)]
pub(super) struct UploaderSettings {
    pub(super) transport: Transport,
    pub(super) parts: PartSettings,
    /// `None` unless the user has set it.
    pub(super) attempts: Option<u32>,
    pub(super) stall_timeout: Duration,
    pub(super) retry_for: Duration,
    pub(super) request_limit: usize,
    pub(super) limiter: Arc<Limiter>,
    pub(super) buffers: Arc<Buffers>,
    pub(super) chunk_support: Arc<ChunkSupport>,
}

impl UploaderSettings {
    pub(super) fn new(transport: Transport) -> Self {
        Self {
            transport,
            parts: PartSettings { size: None, concurrency: None, memory_limit: 512 * 1024 * 1024 },
            attempts: None,
            stall_timeout: Duration::from_secs(60),
            retry_for: Duration::from_secs(5 * 60),
            request_limit: 64,
            limiter: Arc::default(),
            buffers: Arc::default(),
            chunk_support: Arc::default(),
        }
    }
}
