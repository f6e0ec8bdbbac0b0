//! The network between the client and the store: one shared uplink, socket buffers and outages.

use std::{
    future::pending,
    io,
    ops::Range,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::stream;
use http::{Request, Response, request::Parts};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::{
    sync::{Semaphore, mpsc},
    time::{Instant, sleep, sleep_until, timeout},
};
use tower::{service_fn, util::BoxCloneSyncService};
use tower_sigv4::{BoxError, RequestBody, SignedBody};

use super::store::{Reply, Store, error};
use crate::support::{KIB, MIB, Random};

pub type Client =
    BoxCloneSyncService<Request<SignedBody<RequestBody>>, Response<RequestBody>, BoxError>;

#[derive(Clone, Debug)]
pub struct Link {
    /// Bytes a second, which all connections share.
    pub rate: u64,
    /// What each connection takes from the client before any of it has left.
    pub buffer: usize,
    pub latency: Duration,
    /// Counted from when the network is made.
    pub outages: Vec<(Range<Duration>, Outage)>,
    pub lost_responses_percent: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    /// Connections are reset, and new ones refused.
    Reset,
    /// Connections are reset, and a gateway responds to new ones with this status.
    Gateway(u16),
    /// Nothing gets through, and afterwards the connections go on.
    Pause,
    /// Nothing gets through, and the connections stay dead without a word.
    Silence,
}

#[derive(Default)]
pub struct Traffic {
    /// The bytes of bodies that have used the link.
    pub sent: u64,
    pub under_way: usize,
    pub most_under_way: usize,
    /// When each request came to the store.
    pub arrivals: Vec<Duration>,
    /// The paths for which the client has had a response.
    pub reached: Vec<String>,
    /// The client's process has been killed, so it sends nothing more.
    pub is_killed: bool,
    busy_until: Duration,
}

#[derive(Clone)]
pub struct Network {
    link: Arc<Link>,
    store: Store,
    began: Instant,
    pub traffic: Arc<Mutex<Traffic>>,
    random: Arc<Mutex<Random>>,
}

struct UnderWay(Network);

impl Drop for UnderWay {
    fn drop(&mut self) {
        self.0.traffic.lock().unwrap().under_way -= 1;
    }
}

impl Link {
    /// With Linux's largest socket buffer.
    pub fn steady(rate: u64) -> Self {
        Self {
            rate,
            buffer: 4 * MIB,
            latency: Duration::from_millis(20),
            outages: Vec::new(),
            lost_responses_percent: 0,
        }
    }
}

fn broken<T>(kind: io::ErrorKind) -> Result<T, BoxError> {
    Err(io::Error::from(kind).into())
}

impl Network {
    pub fn new(link: Link, store: &Store, seed: u64) -> Self {
        Self {
            link: Arc::new(link),
            store: store.clone(),
            began: Instant::now(),
            traffic: Arc::default(),
            random: Arc::new(Mutex::new(Random::new(seed))),
        }
    }

    pub fn client(&self) -> Client {
        let network = self.clone();
        BoxCloneSyncService::new(service_fn(move |request| network.clone().send(request)))
    }

    pub fn now(&self) -> Duration {
        self.began.elapsed()
    }

    async fn send(
        self,
        request: Request<SignedBody<RequestBody>>,
    ) -> Result<Response<RequestBody>, BoxError> {
        let _under_way = self.count_request();
        let (head, body) = request.into_parts();
        let path = head.uri.path().to_owned();
        // TCP tries to connect again after 1, 2, 4 and up to 64 seconds.
        let mut wait = Duration::from_secs(1);
        sleep(self.link.latency).await;
        while let Some((_, outage)) = self.outage() {
            match outage {
                Outage::Reset => return broken(io::ErrorKind::ConnectionRefused),
                Outage::Gateway(status) => {
                    return Ok(Response::builder().status(status).body(RequestBody::empty())?);
                }
                Outage::Pause | Outage::Silence => sleep(wait).await,
            }
            wait = (wait * 2).min(Duration::from_secs(64));
        }
        if self.traffic.lock().unwrap().is_killed {
            return pending().await;
        }

        let (sender, receiver) = mpsc::unbounded_channel();
        let room = Arc::new(Semaphore::new(self.link.buffer));
        let len = body.size_hint().exact().unwrap();
        // What is in the socket's buffer goes on to the store even if the client gives up.
        let far_end = tokio::spawn(self.clone().serve(head, len, receiver, Arc::clone(&room)));
        let response = tokio::select! {
            biased;
            response = far_end => response??,
            Err(error) = self.fill_buffer(body, &sender, &room) => return Err(error),
        };
        self.traffic.lock().unwrap().reached.push(path);
        Ok(response)
    }

    fn count_request(&self) -> UnderWay {
        let mut traffic = self.traffic.lock().unwrap();
        traffic.under_way += 1;
        traffic.most_under_way = traffic.most_under_way.max(traffic.under_way);
        UnderWay(self.clone())
    }

    async fn fill_buffer(
        &self,
        mut body: SignedBody<RequestBody>,
        sender: &mpsc::UnboundedSender<Bytes>,
        room: &Semaphore,
    ) -> Result<(), BoxError> {
        let packet = (self.link.rate as usize / 4).min(self.link.buffer).min(256 * KIB);
        while let Some(frame) = body.frame().await {
            let mut data = frame?.into_data().unwrap();
            while !data.is_empty() {
                let piece = data.split_to(data.len().min(packet));
                room.acquire_many(piece.len() as u32).await?.forget();
                let _ = sender.send(piece);
            }
        }
        Ok(())
    }

    async fn serve(
        self,
        head: Parts,
        len: u64,
        receiver: mpsc::UnboundedReceiver<Bytes>,
        room: Arc<Semaphore>,
    ) -> Result<Response<RequestBody>, BoxError> {
        let opened = self.now();
        self.traffic.lock().unwrap().arrivals.push(opened);
        let reply = self.unless_broken(opened, self.deliver(head, len, receiver, &room)).await??;
        if self.random.lock().unwrap().below(100) < self.link.lost_responses_percent {
            return broken(io::ErrorKind::ConnectionReset);
        }
        Ok(match reply {
            Reply::Whole(response) => response.map(RequestBody::from),
            Reply::HangUp => return broken(io::ErrorKind::BrokenPipe),
            Reply::BlanksUntil(result) => Response::new(RequestBody::from_stream(stream::unfold(
                (self, Some(result)),
                move |(network, result)| async move {
                    let mut result = result?;
                    let next = timeout(Duration::from_secs(10), &mut result);
                    let (item, result) = match network.unless_broken(opened, next).await {
                        Ok(Ok(document)) => (Ok(document.unwrap().into_body()), None),
                        Ok(Err(_)) => (Ok(" ".to_owned()), Some(result)),
                        Err(error) => (Err(error), None),
                    };
                    Some((item, (network, result)))
                },
            ))),
        })
    }

    async fn deliver(
        &self,
        head: Parts,
        len: u64,
        mut receiver: mpsc::UnboundedReceiver<Bytes>,
        room: &Semaphore,
    ) -> Result<Reply, BoxError> {
        let mut incoming = match self.store.accept(head).await {
            Ok(incoming) => incoming,
            Err(reply) => return Ok(reply),
        };
        let mut received = 0;
        while received < len {
            let arrival = async {
                let piece = receiver.recv().await?;
                self.transmit(piece.len() as u64).await;
                Some(piece)
            };
            // S3 gives up on a body that is silent for 20 s.
            let Ok(piece) = timeout(Duration::from_secs(20), arrival).await else {
                return Ok(Reply::Whole(error(400, "RequestTimeout")));
            };
            let piece = piece.ok_or("the client hung up")?;
            room.add_permits(piece.len());
            received += piece.len() as u64;
            incoming.feed(&piece);
        }
        Ok(incoming.finish().await)
    }

    /// Connections take turns on the link, a packet each.
    async fn transmit(&self, bytes: u64) {
        let until = {
            let mut traffic = self.traffic.lock().unwrap();
            traffic.sent += bytes;
            traffic.busy_until = traffic.busy_until.max(self.now())
                + Duration::from_secs_f64(bytes as f64 / self.link.rate as f64);
            traffic.busy_until
        };
        // tokio's timer counts in milliseconds.
        if until > self.now() + Duration::from_millis(1) {
            sleep_until(self.began + until).await;
        }
        self.unpaused().await;
    }

    /// Runs `work` on a connection that was `opened` then.
    async fn unless_broken<T>(
        &self,
        opened: Duration,
        work: impl Future<Output = T>,
    ) -> Result<T, BoxError> {
        let mut outages = self.link.outages.iter();
        let fatal = outages.find(|(time, outage)| time.start >= opened && *outage != Outage::Pause);
        let breakage = async {
            let Some((time, outage)) = fatal else { return pending().await };
            sleep_until(self.began + time.start).await;
            *outage
        };
        let work = async {
            let output = work.await;
            self.unpaused().await;
            output
        };
        let outage = tokio::select! {
            biased;
            outage = breakage => outage,
            output = work => return Ok(output),
        };
        if outage == Outage::Silence {
            pending().await
        } else {
            broken(io::ErrorKind::ConnectionReset)
        }
    }

    async fn unpaused(&self) {
        if let Some((time, Outage::Pause)) = self.outage() {
            sleep_until(self.began + time.end).await;
        }
    }

    fn outage(&self) -> Option<(Range<Duration>, Outage)> {
        self.link.outages.iter().find(|(time, _)| time.contains(&self.now())).cloned()
    }
}
