//! A body that does what a test tells it to.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};

pub enum Step {
    Data(Bytes),
    /// Pending once.
    Pause,
    /// Pending for good.
    Stall,
    Fail,
    Trailers(HeaderMap),
}

#[derive(Default)]
pub struct Script {
    steps: VecDeque<Step>,
    declared: Option<u64>,
    pub taken: Arc<AtomicUsize>,
}

impl Script {
    /// A body of unknown length.
    pub fn new(steps: impl IntoIterator<Item = Step>) -> Self {
        Self { steps: steps.into_iter().collect(), ..Self::default() }
    }

    pub fn frames(data: &Bytes, size: usize) -> Self {
        Self::new(data.chunks(size).map(|frame| Step::Data(data.slice_ref(frame))))
    }

    /// Cuts `data` by cycling through sizes, each with whether to be pending first.
    pub fn split(data: &Bytes, cuts: &[(usize, bool)]) -> Self {
        let (mut rest, mut steps) = (data.clone(), Vec::new());
        for &(size, pause) in cuts.iter().chain([&(3000, false)]).cycle() {
            steps.extend(pause.then_some(Step::Pause));
            if rest.is_empty() {
                break;
            }
            steps.push(Step::Data(rest.split_to(size.min(rest.len()))));
        }
        Self::new(steps)
    }

    /// Gives an exact size hint, true or not.
    pub fn declaring(self, length: usize) -> Self {
        Self { declared: Some(length as u64), ..self }
    }

    pub fn then(mut self, step: Step) -> Self {
        self.steps.push_back(step);
        self
    }
}

impl Body for Script {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready(match self.steps.pop_front() {
            None => None,
            Some(Step::Data(data)) => {
                self.taken.fetch_add(data.len(), Ordering::Relaxed);
                Some(Ok(Frame::data(data)))
            }
            Some(Step::Trailers(trailers)) => Some(Ok(Frame::trailers(trailers))),
            Some(Step::Fail) => Some(Err(io::Error::other("the disk caught fire"))),
            Some(Step::Pause) => {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            Some(Step::Stall) => {
                self.steps.push_front(Step::Stall);
                return Poll::Pending;
            }
        })
    }

    fn size_hint(&self) -> SizeHint {
        let taken = self.taken.load(Ordering::Relaxed) as u64;
        self.declared
            .map(|length| SizeHint::with_exact(length.saturating_sub(taken)))
            .unwrap_or_default()
    }
}
