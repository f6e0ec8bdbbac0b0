//! Reading a pipe quickly.
//!
//! `RequestBody::from_reader(tokio::io::stdin())` works too, but changes threads twice for every
//! 64 KiB that the pipe holds, which is what then limits a fast upload.

use std::{io::Read, thread};

use futures_util::stream;
use tokio::sync::mpsc;
use tower_sigv4::RequestBody;

const BLOCK: usize = 256 * 1024;

/// On Linux the upload's own task reads the pipe, straight into a part.
#[cfg(target_os = "linux")]
pub fn read(input: impl Read + std::os::fd::AsFd + Send + 'static) -> RequestBody {
    use tokio::net::unix::pipe::Receiver;

    // The most that any user may ask for. With less it is only slower.
    let _ = rustix::pipe::fcntl_setpipe_size(&input, 1024 * 1024);
    match input.as_fd().try_clone_to_owned().and_then(Receiver::from_owned_fd) {
        Ok(pipe) => RequestBody::from_reader(pipe),
        // It is a terminal, a socket or a file.
        Err(_) => read_on_thread(input),
    }
}

#[cfg(not(target_os = "linux"))]
pub use read_on_thread as read;

pub fn read_on_thread(mut input: impl Read + Send + 'static) -> RequestBody {
    let (sender, mut receiver) = mpsc::channel(1);
    thread::spawn(move || {
        loop {
            let mut block = Vec::with_capacity(BLOCK);
            let read = input.by_ref().take(BLOCK as u64).read_to_end(&mut block);
            let is_last = !matches!(read, Ok(BLOCK));
            if sender.blocking_send(read.map(|_| block)).is_err() || is_last {
                break;
            }
        }
    });
    RequestBody::from_stream(stream::poll_fn(move |cx| receiver.poll_recv(cx)))
}
