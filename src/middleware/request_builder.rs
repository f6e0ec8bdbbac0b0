use reqwest::{Body, RequestBuilder};

use super::reqwest::{from_http, into_http, unusable};
#[cfg(feature = "fs")]
use crate::body::FileBody;
use crate::error::Error;

/// What reqwest's `RequestBuilder` lacks: extensions, and a file that a retry can send again.
///
/// ```
/// use tower_sigv4::{Checksum, Error, FileBody, RequestBuilderExt};
///
/// fn put(http: &reqwest::Client, url: &str, file: FileBody) -> Result<reqwest::RequestBuilder, Error> {
///     http.put(url).file(file)?.extension(Checksum::Crc64Nvme)
/// }
/// ```
pub trait RequestBuilderExt: Builder {
    /// Adds a setting for this one request, such as a [`Payload`](crate::Payload).
    ///
    /// # Errors
    ///
    /// [`InvalidRequest`](crate::ErrorKind::InvalidRequest) if the builder already holds an error,
    /// such as a bad URL.
    fn extension<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error> {
        self.insert(value)
    }

    /// Sets a file as the body. Given to reqwest's own `body`, it could be sent only once.
    ///
    /// A body that is set afterwards takes its place.
    ///
    /// # Errors
    ///
    /// As for [`extension`](Self::extension).
    #[cfg(feature = "fs")]
    fn file(self, file: FileBody) -> Result<Self, Error> {
        #[cfg(feature = "retry")]
        return attached::attach(self, file);
        #[cfg(not(feature = "retry"))]
        Ok(self.set_body(file.into()))
    }
}

impl RequestBuilderExt for RequestBuilder {}

/// Public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait Builder: Sized {
    fn set_body(self, body: Body) -> Self;
    fn insert<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error>;
}

impl Builder for RequestBuilder {
    fn set_body(self, body: Body) -> Self {
        self.body(body)
    }

    fn insert<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error> {
        let (client, request) = self.build_split();
        let mut request = into_http(request.map_err(unusable)?)?;
        request.extensions_mut().insert(value);
        Ok(Self::from_parts(client, from_http(request)?))
    }
}

/// reqwest's `Body` does not give back what it wraps, so a retry needs the file from elsewhere.
#[cfg(all(feature = "fs", feature = "retry"))]
mod attached {
    use std::{
        pin::Pin,
        sync::{
            Arc,
            atomic::{AtomicBool, Ordering::Relaxed},
        },
        task::{Context, Poll},
    };

    use bytes::Bytes;
    use http::Extensions;
    use http_body::{Body, Frame, SizeHint};

    use super::{Builder, Error, FileBody};

    /// A request's body and, as a clone, an extension of that request.
    ///
    /// `RequestBuilderExt::file` inserts it, and the retry layer reads it. If it is dropped, the
    /// body is sent once.
    #[derive(Clone)]
    struct AttachedFile {
        file: FileBody,
        was_measured: Arc<AtomicBool>,
    }

    pub(super) fn attach<B: Builder>(builder: B, file: FileBody) -> Result<B, Error> {
        let attached = AttachedFile { file, was_measured: Arc::default() };
        let extension = attached.clone();
        builder.set_body(reqwest::Body::wrap(attached)).insert(extension)
    }

    impl FileBody {
        /// Makes the body of a request that has these `extensions`.
        #[cfg(feature = "config")]
        pub(crate) fn attach(self, extensions: &mut Extensions) -> reqwest::Body {
            let attached = AttachedFile { file: self, was_measured: Arc::default() };
            extensions.insert(attached.clone());
            reqwest::Body::wrap(attached)
        }

        /// The file that was attached to a request, unless `body` is another one by now.
        pub(crate) fn attached(extensions: &Extensions, body: &reqwest::Body) -> Option<Self> {
            let AttachedFile { file, was_measured } = extensions.get()?;
            // Asking for the size is the one way to reach into a body without reading it.
            was_measured.store(false, Relaxed);
            let has_same_len = body.size_hint().exact() == Some(file.len());
            (has_same_len && was_measured.load(Relaxed)).then(|| file.clone())
        }
    }

    impl Body for AttachedFile {
        type Data = Bytes;
        type Error = Error;

        fn poll_frame(
            mut self: Pin<&mut Self>,
            cx: &mut Context<'_>,
        ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
            Pin::new(&mut self.file).poll_frame(cx)
        }

        fn is_end_stream(&self) -> bool {
            self.file.is_end_stream()
        }

        fn size_hint(&self) -> SizeHint {
            self.was_measured.store(true, Relaxed);
            self.file.size_hint()
        }
    }
}
