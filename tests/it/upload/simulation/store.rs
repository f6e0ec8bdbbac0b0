//! A store with the habits of AWS, Ceph or SeaweedFS. It checks no signatures.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Write,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use aws_smithy_types::base64;
use http::{Method, Response, request::Parts};
use sha2::Digest;
use tokio::{
    task::JoinHandle,
    time::{Instant, sleep},
};

use super::content::{Fingerprint, Reader};
use crate::support::{MIB, Random, time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Brand {
    /// Sends blanks while it completes, and lists checksums.
    Aws,
    /// The same, with ETags that only look like MD5s.
    AwsWithKms,
    /// Is silent while it completes, loses the object to an abort meanwhile, ignores a condition on
    /// a completion, and completes only with every part that it has.
    Ceph,
    /// Lists a part that was sent twice, twice.
    SeaweedFs,
}

/// What a store that is full does with one more request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Throttle {
    SlowDown,
    TooManyRequests,
    RequestTimeout,
    HangUp,
}

#[derive(Clone, Copy, Debug)]
pub struct Habits {
    pub brand: Brand,
    /// How many requests with data it takes at once.
    pub capacity: usize,
    pub throttle: Throttle,
    pub completion_time: Duration,
    /// How often a request meets one of the [`GLITCHES`]. None meets more than two.
    pub glitch_percent: u64,
    pub page_size: usize,
}

const GLITCHES: [(u16, &str); 6] = [
    (500, "InternalError"),
    (400, "BadDigest"),
    (400, "IncompleteBody"),
    (408, ""),
    (524, ""),
    (503, "ServiceUnavailable"),
];

#[derive(Clone, Debug)]
pub struct Stored {
    pub content: Fingerprint,
    pub etag: String,
    /// The algorithm, and the value.
    checksum: Option<(String, String)>,
    modified: Instant,
}

pub struct OpenUpload {
    pub path: String,
    algorithm: Option<String>,
    created: Instant,
    /// Each number's parts, of which the last one counts.
    pub parts: BTreeMap<u32, Vec<Stored>>,
    is_completing: bool,
}

#[derive(Default)]
pub struct State {
    /// By path.
    pub objects: HashMap<String, Stored>,
    /// By ID.
    pub uploads: HashMap<String, OpenUpload>,
    /// The objects that `HEAD` still shows, but whose data is garbage.
    pub lost: Vec<String>,
    pub aborts_during_completion: usize,
    /// The bytes of the parts and objects that it has taken, for each path.
    pub taken: HashMap<String, u64>,
    pub throttled: usize,
    pub completions: usize,
    /// While this is set, each completion gets a 500 and does nothing.
    pub fails_completions: bool,
    /// While this is set, `ListParts` gets this status and code.
    pub refuses_listing: Option<(u16, &'static str)>,
    /// While this is set, a listing has no sizes, as Supabase's.
    pub hides_sizes: bool,
    busy: usize,
    serial: usize,
    glitches: HashMap<String, u32>,
}

#[derive(Clone)]
pub struct Store {
    pub habits: Habits,
    state: Arc<Mutex<State>>,
    began: Instant,
    random: Arc<Mutex<Random>>,
}

pub enum Reply {
    Whole(Response<String>),
    /// A 200 at once, and this body when it is ready.
    BlanksUntil(JoinHandle<Response<String>>),
    HangUp,
}

/// A request whose body is arriving.
pub struct Incoming {
    store: Store,
    head: Parts,
    query: HashMap<String, String>,
    data: Reader,
    document: Vec<u8>,
}

pub fn error(status: u16, code: &str) -> Response<String> {
    error_saying(status, code, "")
}

fn error_saying(status: u16, code: &str, message: &str) -> Response<String> {
    let body = format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>");
    Response::builder()
        .status(status)
        .body(if code.is_empty() { String::new() } else { body })
        .unwrap()
}

fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

fn checksum_element(checksum: &Option<(String, String)>) -> String {
    let Some((name, value)) = checksum else { return String::new() };
    format!("<Checksum{0}>{value}</Checksum{0}>", name.to_uppercase())
}

impl Habits {
    pub fn of(brand: Brand) -> Self {
        Self {
            brand,
            capacity: usize::MAX,
            throttle: Throttle::SlowDown,
            completion_time: Duration::from_millis(100),
            glitch_percent: 0,
            page_size: 1000,
        }
    }

