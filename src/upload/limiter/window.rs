//! How many requests with data the store takes at once.

/// The most successes that it takes to earn one more request.
const MAX_SUCCESSES_TO_WIDEN: u32 = 64;

/// How a request ended, as far as the limits care.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Feedback {
    Success,
    /// The store asked for fewer requests.
    Throttled,
    /// No response came. A store that is full may also just hang up, or stop reading.
    NoResponse,
    /// It stalled, and nothing else moved either.
    LinkSilent,
    /// A failure that says nothing about load.
    Other,
}

/// It is wide open until the store pushes back. Then it shrinks to the requests that are still
/// under way, which are those that the store took, and widens again by one at a time.
pub(super) struct Window {
    pub(super) under_way: usize,
    width: usize,
    trend: Trend,
    /// How many successes earn one more request. It rises each time that one more was too many.
    successes_to_widen: u32,
    successes: u32,
}

/// The window's latest change.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trend {
    Widened,
    Narrowed,
    /// Even a lone request got no response, so their number was not the trouble.
    Outage,
}

impl Window {
    pub(super) fn has_room(&self) -> bool {
        self.under_way < self.width
    }

    pub(super) fn is_in_outage(&self) -> bool {
        self.trend == Trend::Outage
    }

    /// The request that ended still counts as under way.
    pub(super) fn adapt(&mut self, feedback: Feedback) {
        match feedback {
            Feedback::Success if self.trend == Trend::Outage => {
                *self = Self { under_way: self.under_way, ..Self::default() };
            }
            // Only a window that is full has been put to the test.
            Feedback::Success if !self.has_room() => self.widen(),
            Feedback::NoResponse | Feedback::LinkSilent if self.under_way == 1 => {
                self.width = 1;
                self.trend = Trend::Outage;
            }
            Feedback::Throttled | Feedback::NoResponse | Feedback::LinkSilent => self.narrow(),
            Feedback::Success | Feedback::Other => {}
        }
    }

    fn widen(&mut self) {
        self.successes += 1;
        if self.successes >= self.successes_to_widen {
            self.width += 1;
            self.trend = Trend::Widened;
            self.successes_to_widen = self.successes_to_widen.div_ceil(2);
            self.successes = 0;
        }
    }

    fn narrow(&mut self) {
        if self.trend == Trend::Widened {
            self.successes_to_widen = (self.successes_to_widen * 4).min(MAX_SUCCESSES_TO_WIDEN);
        }
        self.width = self.width.min(self.under_way - 1).max(1);
        self.trend = Trend::Narrowed;
        self.successes = 0;
    }
}

impl Default for Window {
    fn default() -> Self {
        Self {
            under_way: 0,
            width: usize::MAX,
            trend: Trend::Widened,
            successes_to_widen: 1,
            successes: 0,
        }
    }
}
