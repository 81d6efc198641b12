//! What this server has lately refused. It is kept in memory, so that bad uploads cannot fill a disk.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use parking_lot::Mutex;
use serde::Serialize;
use wigwag_ingest::{Rejected, Timestamp};

const MAX_ENTRIES: usize = 200;
const MAX_CAUSE: usize = 1024;
/// In seconds. It is the chart's narrowest bar.
const RESOLUTION: i64 = 10;
/// More than a day of three sources that reject all the time.
const MAX_COUNTS: usize = 30_000;

#[derive(Default)]
pub(crate) struct Rejections {
    /// Newest first.
    entries: Mutex<VecDeque<Entry>>,
    counts: Mutex<BTreeMap<(i64, &'static str), u64>>,
}

/// The uploads of one client that were rejected for one cause.
#[derive(Clone, Serialize)]
pub(super) struct Entry {
    time: Timestamp,
    source: &'static str,
    client: Option<IpAddr>,
    status: u16,
    cause: String,
    uploads: u64,
    items: u64,
}

impl Entry {
    fn key(&self) -> (&str, Option<IpAddr>, &str) {
        (self.source, self.client, &self.cause)
    }
}

impl Rejections {
    pub(crate) fn note(&self, rejected: Rejected<'_>) {
        // Finding faults is what that route is for, and no telemetry is lost by it.
        if rejected.source() == "appinsights-validate" {
            return;
        }
        let cause = rejected.cause().to_string();
        let mut entry = Entry {
            time: Timestamp::now(),
            source: rejected.source(),
            client: rejected.client(),
            status: rejected.cause().status().as_u16(),
            cause: cause[..cause.floor_char_boundary(MAX_CAUSE)].into(),
            uploads: 1,
            items: rejected.outcome().rejected().count().max(1) as u64,
        };
        self.count(&entry);
        let mut entries = self.entries.lock();
        // Repeats are merged, so that one noisy client does not push out all the others.
        let earlier = entries
            .iter()
            .position(|earlier| earlier.key() == entry.key());
        if let Some(earlier) = earlier.and_then(|index| entries.remove(index)) {
            entry.uploads += earlier.uploads;
            entry.items += earlier.items;
        }
        entries.push_front(entry);
        entries.truncate(MAX_ENTRIES);
    }

    fn count(&self, entry: &Entry) {
        let second = entry.time.as_second() / RESOLUTION * RESOLUTION;
        let mut counts = self.counts.lock();
        *counts.entry((second, entry.source)).or_default() += entry.items;
        if counts.len() > MAX_COUNTS {
            counts.pop_first();
        }
    }

    pub(super) fn entries(&self) -> VecDeque<Entry> {
        self.entries.lock().clone()
    }

    /// Unix seconds, each with a number of items.
    pub(super) fn counts(&self, source: Option<&str>) -> Vec<(i64, u64)> {
        let counts = self.counts.lock();
        let wanted =
            (counts.iter()).filter(|((_, of), _)| source.is_none_or(|source| source == *of));
        wanted
            .map(|((second, _), count)| (*second, *count))
            .collect()
    }
}
