//! A TCP relay that damages what passes between a client and a server of ours.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

#[derive(Clone, Copy)]
pub enum Fault {
    /// Replace text by text of the same length.
    Replace(&'static [u8], &'static [u8]),
    /// Flip a bit this far into each connection.
    Flip(usize),
    /// Cut the first connection that gets this far.
    CutOnce(usize),
    /// Cut every connection that gets this far.
    CutAll(usize),
    /// Cut every connection whose responses get this far.
    CutResponses(usize),
    /// Flip a bit this far into the responses of each connection.
    FlipResponses(usize),
}

pub struct Relay {
    pub address: SocketAddr,
    faults: Arc<AtomicUsize>,
}

impl Relay {
    pub async fn start(server: impl ToString, fault: Fault) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let relay = Self { address: listener.local_addr().unwrap(), faults: Arc::default() };
        let (server, faults, was_cut) =
            (server.to_string(), Arc::clone(&relay.faults), Arc::new(AtomicBool::new(false)));
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let mut server = TcpStream::connect(&server).await.unwrap();
                let (faults, was_cut) = (Arc::clone(&faults), Arc::clone(&was_cut));
                tokio::spawn(async move {
                    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
                        (client.split(), server.split());
                    let up = async {
                        let (mut buffer, mut position) = (vec![0; 256 * 1024], 0);
                        while let len @ 1.. = from_client.read(&mut buffer).await? {
                            let (data, span) = (&mut buffer[..len], position..position + len);
                            position += len;
                            let count = || faults.fetch_add(1, Ordering::Relaxed);
                            match fault {
                                Fault::Replace(from, to) => {
                                    if let Some(at) =
                                        data.windows(from.len()).position(|text| text == from)
                                    {
                                        data[at..at + to.len()].copy_from_slice(to);
                                        count();
                                    }
                                }
                                Fault::Flip(at) if span.contains(&at) => {
                                    data[at - span.start] ^= 1;
                                    count();
                                }
                                Fault::CutOnce(_) if was_cut.load(Ordering::Relaxed) => {}
                                Fault::CutOnce(at) | Fault::CutAll(at) if span.contains(&at) => {
                                    was_cut.store(true, Ordering::Relaxed);
                                    count();
                                    break;
                                }
                                _ => {}
                            }
                            // A server that has refused stops reading, and its answer must still arrive.
                            let _ = to_server.write_all(data).await;
                        }
                        io::Result::Ok(())
                    };
                    let down = async {
                        let (mut buffer, mut position) = (vec![0; 256 * 1024], 0);
                        while let Ok(len @ 1..) = from_server.read(&mut buffer).await {
                            let span = position..position + len;
                            position += len;
                            match fault {
                                Fault::CutResponses(at) if span.contains(&at) => {
                                    faults.fetch_add(1, Ordering::Relaxed);
                                    return;
                                }
                                Fault::FlipResponses(at) if span.contains(&at) => {
                                    faults.fetch_add(1, Ordering::Relaxed);
                                    buffer[at - span.start] ^= 1;
                                }
                                _ => {}
                            }
                            if to_client.write_all(&buffer[..len]).await.is_err() {
                                break;
                            }
                        }
                        let _ = to_client.shutdown().await;
                        std::future::pending::<()>().await;
                    };
                    tokio::select! { _ = up => {}, () = down => {} }
                });
            }
        });
        relay
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// How many times it has done its damage.
    pub fn faults(&self) -> usize {
        self.faults.load(Ordering::Relaxed)
    }
}
