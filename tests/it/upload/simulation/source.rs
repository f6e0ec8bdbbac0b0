//! One upload, from any kind of source.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use tokio::io::AsyncWriteExt;
use tower_sigv4::{
    Checksum, FileBody, Payload, RequestBody, Upload, UploadError, Uploaded, Uploader,
};

use crate::support::{MIB, process::file_of};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    File,
    Bytes,
    Reader,
    Stream,
    Writer,
    WriterOfBytes,
}

pub const SOURCES: [Source; 6] = [
    Source::File,
    Source::Bytes,
    Source::Reader,
    Source::Stream,
    Source::Writer,
    Source::WriterOfBytes,
];

#[derive(Clone)]
pub struct Job {
    pub host: &'static str,
    pub path: String,
    pub source: Source,
    pub data: Bytes,
    pub payload: Payload,
    pub checksum: Option<Checksum>,
    pub resume: Option<String>,
    pub may_restart: bool,
    pub keeps_parts: bool,
    pub cancel_after: Option<std::time::Duration>,
    pub on_upload_id: Arc<dyn Fn(&str) + Send + Sync>,
    pub on_progress: Arc<dyn Fn(u64) + Send + Sync>,
    /// Hears how much of a stream or a writer's data the upload has taken.
    pub on_read: Arc<dyn Fn(usize) + Send + Sync>,
}

impl Job {
    pub fn new(path: &str, source: Source, data: Bytes) -> Self {
        Self {
            host: "store.example",
            path: path.to_owned(),
            source,
            data,
            payload: Payload::Unsigned,
            checksum: None,
            resume: None,
            may_restart: false,
            keeps_parts: false,
            cancel_after: None,
            on_upload_id: Arc::new(|_| ()),
            on_progress: Arc::new(|_| ()),
            on_read: Arc::new(|_| ()),
        }
    }

    pub async fn run(self, uploader: Uploader) -> Result<Uploaded, UploadError> {
        let url = format!("https://{}{}", self.host, self.path);
        let body = match self.source {
            Source::File => FileBody::open(file_of(&self.data).path()).await.unwrap().into(),
            Source::Bytes => self.data.clone().into(),
            Source::Reader => {
                RequestBody::from_reader(tokio_util::io::StreamReader::new(self.stream()))
            }
            Source::Stream => RequestBody::from_stream(self.stream()),
            Source::Writer | Source::WriterOfBytes => return self.write(uploader, &url).await,
        };
        self.with_options(uploader.upload(url, body)).await
    }

    async fn write(&self, uploader: Uploader, url: &str) -> Result<Uploaded, UploadError> {
        let mut writer = self.with_options(uploader.upload_writer(url)).open()?;
        for piece in self.pieces() {
            let len = piece.len();
            match self.source {
                Source::Writer => writer
                    .write_all(&piece)
                    .await
                    .map_err(|error| error.downcast::<UploadError>().unwrap())?,
                _ => writer.write_bytes(piece).await?,
            }
            (self.on_read)(len);
        }
        writer.finish().await
    }

    fn with_options<S>(&self, upload: Upload<S>) -> Upload<S> {
        let Self { on_upload_id, on_progress, .. } = self.clone();
        let mut upload = (upload.extension(self.payload))
            .on_upload_id(move |id| on_upload_id(id))
            .on_progress(move |bytes| on_progress(bytes));
        if let Some(checksum) = self.checksum {
            upload = upload.checksum(checksum);
        }
        if let Some(id) = &self.resume {
            upload =
                if self.may_restart { upload.resume_or_restart(id) } else { upload.resume(id) };
        }
        if let Some(time) = self.cancel_after {
            upload = upload.cancel_on(tokio::time::sleep(time));
        }
        if self.keeps_parts { upload.keep_parts() } else { upload }
    }

    fn stream(&self) -> impl stream::Stream<Item = std::io::Result<Bytes>> + use<> {
        let on_read = Arc::clone(&self.on_read);
        stream::iter(self.pieces().inspect(move |piece| on_read(piece.len())).map(Ok))
    }

    /// Large and small ones in turn.
    fn pieces(&self) -> impl Iterator<Item = Bytes> + use<> {
        let mut rest = self.data.clone();
        let sizes = [MIB / 2 + 1, 1000, 70_001].into_iter().cycle();
        sizes.map_while(move |size| (!rest.is_empty()).then(|| rest.split_to(size.min(rest.len()))))
    }
}
