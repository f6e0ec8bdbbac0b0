//! A store with one object, which gives checksums as S3 does and misbehaves as told.

use std::{
    future::pending,
    io,
    ops::Range,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use aws_smithy_types::base64;
use bytes::Bytes;
use futures_util::stream;
use http::{HeaderMap, Method, Request, Response, request::Parts, response::Builder};
use sha2::Digest;
use tokio::time::{Instant, sleep};
use tower::{service_fn, util::BoxCloneSyncService};
use tower_sigv4::{BoxError, Checksum, RequestBody, SignedBody};

use crate::support::{KIB, store::crc};

/// How an object was uploaded, and with which checksum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stored {
    Plain,
    OnePut(Checksum),
    FullObject(Checksum),
    Composite(Checksum),
}

#[derive(Clone)]
pub struct Object {
    pub data: Bytes,
    stored: Stored,
    /// Unequal, if it was uploaded in parts.
    parts: Vec<Range<usize>>,
    pub etag: String,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Habits {
    pub ignores_range: bool,
    pub ignores_if_match: bool,
    pub ignores_part_number: bool,
    /// It puts the whole object's checksum on every range.
    pub repeats_checksum: bool,
    /// It puts a checksum on no range.
    pub is_seaweedfs: bool,
    pub refuses_head: bool,
}

/// Each number is how far into the response's body.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Refuse(u16, &'static str),
    NoConnection,
    NoResponse,
    Cut(usize),
    /// The body ends as if it were whole.
    EndEarly(usize),
    Stall(usize),
    Flip(usize),
    /// The range is ignored.
    Whole,
    /// The body is a hundred times slower.
    Crawl,
    /// The body never ends.
    Overrun,
}

#[derive(Clone, Debug)]
pub struct Seen {
    pub method: Method,
    pub query: String,
    pub headers: HeaderMap,
}

pub struct State {
    pub object: Option<Object>,
    pub requests: Vec<Seen>,
    /// When each piece of a body was sent, and its length.
    pub sent: Vec<(Duration, usize)>,
    pub has_flipped: bool,
    pub in_flight: usize,
    pub most_in_flight: usize,
}

/// Gets a request and how many came before it.
type Faults = dyn Fn(&Seen, usize) -> Option<Fault> + Send + Sync;

#[derive(Clone)]
pub struct Store {
    pub habits: Habits,
    /// What each piece of 16 KiB takes.
    pub pace: Duration,
    /// While one of these lasts, every request and every body meets its fault.
    pub outages: Vec<(Range<Duration>, Fault)>,
    state: Arc<Mutex<State>>,
    faults: Arc<Faults>,
    began: Instant,
}

struct InFlight(Store);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.state().in_flight -= 1;
    }
}

pub fn checksum(algorithm: Checksum, data: &[u8]) -> String {
    match algorithm {
        Checksum::Sha256 => base64::encode(sha2::Sha256::digest(data)),
        _ => crc(&algorithm.to_string(), &[Bytes::copy_from_slice(data)]),
    }
}

fn error(status: u16, code: &str) -> Response<RequestBody> {
    let body = format!("<Error><Code>{code}</Code></Error>");
    Response::builder().status(status).body(body.into()).unwrap()
}

fn broken<T>(kind: io::ErrorKind) -> io::Result<T> {
    Err(kind.into())
}

impl Seen {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

impl Object {
    pub fn new(data: &Bytes, stored: Stored) -> Self {
        let len = data.len();
        let parts = match stored {
            Stored::Plain | Stored::OnePut(_) => Vec::new(),
            _ => vec![0..len / 2, len / 2..len / 2 + len / 8, len / 2 + len / 8..len],
        };
        let suffix = if parts.is_empty() { "" } else { "-3" };
        let etag = format!("\"{:x}{suffix}\"", md5::compute(data));
        Self { data: data.clone(), stored, parts, etag }
    }

    /// The algorithm, the value and the type.
    fn checksum(&self) -> Option<(Checksum, String, &'static str)> {
        match self.stored {
            Stored::Plain => None,
            Stored::OnePut(kind) | Stored::FullObject(kind) => {
                Some((kind, checksum(kind, &self.data), "FULL_OBJECT"))
            }
            Stored::Composite(kind) => {
                let raw = |part: &Range<usize>| {
                    base64::decode(checksum(kind, &self.data[part.clone()])).unwrap()
                };
                let all: Vec<u8> = self.parts.iter().flat_map(raw).collect();
                Some((kind, checksum(kind, &all) + "-3", "COMPOSITE"))
            }
        }
    }
}

impl Store {
    pub fn new(
        data: &Bytes,
        stored: Stored,
        faults: impl Fn(&Seen, usize) -> Option<Fault> + Send + Sync + 'static,
    ) -> Self {
        let state = State {
            object: Some(Object::new(data, stored)),
            requests: Vec::new(),
            sent: Vec::new(),
            has_flipped: false,
            in_flight: 0,
            most_in_flight: 0,
        };
        Self {
            habits: Habits::default(),
            pace: Duration::from_millis(10),
            outages: Vec::new(),
            state: Arc::new(Mutex::new(state)),
            faults: Arc::new(faults),
            began: Instant::now(),
        }
    }

