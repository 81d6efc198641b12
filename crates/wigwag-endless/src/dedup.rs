//! Keys that are the same when an event is sent again, and differ between machines.
//!
//! They are stored, so a change here would let events through twice across an upgrade.

use std::collections::HashMap;

use sha2::{Digest, Sha512};

use crate::bundle::{Bundle, Content, Event, Sender, When};

type Key = [u8; 16];

pub(crate) struct Keys {
    sender: Key,
    /// What sets a version 3 aggregate apart from the same one on another machine.
    aggregate_sender: Key,
    seen: HashMap<Key, u64>,
}

impl Keys {
    pub(crate) fn new(bundle: &Bundle<'_>, bundle_hash: &str) -> Self {
        let (sender, aggregate_sender) = match &bundle.sender {
            Sender::Machine(id) => {
                let sender = Hasher::default().add(id).finish();
                (sender, sender)
            }
            Sender::Channel { image, site, flags } => {
                // Sorted, as the order of a dictionary need not survive a restart.
                let mut site = site.clone();
                site.sort_unstable();
                let hasher = Hasher::default().add(image).add([*flags]);
                let sender = (site.iter().fold(hasher, |h, (k, v)| h.add(k).add(v))).finish();
                // A retry may gain events at the end, but starts with the same one.
                let aggregate_sender = match bundle.events.first() {
                    Some(first) if first.content.count().is_none() => of_event(sender, first),
                    _ => Hasher::default().add(bundle_hash).finish(),
                };
                (sender, aggregate_sender)
            }
        };
        Self {
            sender,
            aggregate_sender,
            seen: HashMap::new(),
        }
    }

    /// Equal events within one bundle are numbered, so that all are kept.
    pub(crate) fn next(&mut self, event: &Event<'_>) -> Key {
        let key = match event.content {
            Content::Aggregate(..) => of_event(self.aggregate_sender, event),
            _ => of_event(self.sender, event),
        };
        let seen = self.seen.entry(key).or_default();
        *seen += 1;
        Hasher::default().add(key).add(seen.to_le_bytes()).finish()
    }
}

pub(crate) fn of_invalid(version: u8, bundle_hash: &str) -> Key {
    Hasher::default().add([version]).add(bundle_hash).finish()
}

fn of_event(sender: Key, event: &Event<'_>) -> Key {
    let mut hasher = Hasher::default()
        .add(sender)
        .add(event.content.kind())
        .add(event.id)
        .add(event.user_id.unwrap_or_default().to_le_bytes())
        .add(event.os_version.unwrap_or_default())
        .add(event.content.count().unwrap_or_default().to_le_bytes());
    for moment in event.content.moments() {
        hasher = match moment.when {
            When::Relative(time) => hasher.add(time.to_le_bytes()),
            When::Date(date) => hasher.add(date),
            When::Period(length, start) => hasher.add([length]).add(start.to_le_bytes()),
        };
        hasher = match moment.payload {
            Some(payload) => (hasher.add(payload.value_type().to_string())).add(payload.to_bytes()),
            None => hasher.add(""),
        };
    }
    hasher.finish()
}

#[derive(Default)]
struct Hasher(Sha512);

impl Hasher {
    /// The length keeps one part from running into the next.
    fn add(self, part: impl AsRef<[u8]>) -> Self {
        let length = part.as_ref().len() as u64;
        Self(self.0.chain_update(length.to_le_bytes()).chain_update(part))
    }

    fn finish(self) -> Key {
        let digest = self.0.finalize();
        std::array::from_fn(|index| digest[index])
    }
}
