//! Reading the start of a response's body.

use std::{future::poll_fn, pin::Pin};

use bytes::{BufMut, Bytes, BytesMut};
use http_body::{Body, Frame};

use super::protocols::{ErrorDocument, LIMIT};
use crate::{body::poll_bytes, runtime};

/// The start of a body.
pub(crate) struct Prefix<E> {
    pub(crate) data: BytesMut,
    /// What came after the data, if reading got that far: the end, trailers or an error.
    pub(crate) end: Option<Option<Result<Frame<Bytes>, E>>>,
}

impl<E> Prefix<E> {
    pub(crate) fn new() -> Self {
        Self { data: BytesMut::new(), end: None }
    }

    /// Reads as much as an error of its protocol can need.
    pub(crate) async fn fill_with_error<B: Body<Error = E>>(&mut self, mut body: Pin<&mut B>) {
        self.fill(body.as_mut(), LIMIT).await;
        let limit = ErrorDocument::of(&self.data).limit();
        self.fill(body, limit).await;
    }

    /// Whether the body failed or stalled before `fill_with_error` had all that it reads.
    pub(crate) fn is_incomplete(&self) -> bool {
        match &self.end {
            Some(end) => matches!(end, Some(Err(_))),
            None => self.data.len() < ErrorDocument::of(&self.data).limit(),
        }
    }

    /// Reads until the body ends or there are `limit` bytes. What was read stays if this is dropped.
    pub(crate) async fn fill<B: Body<Error = E>>(&mut self, mut body: Pin<&mut B>, limit: usize) {
        while self.end.is_none() && self.data.len() < limit {
            // A body that is always ready must not keep a timeout from firing.
            runtime::consume_budget().await;
            match poll_fn(|cx| poll_bytes(body.as_mut(), cx)).await {
                Some(Ok(frame)) if frame.is_data() => {
                    self.data.put(frame.into_data().unwrap_or_default())
                }
                end => self.end = Some(end),
            }
        }
    }
}
