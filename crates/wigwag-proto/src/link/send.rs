use super::{Awaiting, Control, Link, Replay};
use crate::frame::{HEADER_LEN, Header};
use crate::{Format, Message};

/// How a message came to be queued. Broadcasts are accounted apart, since they cannot wait for room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// From a sender that waits for room.
    Direct,
    /// From a sender that does not.
    Broadcast,
    /// A subprotocol's ping or goodbye, which stateful reconnect does not number.
    Control,
}

/// One WebSocket message or event to write: the header, if any, then the message.
#[derive(Debug)]
pub struct Transmit {
    header: Option<[u8; HEADER_LEN]>,
    message: Message,
}

impl Transmit {
    /// The ack frame header, or nothing.
    pub fn header(&self) -> &[u8] {
        self.header.as_ref().map_or(&[], |header| header)
    }

    /// What follows the header. It is empty in a pure ack.
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// Appends the header and the message.
    pub fn write_to(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.header());
        out.extend_from_slice(self.message.as_bytes());
    }

    fn bare(message: Message) -> Self {
        Self {
            header: None,
            message,
        }
    }

    fn framed(ack: u64, message: Message) -> Self {
        let len = message.len() as u64;
        Self {
            header: Some(Header { len, ack }.encode()),
            message,
        }
    }
}

impl Link {
    /// Queues a message whether or not there is [room](Self::has_room).
    ///
    /// Under ack framing it must not be empty, or the peer would take it for a pure ack.
    pub fn push(&mut self, message: Message, lane: Lane) {
        let weight = match self.replay {
            Replay::Frames(_) => (HEADER_LEN + message.len()) as u64,
            Replay::Numbered => u64::from(lane != Lane::Control),
            Replay::Off => 0,
        };
        self.outbox.push(message, weight, lane);
    }

    /// Whether the send buffer is below its limit. One message of any size then fits.
    pub fn has_room(&self) -> bool {
        self.outbox.cost() < self.limits.send_buffer
    }

    /// The cost of everything that is unwritten or unacknowledged.
    pub fn queued(&self) -> usize {
        self.outbox.cost()
    }

    /// The part of [`queued`](Self::queued) that came by [`Lane::Broadcast`].
    pub fn queued_broadcasts(&self) -> usize {
        self.outbox.broadcast_cost()
    }

    /// How many messages have left the send buffer, which tells a slow peer from a stalled one.
    pub fn drained(&self) -> u64 {
        self.outbox.released()
    }

    /// Whether every message is written and, where the link can resume, acknowledged.
    pub fn is_delivered(&self) -> bool {
        self.outbox.is_empty()
    }

    /// Whether every message is written to the current socket.
    pub fn is_written(&self) -> bool {
        !self.is_paused() && self.outbox.peek().is_none()
    }

    /// Drops every queued message, for a connection that is being given up.
    pub fn discard_queued(&mut self) {
        self.outbox.clear();
    }

    /// Queues a sign of life that the peer's application layer can see, if the link has one.
    pub fn keep_alive(&mut self) {
        if self.has_ack_framing() {
            self.receipts.request_ack();
        }
        if self.has_room()
            && let Some(splitter) = &self.splitter
        {
            let ping = splitter.protocol.encode_control(Control::Ping);
            self.push(ping, Lane::Control);
        }
    }

    /// Makes the next transmit carry an ack, as after one that may have been lost.
    pub fn request_ack(&mut self) {
        if self.can_resume() {
            self.receipts.request_ack();
        }
    }

    /// Whether [`poll_transmit`](Self::poll_transmit) would return something.
    pub fn has_transmit(&self) -> bool {
        self.opening.is_some()
            || !self.is_paused() && (self.outbox.peek().is_some() || self.receipts.is_ack_due())
    }

    /// The next thing to write.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        if let Some(position) = self.opening.take() {
            return self.control(position, Control::Sequence(position + 1));
        }
        if self.is_paused() {
            return None;
        }
        let ack_goes_first = match self.outbox.peek() {
            // A new frame carries the ack by itself, but a replayed one keeps its old one.
            Some(next) if self.has_ack_framing() => next.ack.is_some(),
            // What has no number may be the handshake reply, which nothing may precede.
            Some(next) => next.weight > 0,
            None => true,
        };
        if ack_goes_first && self.receipts.is_ack_due() {
            let ack = self.receipts.take_ack();
            return self.control(ack, Control::Ack(ack));
        }
        let framed = self.has_ack_framing();
        self.outbox.write(|entry| match framed {
            true => {
                let ack = entry.ack.get_or_insert_with(|| self.receipts.take_ack());
                Transmit::framed(*ack, entry.message.clone())
            }
            false => Transmit::bare(entry.message.clone()),
        })
    }

    /// Joins transmits into one HTTP body of about `max_len` bytes at most, and names its format.
    ///
    /// With `keep_apart` the body holds one format only, and only one message unless the peer can
    /// find the boundaries itself.
    pub fn poll_body(&mut self, max_len: usize, keep_apart: bool) -> Option<(Format, Vec<u8>)> {
        let first = self.poll_transmit()?;
        let format = first.message.format();
        let mut body = Vec::new();
        first.write_to(&mut body);
        while body.len() < max_len
            && (!keep_apart || self.next_can_join(format))
            && let Some(transmit) = self.poll_transmit()
        {
            transmit.write_to(&mut body);
        }
        Some((format, body))
    }

    fn next_can_join(&self, format: Format) -> bool {
        let next = self.outbox.peek();
        self.is_stream() && next.is_none_or(|next| next.message.format() == format)
    }

    fn is_paused(&self) -> bool {
        matches!(self.awaiting, Awaiting::Ack(_)) && !self.faulted
    }

    /// A pure ack under ack framing, and `control` under stateful reconnect.
    fn control(&self, ack: u64, control: Control) -> Option<Transmit> {
        if self.has_ack_framing() {
            return Some(Transmit::framed(ack, Message::text("")));
        }
        let protocol = &self.splitter.as_ref()?.protocol;
        Some(Transmit::bare(protocol.encode_control(control)))
    }
}
