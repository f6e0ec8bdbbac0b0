//! Signing each event stream message of a body as it passes.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http_body::Body;

use super::{Content, yielder::Yielder};
use crate::{
    clock::ServerClock,
    error::{BoxError, Error},
    event_stream::{Decoder, EventSigner},
};

/// The decoder copies what it is given, so it gets a large frame this much at a time.
const FEED: usize = 64 * 1024;

pub(crate) struct EventFramer {
    signer: EventSigner,
    clock: ServerClock,
    decoder: Decoder,
    unread: Bytes,
    yielder: Yielder,
    closed: bool,
}

impl EventFramer {
    pub(crate) fn new(signer: EventSigner, clock: ServerClock, message_limit: u64) -> Self {
        let decoder =
            Decoder::new().with_message_limit(message_limit.try_into().unwrap_or(usize::MAX));
        Self {
            signer,
            clock,
            decoder,
            unread: Bytes::new(),
            yielder: Yielder::default(),
            closed: false,
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed
    }

    pub(super) fn poll_data<B: Body<Error: Into<BoxError>>>(
        &mut self,
        mut content: Pin<&mut Content<B>>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        while !self.closed {
            ready!(self.yielder.poll_proceed(cx));
            self.yielder.spend_frame();
            if let Some(message) = self.decoder.next_encoded()? {
                // The signature itself costs about as much as hashing another kilobyte.
                self.yielder.spend(message.len() + 1024);
                return Poll::Ready(self.signer.sign_encoded(&message, self.clock.now()).map(Some));
            }
            if self.unread.is_empty() {
                let Some(data) = ready!(content.as_mut().poll_data(cx))? else {
                    self.decoder.finish()?;
                    self.closed = true;
                    return Poll::Ready(self.signer.sign_end(self.clock.now()).map(Some));
                };
                self.unread = data;
            }
            let len = self.unread.len().min(FEED);
            self.decoder.push(&self.unread[..len]);
            self.unread.advance(len);
            self.yielder.spend(len / 4);
        }
        Poll::Ready(Ok(None))
    }
}
