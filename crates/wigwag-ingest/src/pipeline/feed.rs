//! Committed records, for whoever is watching.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use tokio::sync::watch;

use crate::Record;

#[derive(Default)]
struct Ring {
    records: VecDeque<Arc<Record>>,
    size: usize,
    /// How many records have left the front.
    start: u64,
}

impl Ring {
    fn end(&self) -> u64 {
        self.start + self.records.len() as u64
    }

    fn shrink_to(&mut self, capacity: usize) {
        while self.size > capacity
            && let Some(oldest) = self.records.pop_front()
        {
            self.size -= oldest.size();
            self.start += 1;
        }
    }
}

pub(super) struct Feed {
    ring: watch::Sender<Ring>,
    capacity: usize,
}

impl Feed {
    pub(super) fn new(capacity: usize) -> Self {
        let ring = watch::Sender::default();
        Self { ring, capacity }
    }

    pub(super) fn publish<R: IntoIterator<Item = Record>>(&self, records: impl FnOnce() -> R) {
        self.ring.send_modify(|ring| {
            if self.ring.is_closed() {
                return ring.shrink_to(0);
            }
            for record in records() {
                // Room is made first, so that even a record above the capacity is delivered.
                ring.shrink_to(self.capacity.saturating_sub(record.size()));
                ring.size += record.size();
                ring.records.push_back(Arc::new(record));
            }
        });
    }

    pub(super) fn subscribe(&self) -> Subscription {
        let ring = self.ring.subscribe();
        let position = ring.borrow().end();
        Subscription {
            ring,
            position,
            skipped: 0,
        }
    }
}

/// Records in the order of their commits, from [`Pipeline::subscribe`](crate::Pipeline::subscribe).
///
/// It never holds ingestion back: a subscriber that falls behind skips records, and can count them.
pub struct Subscription {
    ring: watch::Receiver<Ring>,
    position: u64,
    skipped: u64,
}

impl Subscription {
    /// The next record, or `None` once the pipeline is gone.
    ///
    /// Dropping the future loses nothing, so it is safe in `select!`.
    pub async fn recv(&mut self) -> Option<Arc<Record>> {
        let ring = self.ring.wait_for(|ring| ring.end() > self.position);
        let ring = ring.await.ok()?;
        let position = self.position.max(ring.start);
        self.skipped += position - self.position;
        self.position = position + 1;
        ring.records.get((position - ring.start) as usize).cloned()
    }

    /// How many records were skipped before the latest one received, in total.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription")
            .field("skipped", &self.skipped)
            .finish_non_exhaustive()
    }
}
