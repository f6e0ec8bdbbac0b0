//! Allocations for a signature, and heap for uploads through hyper to a loopback sink.
//!
//! These are counts, not times, so the limits are asserted: `cargo test --bench memory` checks them.

mod common;

use std::{
    alloc::{GlobalAlloc, Layout, System},
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpListener},
    sync::{
        Arc, Barrier,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
    time::Instant,
};

use common::*;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tower::{Layer, ServiceExt};
use tower_sigv4::{FileBody, SigV4Layer, Signer};

static CALLS: AtomicUsize = AtomicUsize::new(0);
static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// The default `realloc` and `alloc_zeroed` go through `alloc`, and so are counted.
struct Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(1, Relaxed);
        PEAK.fetch_max(HELD.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn main() {
    let signer = Signer::new("s3", REGION).unwrap();
    let with_token = SigV4Layer::new(
        signer.clone(),
        credentials().with_session_token("t".repeat(1000)).unwrap(),
    );
    let layer = warm_layer(signer);
    for (name, layer) in [("a GET", &layer), ("a GET with a session token", &with_token)] {
        let mut sign = through(layer, discard);
        sign(get());
        let (request, before) = (get(), CALLS.load(Relaxed));
        sign(request);
        let calls = CALLS.load(Relaxed) - before;
        println!("signing {name}: {calls} allocations");
        assert!(calls <= 6);
    }

    for (count, len) in [(100, 16 * MIB), (1, 100 * MIB), (1, 1000 * MIB)] {
        let (peak, seconds) = upload(&layer, count, len);
        println!(
            "{count} x {} MiB at once: {:.2} MiB of heap each, {seconds:.3} s",
            len / MIB,
            peak as f64 / MIB as f64
        );
        assert!(peak <= 4 * MIB);
    }
}

/// Returns the peak heap for each upload, and the time that all took.
fn upload(layer: &SigV4Layer, count: usize, len: usize) -> (usize, f64) {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let block = noise(MIB);
    (0..len / MIB).for_each(|_| file.write_all(&block).unwrap());
    let (url, runtime) =
        (format!("http://{}/key", sink(count)), tokio::runtime::Runtime::new().unwrap());
    let client = layer.layer(Client::builder(TokioExecutor::new()).build_http());

    let (before, began) = (HELD.load(Relaxed), Instant::now());
    PEAK.store(before, Relaxed);
    runtime.block_on(futures_util::future::join_all((0..count).map(async |_| {
        let request = http::Request::put(&url).body(FileBody::open(file.path()).await.unwrap());
        assert_eq!(client.clone().oneshot(request.unwrap()).await.unwrap().status(), 200);
    })));
    ((PEAK.load(Relaxed) - before) / count, began.elapsed().as_secs_f64())
}

/// Takes `count` uploads, and reads none until all have begun. Its buffers are on the stack.
fn sink(count: usize) -> SocketAddr {
    let (listener, all_here) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Barrier::new(count)));
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for socket in listener.incoming().take(count) {
            let (socket, all_here) = (socket.unwrap(), Arc::clone(&all_here));
            thread::spawn(move || {
                let mut reader = BufReader::with_capacity(64, &socket);
                let head =
                    (&mut reader).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
                let mut left: usize = head
                    .filter_map(|line| line.strip_prefix("content-length: ")?.parse::<usize>().ok())
                    .sum();
                all_here.wait();
                let mut buffer = [0; 256 * KIB];
                while left > 0 {
                    left -=
                        std::num::NonZero::new(reader.read(&mut buffer).unwrap()).unwrap().get();
                }
                (&socket).write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n").unwrap();
            });
        }
    });
    address
}
