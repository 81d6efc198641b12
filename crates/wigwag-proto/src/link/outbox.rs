use std::collections::VecDeque;

use super::{Fault, Lane, cost, release_spare};
use crate::Message;

pub(super) struct Entry {
    pub(super) message: Message,
    /// How far this moves the position. An entry of weight zero is dropped once written.
    pub(super) weight: u64,
    /// The ack id that the entry was first framed with.
    pub(super) ack: Option<u64>,
    lane: Lane,
}

/// Messages that are waiting to be written, or are written and waiting for an ack.
#[derive(Default)]
pub(super) struct Outbox {
    entries: VecDeque<Entry>,
    /// How many entries lie before the cursor.
    written: usize,
    /// The position of the first entry.
    start: u64,
    cursor: u64,
    /// The furthest that the cursor has been.
    sent: u64,
    acked: u64,
    cost: usize,
    broadcast_cost: usize,
    released: u64,
}

impl Outbox {
    pub(super) fn push(&mut self, message: Message, weight: u64, lane: Lane) {
        self.cost += cost(&message);
        if lane == Lane::Broadcast {
            self.broadcast_cost += cost(&message);
        }
        self.entries.push_back(Entry {
            message,
            weight,
            ack: None,
            lane,
        });
    }

    pub(super) fn peek(&self) -> Option<&Entry> {
        self.entries.get(self.written)
    }

    /// Moves the cursor over the next entry, and returns what `read` makes of it.
    pub(super) fn write<T>(&mut self, read: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        let entry = self.entries.get_mut(self.written)?;
        let output = read(entry);
        self.written += 1;
        self.cursor += entry.weight;
        self.sent = self.sent.max(self.cursor);
        self.release();
        Some(output)
    }

    pub(super) fn ack(&mut self, ack: u64) -> Result<(), Fault> {
        self.check_sent(ack)?;
        self.acked = self.acked.max(ack);
        self.release();
        Ok(())
    }

    /// Puts the cursor at `position`, which must be the start of a kept entry or the end of the last.
    pub(super) fn seek(&mut self, position: u64) -> Result<(), Fault> {
        if position == self.cursor {
            return Ok(());
        }
        self.check_sent(position)?;
        let (written, cursor) = self.boundary_at_or_before(position);
        if cursor != position {
            return Err(Fault::CannotReplay(position));
        }
        (self.written, self.cursor) = (written, cursor);
        self.release();
        Ok(())
    }

    /// Puts the cursor at the oldest entry that is not acknowledged, and returns its position.
    pub(super) fn rewind(&mut self) -> u64 {
        (self.written, self.cursor) = self.boundary_at_or_before(self.acked);
        self.release();
        self.cursor
    }

    /// Forgets every entry. Nothing can be replayed afterwards.
    pub(super) fn clear(&mut self) {
        *self = Self {
            start: self.sent,
            cursor: self.sent,
            sent: self.sent,
            acked: self.sent,
            ..Self::default()
        };
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn cursor(&self) -> u64 {
        self.cursor
    }

    pub(super) fn acked(&self) -> u64 {
        self.acked
    }

    pub(super) fn released(&self) -> u64 {
        self.released
    }

    pub(super) fn cost(&self) -> usize {
        self.cost
    }

    pub(super) fn broadcast_cost(&self) -> usize {
        self.broadcast_cost
    }

    fn check_sent(&self, ack: u64) -> Result<(), Fault> {
        let sent = self.sent;
        if ack > sent {
            return Err(Fault::AckPastSent { ack, sent });
        }
        Ok(())
    }

    fn boundary_at_or_before(&self, position: u64) -> (usize, u64) {
        let (mut index, mut boundary) = (0, self.start);
        for entry in &self.entries {
            if boundary >= position || boundary + entry.weight > position {
                break;
            }
            index += 1;
            boundary += entry.weight;
        }
        (index, boundary)
    }

    /// Entries past the cursor stay even if acknowledged: the peer counts on a replay without holes.
    fn release(&mut self) {
        while self.written > 0
            && let Some(entry) = self
                .entries
                .pop_front_if(|entry| self.start + entry.weight <= self.acked)
        {
            self.written -= 1;
            self.released += 1;
            self.start += entry.weight;
            self.cost -= cost(&entry.message);
            if entry.lane == Lane::Broadcast {
                self.broadcast_cost -= cost(&entry.message);
            }
        }
        release_spare(&mut self.entries);
    }
}