    pub fn is_aws(&self) -> bool {
        matches!(self.brand, Brand::Aws | Brand::AwsWithKms)
    }
}

impl Store {
    pub fn new(habits: Habits, seed: u64) -> Self {
        Self {
            habits,
            state: Arc::default(),
            began: Instant::now(),
            random: Arc::new(Mutex::new(Random::new(seed))),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// What a `GET` would give.
    pub fn read(&self, path: &str) -> Option<Fingerprint> {
        let state = self.state();
        let object =
            state.objects.get(path).filter(|_| !state.lost.iter().any(|lost| lost == path));
        object.map(|object| object.content)
    }

    pub async fn accept(&self, head: Parts) -> Result<Incoming, Reply> {
        if head.method == Method::PUT && !self.take_slot() {
            return Err(match self.habits.throttle {
                Throttle::SlowDown => Reply::Whole(error(503, "SlowDown")),
                Throttle::TooManyRequests => Reply::Whole(error(429, "")),
                Throttle::HangUp => Reply::HangUp,
                Throttle::RequestTimeout => {
                    sleep(Duration::from_secs(1)).await;
                    Reply::Whole(error(400, "RequestTimeout"))
                }
            });
        }
        let query = reqwest::Url::parse(&head.uri.to_string())
            .unwrap()
            .query_pairs()
            .into_owned()
            .collect();
        let is_chunked = head.headers.contains_key("x-amz-decoded-content-length");
        let data = if is_chunked { Reader::chunked() } else { Reader::plain() };
        let mut incoming =
            Incoming { store: self.clone(), head, query, data, document: Vec::new() };
        incoming.data.md5 = (self.habits.brand != Brand::AwsWithKms).then(md5::Context::new);
        incoming.data.sha256 = (incoming.algorithm() == Some("sha256")).then(sha2::Sha256::new);
        Ok(incoming)
    }

    fn take_slot(&self) -> bool {
        let mut state = self.state();
        let has_room = state.busy < self.habits.capacity;
        *if has_room { &mut state.busy } else { &mut state.throttled } += 1;
        has_room
    }

    fn date(&self, instant: Instant) -> String {
        httpdate::fmt_http_date(time() + (instant - self.began))
    }

    fn no_such_upload(&self) -> Response<String> {
        error(404, if self.habits.brand == Brand::Ceph { "NoSuchKey" } else { "NoSuchUpload" })
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        self.store.state().busy -= usize::from(self.head.method == Method::PUT);
    }
}

impl Incoming {
    pub fn feed(&mut self, piece: &[u8]) {
        match self.head.method {
            Method::PUT => self.data.feed(piece),
            _ => self.document.extend_from_slice(piece),
        }
    }

    pub async fn finish(mut self) -> Reply {
        if let Some(glitch) = self.glitch() {
            return Reply::Whole(glitch);
        }
        if let Some(theirs) = self.header("content-md5") {
            let ours = self.data.md5.clone().map(|md5| base64::encode(md5.finalize().0));
            if ours.as_deref() != Some(theirs) {
                return Reply::Whole(error(400, "BadDigest"));
            }
        }
        let id = self.query.get("uploadId").cloned();
        let is_open = |id| {
            self.store.state().uploads.get(id).is_some_and(|upload| upload.path == self.path())
        };
        Reply::Whole(match (self.head.method.clone(), &id) {
            (_, Some(id)) if !is_open(id) => self.store.no_such_upload(),
            (Method::PUT, None) => self.put_object(),
            (Method::PUT, Some(id)) => self.upload_part(id),
            (Method::POST, None) => self.create_multipart_upload(),
            (Method::POST, Some(id)) => match self.start_completion(id) {
                Ok(running) if self.store.habits.is_aws() => return Reply::BlanksUntil(running),
                Ok(running) => running.await.unwrap(),
                Err(refusal) => *refusal,
            },
            (Method::DELETE, Some(id)) => self.abort_multipart_upload(id),
            (Method::GET, Some(id)) => self.list_parts(id),
            (Method::HEAD, None) => self.head_object(),
            _ => panic!("no part of an upload: {:?}", self.head),
        })
    }

    fn glitch(&self) -> Option<Response<String>> {
        let mut random = self.store.random.lock().unwrap();
        let mut state = self.store.state();
        let met =
            state.glitches.entry(format!("{} {}", self.head.method, self.head.uri)).or_default();
        if *met == 2 || random.below(100) >= self.store.habits.glitch_percent {
            return None;
        }
        *met += 1;
        // A response to `HEAD` has no body to hold a code.
        let (status, code) =
            if self.head.method == Method::HEAD { (500, "") } else { random.pick(&GLITCHES) };
        Some(error(status, code))
    }

    fn put_object(&mut self) -> Response<String> {
        if self.fails_condition() {
            return error(412, "PreconditionFailed");
        }
        let object = self.stored();
        self.store.state().objects.insert(self.path().to_owned(), object.clone());
        self.describe(&object).body(String::new()).unwrap()
    }

    fn create_multipart_upload(&self) -> Response<String> {
        let mut state = self.store.state();
        state.serial += 1;
        let id = format!("2~{}+/=", state.serial);
        let upload = OpenUpload {
            path: self.path().to_owned(),
            algorithm: self.header("x-amz-checksum-algorithm").map(str::to_lowercase),
            created: Instant::now(),
            parts: BTreeMap::new(),
            is_completing: false,
        };
        state.uploads.insert(id.clone(), upload);
        let body = format!(
            "<InitiateMultipartUploadResult><UploadId>{id}</UploadId></InitiateMultipartUploadResult>"
        );
        Response::builder().header("date", self.store.date(Instant::now())).body(body).unwrap()
    }

    fn upload_part(&mut self, id: &str) -> Response<String> {
        let part = self.stored();
        let mut state = self.store.state();
        let upload = state.uploads.get_mut(id).unwrap();
        if self.store.habits.is_aws() && upload.algorithm.as_deref() != self.algorithm() {
            return error_saying(400, "InvalidRequest", "Checksum Type mismatch occurred");
        }
        upload
            .parts
            .entry(self.query["partNumber"].parse().unwrap())
            .or_default()
            .push(part.clone());
        self.describe(&part).body(String::new()).unwrap()
    }

    fn list_parts(&self, id: &str) -> Response<String> {
        let habits = self.store.habits;
        let state = self.store.state();
        if let Some((status, code)) = state.refuses_listing {
            return error(status, code);
        }
        let upload = &state.uploads[id];
        let marker: u32 =
            self.query.get("part-number-marker").map_or(0, |text| text.parse().unwrap());
        let mut rest = upload.parts.range(marker + 1..);
        let mut xml = String::new();
        for (number, parts) in rest.by_ref().take(habits.page_size) {
            let listed =
                if habits.brand == Brand::SeaweedFs { parts } else { &parts[parts.len() - 1..] };
            for Stored { content, etag, checksum, .. } in listed {
                let checksum =
                    if habits.is_aws() { checksum_element(checksum) } else { String::new() };
                let size = if state.hides_sizes {
                    String::new()
                } else {
                    format!("<Size>{}</Size>", content.len)
                };
                write!(xml, "<Part><PartNumber>{number}</PartNumber><ETag>&quot;{etag}&quot;</ETag>{checksum}{size}</Part>").unwrap();
            }
        }
        if let Some(algorithm) = upload.algorithm.as_ref().filter(|_| habits.is_aws()) {
            write!(xml, "<ChecksumAlgorithm>{}</ChecksumAlgorithm>", algorithm.to_uppercase())
                .unwrap();
        }
        let is_truncated = rest.next().is_some();
        Response::new(format!(
            "<ListPartsResult><IsTruncated>{is_truncated}</IsTruncated>{xml}</ListPartsResult>"
        ))
    }

    /// The completion goes on whatever becomes of its connection.
    fn start_completion(
        &self,
        id: &str,
    ) -> Result<JoinHandle<Response<String>>, Box<Response<String>>> {
        let habits = self.store.habits;
        if self.store.state().fails_completions {
            return Err(error(500, "InternalError").into());
        }
        if self.store.state().uploads[id].is_completing {
            return Err(Box::new(match habits.is_aws() {
                true => error(409, "OperationAborted"),
                false => error(500, "InternalError"),
            }));
        }
        if habits.brand != Brand::Ceph && self.fails_condition() {
            return Err(error(412, "PreconditionFailed").into());
        }
        let object = self.assemble(id).map_err(|code| error(400, code))?;
        let mut state = self.store.state();
        state.completions += 1;
        state.uploads.get_mut(id).unwrap().is_completing = true;
        let store = self.store.clone();
        let path = self.path().to_owned();
        let id = id.to_owned();
        Ok(tokio::spawn(async move {
            sleep(habits.completion_time).await;
            let mut state = store.state();
            if state.uploads.remove(&id).is_none() {
                state.lost.push(path.clone());
            }
            let etag = if habits.brand == Brand::Ceph { "" } else { &object.etag };
            let fields = format!("<ETag>{etag}</ETag>{}", checksum_element(&object.checksum));
            state.objects.insert(path, object);
            Response::new(format!(
                "<CompleteMultipartUploadResult>{fields}</CompleteMultipartUploadResult>"
            ))
        }))
    }

    /// The object that a completion's list makes, or the code of what is wrong with it.
    fn assemble(&self, id: &str) -> Result<Stored, &'static str> {
        let habits = self.store.habits;
        let state = self.store.state();
        let upload = &state.uploads[id];
        let entries: Vec<&str> =
            str::from_utf8(&self.document).unwrap().split("<Part>").skip(1).collect();
        if habits.brand == Brand::Ceph && entries.len() != upload.parts.len() {
            return Err("InvalidPart");
        }
        let mut content = Fingerprint::default();
        let mut etags = md5::Context::new();
        for (number, entry) in (1..).zip(&entries) {
            assert_eq!(element(entry, "PartNumber"), Some(&*number.to_string()));
            let part =
                upload.parts.get(&number).and_then(|parts| parts.last()).ok_or("InvalidPart")?;
            let has_checksum =
                !habits.is_aws() || entry.contains(&checksum_element(&part.checksum));
            if element(entry, "ETag").unwrap().trim_matches('"') != part.etag || !has_checksum {
                return Err("InvalidPart");
            }
            if (number as usize) < entries.len() && part.content.len < 5 * MIB as u64 {
                return Err("EntityTooSmall");
            }
            content = content.then(part.content);
            etags.consume(hex::decode(&part.etag).unwrap());
        }
        let checksum =
            upload.algorithm.clone().and_then(|name| Some((name.clone(), content.crc(&name)?)));
        if let Some((name, value)) = &checksum
            && let Some(theirs) = self.header(&format!("x-amz-checksum-{name}"))
        {
            assert_eq!(theirs, value);
        }
        let etag = match habits.brand {
            Brand::AwsWithKms => content.opaque_etag(0),
            _ => format!("{:x}", etags.finalize()),
        };
        let checksum = checksum.filter(|_| habits.brand != Brand::Ceph);
        Ok(Stored {
            content,
            etag: format!("{etag}-{}", entries.len()),
            checksum,
            modified: upload.created,
        })
    }

    fn abort_multipart_upload(&self, id: &str) -> Response<String> {
        let mut state = self.store.state();
        let upload = state.uploads.remove(id).unwrap();
        state.aborts_during_completion += usize::from(upload.is_completing);
        Response::builder().status(204).body(String::new()).unwrap()
    }

    fn head_object(&self) -> Response<String> {
        let Some(object) = self.store.state().objects.get(self.path()).cloned() else {
            return error(404, "");
        };
        let response = self.describe(&object).header("content-length", object.content.len);
        response
            .header("last-modified", self.store.date(object.modified))
            .body(String::new())
            .unwrap()
    }

    fn stored(&mut self) -> Stored {
        let content = self.data.fingerprint();
        let sha256 = self.data.sha256.take().map(|sha256| base64::encode(sha256.finalize()));
        let checksum =
            self.algorithm().map(|name| (name.to_owned(), content.crc(name).or(sha256).unwrap()));
        let mut state = self.store.state();
        state.serial += 1;
        *state.taken.entry(self.head.uri.path().to_owned()).or_default() += content.len;
        let etag = match self.data.md5.take() {
            Some(md5) => format!("{:x}", md5.finalize()),
            None => content.opaque_etag(state.serial),
        };
        Stored { content, etag, checksum, modified: Instant::now() }
    }

    fn describe(&self, stored: &Stored) -> http::response::Builder {
        let response = Response::builder().header("etag", format!("\"{}\"", stored.etag));
        match &stored.checksum {
            Some((name, value)) if self.store.habits.brand != Brand::Ceph => {
                response.header(format!("x-amz-checksum-{name}"), value)
            }
            _ => response,
        }
    }

    fn fails_condition(&self) -> bool {
        self.header("if-none-match").is_some()
            && self.store.state().objects.contains_key(self.path())
    }

    /// The checksum that comes with the body.
    fn algorithm(&self) -> Option<&str> {
        let names =
            self.head.headers.keys().map(|name| name.as_str()).chain(self.header("x-amz-trailer"));
        names
            .filter_map(|name| name.strip_prefix("x-amz-checksum-"))
            .find(|name| name.starts_with("crc") || name.starts_with("sha"))
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.head.headers.get(name).map(|value| value.to_str().unwrap())
    }

    fn path(&self) -> &str {
        self.head.uri.path()
    }
}
