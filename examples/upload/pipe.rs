//! Reading a pipe on a thread of its own.
//!
//! `RequestBody::from_reader(tokio::io::stdin())` works too, but changes threads twice for every
//! 64 KiB that the pipe holds, which is what then limits a fast upload.

use std::{io::Read, thread};

use bytes::Bytes;
use futures_util::stream;
use http_body::Frame;
use http_body_util::StreamBody;
use tokio::sync::mpsc;
use tower_sigv4::RequestBody;

const BLOCK: usize = 256 * 1024;

pub fn read(mut pipe: impl Read + Send + 'static) -> RequestBody {
    let (sender, mut receiver) = mpsc::channel(1);
    thread::spawn(move || {
        loop {
            let mut block = Vec::with_capacity(BLOCK);
            let read = pipe.by_ref().take(BLOCK as u64).read_to_end(&mut block);
            let is_last = !matches!(read, Ok(BLOCK));
            let frame = read.map(|_| Frame::data(Bytes::from(block)));
            if sender.blocking_send(frame).is_err() || is_last {
                break;
            }
        }
    });
    RequestBody::wrap(StreamBody::new(stream::poll_fn(move |cx| receiver.poll_recv(cx))))
}
