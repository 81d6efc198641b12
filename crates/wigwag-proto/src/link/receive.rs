use std::time::Instant;

use bytes::Bytes;

use super::subprotocol::Splitter;
use super::{Awaiting, Control, Fault, Link, MESSAGE_OVERHEAD, Replay, Subprotocol};
use super::{cost, enqueue, release_spare};
use crate::frame::HEADER_LEN;
use crate::{Format, Message};

/// How much may arrive before an ack stops waiting for a data frame to ride on.
const ACK_THRESHOLD: usize = 64 * 1024;

impl Link {
    /// Whether input is a byte stream, in which the transport's own boundaries mean nothing.
    pub fn is_stream(&self) -> bool {
        self.has_ack_framing() || self.splitter.is_some()
    }

    /// Whether the owner should read more from the transport.
    pub fn wants_input(&self) -> bool {
        // A link that acks holds its peer back by not acking. It then reads on for as much as the
        // peer may already have sent, since acks for our own messages are somewhere behind that.
        let in_flight = match self.replay {
            Replay::Off => 0,
            _ => self
                .limits
                .send_buffer
                .saturating_add(self.limits.max_message),
        };
        !self.receiving || self.inbox_cost < self.limits.receive_buffer.saturating_add(in_flight)
    }

    /// Takes in one whole WebSocket message, event or HTTP body.
    pub fn handle_message(&mut self, now: Instant, message: Message) {
        if self.is_stream() {
            self.handle_bytes(now, message.format(), message.as_bytes());
        } else if message.len() > self.limits.max_message {
            self.record(Err(Fault::TooLarge(self.limits.max_message)));
        } else if !self.faulted {
            self.deliver(message);
        }
    }

    /// Takes in any part of the input of a link that [is a stream](Self::is_stream).
    pub fn handle_bytes(&mut self, now: Instant, format: Format, bytes: &[u8]) {
        if self.faulted {
            return;
        }
        let outcome = match self.has_ack_framing() {
            true => self.read_frames(format, bytes),
            false => self.read_subprotocol(bytes),
        };
        self.record(outcome);
        let threshold = ACK_THRESHOLD.min(self.limits.send_buffer / 4);
        self.receipts.schedule_ack(now, threshold);
    }

    /// Whether [`poll_message`](Self::poll_message) would return something.
    pub fn has_message(&self) -> bool {
        !self.inbox.is_empty()
    }

    /// The next message for the application.
    pub fn poll_message(&mut self) -> Option<Message> {
        let message = self.inbox.pop_front()?;
        self.inbox_cost -= cost(&message);
        release_spare(&mut self.inbox);
        let ackable = self.receipts.ackable();
        if !self.faulted {
            let outcome = self.read_subprotocol(&[]);
            self.record(outcome);
        }
        self.release_receipts();
        if self.receipts.ackable() > ackable {
            self.receipts.request_ack();
        }
        Some(message)
    }

    /// Drops later messages without acknowledging them. Acks from the peer are still read.
    pub fn stop_receiving(&mut self) {
        self.receiving = false;
    }

    /// Reads `unread`, the inbox and all later input as `protocol`.
    ///
    /// With `numbered`, and no ack framing, stateful reconnect starts here in both directions.
    pub fn set_subprotocol(
        &mut self,
        now: Instant,
        protocol: Box<dyn Subprotocol>,
        unread: &[u8],
        numbered: bool,
    ) {
        let mut splitter = Box::new(Splitter::new(protocol));
        splitter.extend(unread);
        for message in std::mem::take(&mut self.inbox) {
            splitter.extend(message.as_bytes());
        }
        self.inbox_cost = 0;
        self.splitter = Some(splitter);
        if numbered && matches!(self.replay, Replay::Off) {
            self.replay = Replay::Numbered;
        }
        // These messages were accepted earlier, so they are delivered even if the link has closed.
        let receiving = std::mem::replace(&mut self.receiving, true);
        let outcome = self.read_subprotocol(&[]);
        self.receiving = receiving;
        self.record(outcome);
        self.release_receipts();
        self.receipts.schedule_ack(now, usize::MAX);
    }

    /// Whether a subprotocol is installed, so that the peer can find the end of each message itself.
    pub fn has_subprotocol(&self) -> bool {
        self.splitter.is_some()
    }

    /// Whether a subprotocol is installed and the peer has sent one of its pings.
    pub fn peer_pings(&self) -> bool {
        self.peer_pings
    }

    fn read_frames(&mut self, format: Format, mut bytes: &[u8]) -> Result<(), Fault> {
        while let Replay::Frames(deframer) = &mut self.replay
            && let Some((ack, payload)) = deframer.next(&mut bytes, self.limits.max_message)?
        {
            if let Awaiting::Ack(side) = self.awaiting {
                self.finish_handshake(side, ack, &payload)?;
                continue;
            }
            self.outbox.ack(ack)?;
            if payload.is_empty() || !self.is_new((HEADER_LEN + payload.len()) as u64, &payload) {
                continue;
            }
            match self.splitter {
                Some(_) => self.read_subprotocol(&payload)?,
                None => self.deliver(Message::new(format, payload)),
            }
            self.release_receipts();
        }
        Ok(())
    }

    /// Splits no further than the inbox has room: tiny messages cost many times their length.
    fn read_subprotocol(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        if let Some(splitter) = &mut self.splitter {
            splitter.extend(bytes);
        }
        let numbered = matches!(self.replay, Replay::Numbered);
        while self.wants_input()
            && let Some(splitter) = &mut self.splitter
            && let Some(message) = splitter.next(self.limits.max_message)?
        {
            match splitter.protocol.decode_control(&message) {
                Some(Control::Ping) => self.peer_pings = true,
                Some(Control::Ack(ack)) if numbered => self.outbox.ack(ack)?,
                Some(Control::Sequence(next)) if numbered => {
                    self.awaiting = Awaiting::Nothing;
                    self.receipts.rewind(next.saturating_sub(1))?;
                }
                Some(_) => {}
                None if numbered && splitter.protocol.is_numbered(&message) => {
                    // What precedes the Sequence has no known number. The replay repeats it.
                    if self.awaiting == Awaiting::Nothing && self.is_new(1, &message) {
                        self.deliver(message.into());
                        self.release_receipts();
                    }
                }
                None => self.deliver(message.into()),
            }
        }
        Ok(())
    }

    fn is_new(&mut self, weight: u64, payload: &Bytes) -> bool {
        self.receiving
            && self
                .receipts
                .advance(weight, payload.len() + MESSAGE_OVERHEAD)
    }

    fn deliver(&mut self, message: Message) {
        if self.receiving {
            self.inbox_cost += cost(&message);
            enqueue(&mut self.inbox, message);
        }
    }

    fn release_receipts(&mut self) {
        if self.inbox_cost < self.limits.receive_buffer {
            self.receipts.release();
        }
    }
}
