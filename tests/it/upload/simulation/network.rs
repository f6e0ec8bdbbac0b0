//! The network between the client and the store: one shared uplink, socket buffers and outages.

use std::{
    future::pending,
    io,
    ops::Range,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, TryFutureExt, stream};
use http::{Request, Response, request::Parts};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    time::{Instant, advance, sleep, sleep_until, timeout},
};
use tower::{service_fn, util::BoxCloneSyncService};
use tower_sigv4::{BoxError, RequestBody, SignedBody};

use super::store::{Reply, Store, error};
use crate::support::{KIB, MIB, MINUTE, Random};

pub type Client =
    BoxCloneSyncService<Request<SignedBody<RequestBody>>, Response<RequestBody>, BoxError>;

#[derive(Clone, Debug)]
pub struct Link {
    /// Bytes a second, which all connections share.
    pub rate: u64,
    /// Bytes a second on each connection.
    pub connection_rate: u64,
    /// What each connection takes from the client before any of it has left.
    pub buffer: usize,
    pub latency: Duration,
    /// Counted from when the network is made.
    pub outages: Vec<(Range<Duration>, Outage)>,
    pub lost_responses_percent: u64,
    /// How long a connection that the client has closed goes on sending what is in its buffer.
    pub linger: Duration,
    /// The requests that straggle, by the order in which they come.
    pub stragglers: Vec<(usize, Straggle)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Straggle {
    RespondsAfter(Duration),
    /// Its connection carries this many bytes a second.
    Crawls(u64),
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
    /// The client's process is frozen until the last three seconds, which are as for `Reset`.
    Freeze,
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
            connection_rate: u64::MAX,
            buffer: 4 * MIB,
            latency: Duration::from_millis(20),
            outages: Vec::new(),
            lost_responses_percent: 0,
            // Linux gives up on a closed socket that cannot send for about this long.
            linger: 2 * MINUTE,
            stragglers: Vec::new(),
        }
    }
}

fn broken<T>(kind: io::ErrorKind) -> Result<T, BoxError> {
    Err(io::Error::from(kind).into())
}

impl Network {
    pub fn new(link: Link, store: &Store, seed: u64) -> Self {
        for (time, _) in link.outages.iter().filter(|(_, outage)| *outage == Outage::Freeze) {
            let length = (time.end - time.start).saturating_sub(Duration::from_secs(3));
            let start = sleep(time.start);
            tokio::spawn(async move {
                start.await;
                advance(length).await;
            });
        }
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
        BoxCloneSyncService::new(service_fn(move |request: Request<SignedBody<RequestBody>>| {
            network.clone().send(request.map(RequestBody::wrap))
        }))
    }

    /// The same with reqwest's types.
    pub fn reqwest_client(
        &self,
    ) -> BoxCloneSyncService<reqwest::Request, reqwest::Response, BoxError> {
        let network = self.clone();
        BoxCloneSyncService::new(service_fn(move |request: reqwest::Request| {
            let request = Request::<reqwest::Body>::try_from(request).unwrap();
            network.clone().send(request.map(RequestBody::from)).map_ok(reqwest::Response::from)
        }))
    }

    pub fn now(&self) -> Duration {
        self.began.elapsed()
    }

    async fn send(self, request: Request<RequestBody>) -> Result<Response<RequestBody>, BoxError> {
        let _under_way = self.count_request();
        let (head, body) = request.into_parts();
        let path = head.uri.path().to_owned();
        // TCP tries to connect again after 1, 2, 4 and up to 64 seconds.
        let mut wait = Duration::from_secs(1);
        sleep(self.link.latency).await;
        while let Some((_, outage)) = self.outage() {
            match outage {
                Outage::Reset | Outage::Freeze => return broken(io::ErrorKind::ConnectionRefused),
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
        let (_open, closed) = oneshot::channel::<()>();
        let serving = self.clone().serve(head, len, receiver, Arc::clone(&room));
        let linger = self.link.linger;
        let far_end = tokio::spawn(async move {
            tokio::select! {
                biased;
                response = serving => response,
                () = closed.then(|_| sleep(linger)) => broken(io::ErrorKind::ConnectionReset),
            }
        });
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
        mut body: RequestBody,
        sender: &mpsc::UnboundedSender<Bytes>,
        room: &Semaphore,
    ) -> Result<(), BoxError> {
        let packet = (self.link.rate.min(self.link.connection_rate) as usize / 4)
            .min(self.link.buffer)
            .min(256 * KIB);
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
        let straggle = self.arrive();
        let delivery = async {
            let reply = self.deliver(head, len, receiver, &room, self.pace(straggle)).await;
            if let Some(Straggle::RespondsAfter(delay)) = straggle {
                sleep(delay).await;
            }
            reply
        };
        let reply = self.unless_broken(opened, delivery).await??;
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

    fn arrive(&self) -> Option<Straggle> {
        let arrivals = &mut self.traffic.lock().unwrap().arrivals;
        arrivals.push(self.now());
        let mut stragglers = self.link.stragglers.iter();
        stragglers.find(|(index, _)| index + 1 == arrivals.len()).map(|&(_, straggle)| straggle)
    }

    fn pace(&self, straggle: Option<Straggle>) -> u64 {
        match straggle {
            Some(Straggle::Crawls(rate)) => rate,
            _ => self.link.connection_rate,
        }
    }

    async fn deliver(
        &self,
        head: Parts,
        len: u64,
        mut receiver: mpsc::UnboundedReceiver<Bytes>,
        room: &Semaphore,
        rate: u64,
    ) -> Result<Reply, BoxError> {
        let mut incoming = match self.store.accept(head).await {
            Ok(incoming) => incoming,
            Err(reply) => return Ok(reply),
        };
        let mut received = 0;
        while received < len {
            let arrival = async {
                let piece = receiver.recv().await?;
                self.transmit(piece.len() as u64, rate).await;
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

    /// Connections take turns on the link, a packet each. This one carries no more than `rate`.
    async fn transmit(&self, bytes: u64, rate: u64) {
        let until = {
            let mut traffic = self.traffic.lock().unwrap();
            traffic.sent += bytes;
            traffic.busy_until = traffic.busy_until.max(self.now())
                + Duration::from_secs_f64(bytes as f64 / self.link.rate as f64);
            traffic.busy_until.max(self.now() + Duration::from_secs_f64(bytes as f64 / rate as f64))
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
