//! A TCP relay that counts what a client sends, and can be taken down and brought back.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
    task::{JoinHandle, JoinSet},
    time::sleep,
};

/// Slow enough for a test to act while an upload is under way, in bytes a second on each connection.
const RATE: f64 = 20e6;

pub struct Uplink {
    pub address: SocketAddr,
    server: String,
    sent: Arc<AtomicU64>,
    task: JoinHandle<()>,
}

impl Uplink {
    pub async fn start(server: &str) -> Self {
        let listener = listen("127.0.0.1:0".parse().unwrap());
        let sent = Arc::default();
        Self {
            address: listener.local_addr().unwrap(),
            server: server.to_owned(),
            task: tokio::spawn(accept(listener, server.to_owned(), Arc::clone(&sent))),
            sent,
        }
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    pub async fn has_sent(&self, bytes: u64) {
        while self.sent() < bytes {
            sleep(Duration::from_millis(5)).await;
        }
    }

    /// Resets every connection, and refuses new ones for `length`.
    pub async fn outage(&mut self, length: Duration) {
        self.task.abort();
        let _ = (&mut self.task).await;
        sleep(length).await;
        self.task =
            tokio::spawn(accept(listen(self.address), self.server.clone(), Arc::clone(&self.sent)));
    }
}

fn listen(address: SocketAddr) -> TcpListener {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(address).unwrap();
    socket.listen(128).unwrap()
}

async fn accept(listener: TcpListener, server: String, sent: Arc<AtomicU64>) {
    let mut connections = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        connections.spawn(relay(client, server.clone(), Arc::clone(&sent)));
    }
}

async fn relay(mut client: TcpStream, server: String, sent: Arc<AtomicU64>) -> io::Result<()> {
    client.set_zero_linger()?;
    let mut server = TcpStream::connect(server).await?;
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = server.split();
    let up = async {
        let mut buffer = vec![0; 256 * 1024];
        while let len @ 1.. = from_client.read(&mut buffer).await? {
            to_server.write_all(&buffer[..len]).await?;
            sent.fetch_add(len as u64, Ordering::Relaxed);
            sleep(Duration::from_secs_f64(len as f64 / RATE)).await;
        }
        Ok(())
    };
    tokio::select! {
        ended = up => ended,
        ended = tokio::io::copy(&mut from_server, &mut to_client) => ended.map(drop),
    }
}