    pub fn healthy(data: &Bytes, stored: Stored) -> Self {
        Self::new(data, stored, |_, _| None)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn now(&self) -> Duration {
        self.began.elapsed()
    }

    pub fn bytes_sent(&self) -> usize {
        self.state().sent.iter().map(|(_, len)| len).sum()
    }

    pub fn service(
        &self,
    ) -> BoxCloneSyncService<Request<SignedBody<RequestBody>>, Response<RequestBody>, BoxError>
    {
        let store = self.clone();
        BoxCloneSyncService::new(service_fn(move |request: Request<_>| {
            store.clone().handle(request.into_parts().0)
        }))
    }

    async fn handle(self, head: Parts) -> Result<Response<RequestBody>, BoxError> {
        let query = head.uri.query().unwrap_or_default().to_owned();
        let seen = Seen { method: head.method, query, headers: head.headers };
        let before = self.state().requests.len();
        let fault = self.outage().or((self.faults)(&seen, before));
        let in_flight = self.count(&seen);
        sleep(Duration::from_millis(20)).await;
        match fault {
            Some(Fault::Refuse(status, code)) => return Ok(error(status, code)),
            Some(Fault::NoConnection) => broken(io::ErrorKind::ConnectionRefused)?,
            Some(Fault::NoResponse) => pending().await,
            _ => {}
        }
        let (response, data) = match self.look_up(&seen, fault) {
            Ok(found) => found,
            Err((status, code)) => return Ok(error(status, code)),
        };
        let data = if seen.method == Method::HEAD { Bytes::new() } else { data };
        let pieces = stream::unfold((in_flight, 0), move |(in_flight, at)| {
            let data = data.clone();
            async move {
                let piece = in_flight.0.piece(&data, at, fault).await?;
                let next = at + piece.as_ref().map_or(0, Bytes::len);
                Some((piece, (in_flight, next)))
            }
        });
        Ok(response.body(RequestBody::from_stream(pieces))?)
    }

    fn count(&self, seen: &Seen) -> InFlight {
        let mut state = self.state();
        state.requests.push(seen.clone());
        state.in_flight += 1;
        state.most_in_flight = state.most_in_flight.max(state.in_flight);
        InFlight(self.clone())
    }

    fn look_up(
        &self,
        seen: &Seen,
        fault: Option<Fault>,
    ) -> Result<(Builder, Bytes), (u16, &'static str)> {
        let habits = self.habits;
        let object = self.state().object.clone().ok_or((404, "NoSuchKey"))?;
        let size = object.data.len();
        if seen.method == Method::HEAD && habits.refuses_head {
            return Err((403, ""));
        } else if seen.header("if-match").is_some_and(|etag| etag != object.etag)
            && !habits.ignores_if_match
        {
            return Err((412, "PreconditionFailed"));
        }
        let number = seen.query.split_once("partNumber=").filter(|_| !habits.ignores_part_number);
        let part =
            number.map(|(_, number)| object.parts[number.parse::<usize>().unwrap() - 1].clone());
        let asked =
            seen.header("range").filter(|_| !habits.ignores_range && fault != Some(Fault::Whole));
        let asked = asked.map(|text| text["bytes=".len()..].split_once('-').unwrap());
        let asked = asked.map(|(first, last)| {
            first.parse().unwrap()..size.min(last.parse::<usize>().unwrap() + 1)
        });
        if asked.as_ref().is_some_and(|range| range.start >= size) {
            return Err((416, "InvalidRange"));
        }
        let range = asked.or(part);

        let mut response =
            Response::builder().header("etag", &object.etag).header("x-amz-meta-a", "b");
        if let Some(Range { start, end }) = range {
            let text = format!("bytes {start}-{}/{size}", end as i64 - 1);
            response = response.status(206).header("content-range", text);
        }
        if habits.is_seaweedfs {
            response = response.header("server", "SeaweedFS 30GB 4.48");
        }
        if let Some((algorithm, value, kind)) = object.checksum()
            && seen.header("x-amz-checksum-mode") == Some("ENABLED")
        {
            let name = algorithm.header_name();
            let is_whole = range == Some(0..size) && !habits.is_seaweedfs;
            response = match object.stored {
                _ if range.is_none() => {
                    response.header(name, value).header("x-amz-checksum-type", kind)
                }
                _ if habits.repeats_checksum => response.header(name, value),
                Stored::OnePut(_) if is_whole => response.header(name, value),
                Stored::Composite(_) if is_whole => {
                    response.header(name, value.trim_end_matches("-3"))
                }
                _ => response,
            };
        }
        let data = object.data.slice(range.unwrap_or(0..size));
        Ok((response.header("content-length", data.len()), data))
    }

    /// The piece of a body of `data` that begins `at` that byte.
    async fn piece(
        &self,
        data: &Bytes,
        at: usize,
        fault: Option<Fault>,
    ) -> Option<io::Result<Bytes>> {
        let mut end = data.len().min(at + 16 * KIB);
        if at >= data.len() {
            return (fault == Some(Fault::Overrun)).then(|| Ok(vec![0; KIB].into()));
        }
        sleep(self.pace * if fault == Some(Fault::Crawl) { 100 } else { 1 }).await;
        match (self.outage(), fault) {
            (Some(Fault::NoResponse), _) => pending().await,
            (Some(_), _) => return Some(broken(io::ErrorKind::ConnectionReset)),
            (_, Some(Fault::Cut(stop) | Fault::Stall(stop) | Fault::EndEarly(stop)))
                if at < stop =>
            {
                end = end.min(stop)
            }
            (_, Some(Fault::Cut(_))) => return Some(broken(io::ErrorKind::ConnectionReset)),
            (_, Some(Fault::Stall(_))) => pending().await,
            (_, Some(Fault::EndEarly(_))) => return None,
            _ => {}
        }
        let mut piece = data[at..end].to_vec();
        if let Some(Fault::Flip(index)) = fault
            && (at..end).contains(&index)
        {
            piece[index - at] ^= 1;
            self.state().has_flipped = true;
        }
        self.state().sent.push((self.now(), piece.len()));
        Some(Ok(piece.into()))
    }

    fn outage(&self) -> Option<Fault> {
        self.outages.iter().find(|(time, _)| time.contains(&self.now())).map(|&(_, fault)| fault)
    }
}
