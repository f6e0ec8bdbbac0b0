//! No freed memory holds a secret. A binary of its own, because it replaces the allocator.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    hint::black_box,
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, UNIX_EPOCH},
};

use tower_sigv4::{ChunkOptions, Credentials, SigV4aKey, Signer, SigningKey};

const SECRET: &str = "zQ8secretK3vXw1pL";
const TOKEN: &str = "mT5tokenY7bNc2dRf";

static WATCHED: OnceLock<[[u8; 16]; 4]> = OnceLock::new();
static FOUND: AtomicUsize = AtomicUsize::new(0);

struct Inspecting;

// SAFETY: it passes each call on to the system's allocator, and reads a block only while it is
// live. Blocks start zeroed, so that what is found in one was put there by its owner.
unsafe impl GlobalAlloc for Inspecting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let block = unsafe { std::slice::from_raw_parts(pointer, layout.size()) };
        let is_found = |secret: &&[u8; 16]| block.windows(16).any(|bytes| bytes == *secret);
        FOUND.fetch_add(WATCHED.get().into_iter().flatten().filter(is_found).count(), SeqCst);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Inspecting = Inspecting;

#[test]
fn secrets_and_derived_keys_are_wiped_on_drop() {
    let credentials = || Credentials::new("id", SECRET).unwrap();
    let v4 = *SigningKey::derive(&credentials(), UNIX_EPOCH, "s3", "r").unwrap().expose_secret();
    let v4a = *SigV4aKey::derive(&credentials()).unwrap().expose_secret();
    let watched = [SECRET.as_bytes(), TOKEN.as_bytes(), &v4, &v4a];
    WATCHED.set(watched.map(|secret| *secret.first_chunk().unwrap())).unwrap();

    drop(credentials().with_session_token(TOKEN).unwrap().with_expiry(UNIX_EPOCH));
    let shared = credentials();
    for signer in [Signer::new("s3", "r").unwrap(), Signer::sigv4a("s3", ["*"]).unwrap()] {
        for time in [UNIX_EPOCH, UNIX_EPOCH + Duration::from_secs(86_400)] {
            let mut request = http::Request::put("https://host/key").body(()).unwrap();
            signer.sign_chunked(&mut request, 0, ChunkOptions::signed(), &shared, time).unwrap();
        }
    }
    drop(shared);
    assert_eq!(FOUND.load(SeqCst), 0);

    drop(black_box(SECRET.to_owned()));
    assert_eq!(FOUND.load(SeqCst), 1, "a copy that is not wiped is found");
}
