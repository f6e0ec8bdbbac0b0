use tokio::sync::watch;

/// How many parts may be on the wire.
///
/// On a link too slow for them all, each part's share is so small that it looks stalled. So a stall
/// leaves room for one part fewer than there were, and a quick part makes room for one more.
pub(super) struct Window(watch::Sender<Room>);

struct Room {
    width: usize,
    taken: usize,
}

pub(super) enum Pace {
    Stalled,
    Quick,
    Other,
}

impl Window {
    /// It starts wide open, since only so many parts have a task.
    pub(super) fn new() -> Self {
        Self(watch::Sender::new(Room { width: usize::MAX, taken: 0 }))
    }

    pub(super) async fn enter(&self) {
        let (mut changes, mut has_entered) = (self.0.subscribe(), false);
        loop {
            // Taking a place is nothing that others wait for.
            self.0.send_if_modified(|room| {
                has_entered = room.taken < room.width;
                room.taken += usize::from(has_entered);
                false
            });
            if has_entered || changes.changed().await.is_err() {
                return;
            }
        }
    }

    pub(super) fn leave(&self, pace: Pace) {
        self.0.send_modify(|room| {
            room.taken -= 1;
            room.width = match pace {
                Pace::Stalled => room.width.min(room.taken).max(1),
                Pace::Quick => room.width.saturating_add(1),
                Pace::Other => room.width,
            };
        });
    }
}
