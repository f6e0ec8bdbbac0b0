//! An S3 store in memory, which misbehaves as told. It does not check signatures.

use std::{
    collections::{BTreeMap, HashMap},
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use aws_smithy_types::base64;
use bytes::Bytes;
use crc_fast::CrcAlgorithm;
use http::{HeaderMap, Method, Request, Response};
use http_body_util::BodyExt;
use tokio::time::sleep;
use tower::{service_fn, util::BoxCloneSyncService};
use tower_sigv4::{BoxError, RequestBody, SignedBody};

use super::{
    body::{Script, Step},
    wire,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Call {
    Put,
    Begin,
    Part(u32),
    Complete,
    Abort,
    Head,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Refuse(u16, &'static str),
    /// Refuses and hangs up, so that a request with much of a body sees only a broken pipe.
    RefuseAndHangUp(u16, &'static str),
    NoConnection,
    CutInBody,
    StallInBody,
    /// These three do what was asked.
    LoseAnswer,
    StallAnswer,
    CutAnswer,
    ErrorAfter200,
    WrongChecksum,
    /// Takes this many seconds for each frame, and for its answer.
    Slow(u64),
}

#[derive(Clone, Debug)]
pub struct Object {
    pub data: Vec<Bytes>,
    pub etag: String,
    pub checksum: Option<(String, String)>,
}

#[derive(Default)]
pub struct State {
    pub object: Option<Object>,
    pub open: HashMap<String, BTreeMap<u32, Object>>,
    pub calls: Vec<(Call, HeaderMap)>,
    pub under_way: usize,
    pub most_under_way: usize,
    /// A part was still being taken when its upload was aborted.
    pub raced_abort: bool,
}

/// Gets a call and how many like it came before.
type Faults = dyn Fn(Call, usize) -> Option<Fault> + Send + Sync;

#[derive(Clone)]
pub struct Store {
    pub state: Arc<Mutex<State>>,
    faults: Arc<Faults>,
    /// Whether ETags are MD5s as on S3, or text that XML must escape.
    pub has_plain_etags: bool,
}

struct UnderWay(Store);

impl Drop for UnderWay {
    fn drop(&mut self) {
        self.0.state.lock().unwrap().under_way -= 1;
    }
}

pub fn crc(name: &str, pieces: &[Bytes]) -> String {
    let (algorithm, width) = match name {
        "crc32" => (CrcAlgorithm::Crc32IsoHdlc, 4),
        "crc32c" => (CrcAlgorithm::Crc32Iscsi, 4),
        _ => (CrcAlgorithm::Crc64Nvme, 8),
    };
    let mut digest = crc_fast::Digest::new(algorithm);
    pieces.iter().for_each(|piece| digest.update(piece));
    base64::encode(&digest.finalize().to_be_bytes()[8 - width..])
}

fn error(status: u16, code: &str) -> Response<String> {
    Response::builder().status(status).body(format!("<Error><Code>{code}</Code></Error>")).unwrap()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

impl Store {
    pub fn new(faults: impl Fn(Call, usize) -> Option<Fault> + Send + Sync + 'static) -> Self {
        Self { state: Arc::default(), faults: Arc::new(faults), has_plain_etags: false }
    }

    pub fn service(
        &self,
    ) -> BoxCloneSyncService<Request<SignedBody<RequestBody>>, Response<Script>, BoxError> {
        let store = self.clone();
        BoxCloneSyncService::new(service_fn(move |request| store.clone().handle(request)))
    }

    pub fn holds(&self, data: &[u8]) -> bool {
        self.state
            .lock()
            .unwrap()
            .object
            .as_ref()
            .is_some_and(|object| object.data.concat() == data)
    }

    pub fn is_untouched(&self) -> bool {
        let state = self.state.lock().unwrap();
        state.object.is_none() && state.open.is_empty()
    }

    pub fn calls(&self) -> Vec<Call> {
        self.state.lock().unwrap().calls.iter().map(|(call, _)| *call).collect()
    }

    async fn handle(
        self,
        request: Request<SignedBody<RequestBody>>,
    ) -> Result<Response<Script>, BoxError> {
        let query: HashMap<String, String> =
            reqwest::Url::parse(&request.uri().to_string())?.query_pairs().into_owned().collect();
        let call = match *request.method() {
            Method::PUT => query
                .get("partNumber")
                .map_or(Call::Put, |number| Call::Part(number.parse().unwrap())),
            Method::POST if query.contains_key("uploads") => Call::Begin,
            Method::POST => Call::Complete,
            Method::DELETE => Call::Abort,
            _ => Call::Head,
        };
        let fault =
            (self.faults)(call, self.calls().iter().filter(|&&earlier| earlier == call).count());
        let _under_way = {
            let mut state = self.state.lock().unwrap();
            state.calls.push((call, request.headers().clone()));
            state.raced_abort |= call == Call::Abort && state.under_way > 0;
            state.under_way += 1;
            state.most_under_way = state.most_under_way.max(state.under_way);
            UnderWay(self.clone())
        };
        let broken = |kind: io::ErrorKind| Err(io::Error::from(kind).into());
        let whole =
            |response: Response<String>| response.map(|body| Script::frames(&body.into(), 4096));
        let pause = || {
            sleep(if let Some(Fault::Slow(seconds)) = fault {
                Duration::from_secs(seconds)
            } else {
                Duration::from_millis(1)
            })
        };

        let (head, mut body) = request.into_parts();
        match fault {
            Some(Fault::RefuseAndHangUp(..))
                if http_body::Body::size_hint(&body).lower() > 1000 =>
            {
                return broken(io::ErrorKind::BrokenPipe);
            }
            Some(Fault::Refuse(status, code) | Fault::RefuseAndHangUp(status, code)) => {
                return Ok(whole(error(status, code)));
            }
            Some(Fault::NoConnection) => return broken(io::ErrorKind::ConnectionRefused),
            Some(Fault::CutInBody) => {
                return (body.frame().await, broken(io::ErrorKind::ConnectionReset)).1;
            }
            Some(Fault::StallInBody) => {
                return (body.frame().await, std::future::pending().await).1;
            }
            Some(Fault::ErrorAfter200) if matches!(call, Call::Begin | Call::Complete) => {
                return Ok(whole(
                    error(200, "InternalError").map(|body| " \n".repeat(40_000) + &body),
                ));
            }
            _ => {}
        }
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            let data = frame?.into_data().unwrap();
            bytes.extend_from_slice(&data);
            if data.len() > 1000 && matches!(fault, Some(Fault::Slow(_))) {
                pause().await;
            }
        }
        pause().await;
        let response = self.perform(
            call,
            query.get("uploadId"),
            Request::from_parts(head, bytes.into()),
            fault == Some(Fault::WrongChecksum),
        );
        match fault {
            Some(Fault::LoseAnswer) => broken(io::ErrorKind::ConnectionReset),
            Some(Fault::StallAnswer) => std::future::pending().await,
            Some(Fault::CutAnswer) => Ok(response.map(|body| {
                Script::frames(&Bytes::from(body[..body.len() / 2].to_owned()), 9).then(Step::Fail)
            })),
            _ => Ok(whole(response)),
        }
    }

    fn perform(
        &self,
        call: Call,
        id: Option<&String>,
        request: Request<Bytes>,
        miscounts: bool,
    ) -> Response<String> {
        let state = &mut *self.state.lock().unwrap();
        let header = |name: &str| request.headers().get(name).map(|value| value.to_str().unwrap());
        if id.is_some_and(|id| !state.open.contains_key(id)) {
            return error(404, "NoSuchUpload");
        } else if header("if-none-match").is_some() && state.object.is_some() {
            return error(412, "PreconditionFailed");
        }
        let names =
            request.headers().keys().map(|name| name.as_str()).chain(header("x-amz-trailer"));
        let algorithm = names
            .filter_map(|name| name.strip_prefix("x-amz-checksum-"))
            .find(|name| name.starts_with("crc"));
        let sum = |data: &[Bytes]| {
            algorithm.map(|name| (name.to_owned(), crc(name, if miscounts { &[] } else { data })))
        };
        let describe = |object: &Object| {
            let response =
                Response::builder().header("etag", &object.etag).header("x-amz-version-id", "v1");
            object.checksum.iter().fold(response, |response, (name, value)| {
                response.header(format!("x-amz-checksum-{name}"), value)
            })
        };
        let (response, body) = match call {
            Call::Put | Call::Part(_) => {
                let is_framed = header("x-amz-decoded-content-length").is_some();
                let data = vec![if is_framed {
                    wire::unframe(request.body())
                } else {
                    request.body().clone()
                }];
                let digest = crc_fast::checksum(CrcAlgorithm::Crc64Nvme, &data[0]);
                let etag = if self.has_plain_etags {
                    format!("\"{digest:032x}\"")
                } else {
                    format!("\"<{digest}&\"")
                };
                let object = Object { checksum: sum(&data), data, etag };
                let response = describe(&object);
                match call {
                    Call::Part(number) => {
                        drop(state.open.get_mut(id.unwrap()).unwrap().insert(number, object))
                    }
                    _ => state.object = Some(object),
                }
                (response, String::new())
            }
            Call::Begin => {
                let id = format!("a&b <{}> +/=", state.calls.len());
                state.open.insert(id.clone(), BTreeMap::new());
                (
                    Response::builder(),
                    format!(
                        "<InitiateMultipartUploadResult><UploadId>{}</UploadId></InitiateMultipartUploadResult>",
                        escape(&id)
                    ),
                )
            }
            Call::Complete => {
                let parts = &state.open[id.unwrap()];
                let list = str::from_utf8(request.body()).unwrap().replace("&gt;", ">");
                let listed: Vec<&str> = list.split("<Part>").skip(1).collect();
                let is_listed = |((number, part), entry): ((&u32, &Object), &&str)| {
                    let checksum = part
                        .checksum
                        .as_ref()
                        .map(|(name, value)| format!("<Checksum{}>{value}<", name.to_uppercase()));
                    entry.starts_with(&format!(
                        "<PartNumber>{number}</PartNumber><ETag>{}</ETag>{}",
                        escape(&part.etag),
                        checksum.unwrap_or_default()
                    ))
                };
                let data: Vec<Bytes> = parts.values().map(|part| part.data[0].clone()).collect();
                assert!(
                    listed.len() == parts.len() && parts.iter().zip(&listed).all(is_listed),
                    "{list}"
                );
                assert!(data.iter().rev().skip(1).all(|part| part.len() >= 5 << 20));
                let raw = parts
                    .values()
                    .flat_map(|part| hex::decode(part.etag.trim_matches('"')).unwrap_or_default());
                let etag = match self.has_plain_etags {
                    true => {
                        format!("\"{:x}-{}\"", md5::compute(raw.collect::<Vec<_>>()), parts.len())
                    }
                    false => "\"<whole&\"".to_owned(),
                };
                let object = state.object.insert(Object { checksum: sum(&data), data, etag });
                state.open.remove(id.unwrap());
                let checksum = object.checksum.as_ref().map(|(name, value)| {
                    format!("<Checksum{0}>{value}</Checksum{0}>", name.to_uppercase())
                });
                let fields = format!(
                    "<ETag>{}</ETag>{}",
                    escape(&object.etag),
                    checksum.unwrap_or_default()
                );
                (
                    Response::builder().header("x-amz-version-id", "v1"),
                    format!(
                        "\n <CompleteMultipartUploadResult>{fields}</CompleteMultipartUploadResult>"
                    ),
                )
            }
            Call::Abort => {
                (state.open.remove(id.unwrap()), (Response::builder().status(204), String::new())).1
            }
            Call::Head => match &state.object {
                Some(object) => (
                    describe(object).header(
                        "content-length",
                        object.data.iter().map(Bytes::len).sum::<usize>(),
                    ),
                    String::new(),
                ),
                None => (Response::builder().status(404), String::new()),
            },
        };
        response.body(body).unwrap()
    }
}
