//! Whether a slow part may be sent twice at the same time.
//!
//! Either copy may be the one that the store keeps, so both must get the same ETag, or the completion
//! could name the wrong one. That holds only where an ETag is the data's MD5, which it is not under
//! SSE-KMS or SSE-C, in a directory bucket, or on some other stores. Headers do not always tell, so
//! one stored part is hashed to see.

use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::OnceCell;

use super::{resume::has_md5, source::Data};
use crate::transfer::Siblings;

#[derive(Default)]
pub(super) struct Stragglers {
    pub(super) siblings: Siblings,
    /// A stored part and its ETag, until they have been compared.
    sample: Mutex<Option<(Data, String)>>,
    has_md5_etags: OnceCell<bool>,
}

impl Stragglers {
    pub(super) async fn note_stored(&self, data: &Data, etag: &str) {
        if self.has_md5_etags.initialized() || self.sample().is_some() {
            return;
        }
        *self.sample() = Some((data.clone(), etag.to_owned()));
        // A file can be read again if a straggler ever comes, but a stream's part holds memory.
        if data.holds_memory() {
            self.are_copies_alike().await;
        }
    }

    pub(super) async fn are_copies_alike(&self) -> bool {
        let compare = || async {
            let (data, etag) = self.sample().clone().ok_or(())?;
            Ok::<bool, ()>(has_md5(&data, etag).await)
        };
        let Ok(&are_alike) = self.has_md5_etags.get_or_try_init(compare).await else {
            return false;
        };
        self.sample().take();
        are_alike
    }

    fn sample(&self) -> MutexGuard<'_, Option<(Data, String)>> {
        self.sample.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
