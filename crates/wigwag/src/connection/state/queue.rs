//! Messages between the application and the link.

use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;
use wigwag_proto::link::Lane;
use wigwag_proto::sse;

use super::{Grant, State};
use crate::{Message, SendError, Transport};

/// How long a publisher gives a recipient to work off a sudden backlog.
const PUBLISHER_PATIENCE: Duration = Duration::from_secs(1);
/// How long SignalR's clients sit on an ack.
const STATEFUL_ACK_DELAY: Duration = Duration::from_secs(1);

impl State {
    pub(in crate::connection) fn poll_recv(&mut self, cx: &Context<'_>) -> Poll<Option<Message>> {
        let message = self.link.poll_message();
        if message.is_none() && self.closing.is_none() {
            self.wakers.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        self.received += u64::from(message.is_some());
        Poll::Ready(message)
    }

    /// Checks that the connection is open and can carry the message.
    pub(in crate::connection) fn prepare(&self, message: Message) -> Result<Message, SendError> {
        match self.closing {
            Some(_) => Err(SendError::Closed),
            None => self.fit_to_transport(message),
        }
    }

    pub(super) fn fit_to_transport(&self, message: Message) -> Result<Message, SendError> {
        let is_websocket = self.transport == Some(Transport::WebSockets);
        if message.is_empty() && (!is_websocket || self.link.has_ack_framing()) {
            return Err(SendError::Empty);
        }
        match self.transport {
            Some(transport) if !transport.carries(message.format()) => Err(SendError::TextOnly),
            Some(Transport::ServerSentEvents) => Ok(sse::normalize(message)),
            _ => Ok(message),
        }
    }

    /// Returns the writer to wake, once the lock is released.
    #[must_use]
    pub(in crate::connection) fn push(&mut self, message: Message, lane: Lane) -> Option<Waker> {
        self.link.push(message, lane);
        self.sent += 1;
        self.wakers.writer.take()
    }

    pub(in crate::connection) fn has_broadcast_room(&self) -> bool {
        self.link.queued_broadcasts() < self.settings.limits.send_buffer
    }

    /// Queues a broadcast. Returns the writer to wake, and until when the publisher should wait.
    pub(in crate::connection) fn push_broadcast(
        &mut self,
        message: Message,
    ) -> (Option<Waker>, Option<Instant>) {
        if self.has_caught_up() {
            self.backlog_since = None;
        }
        (
            self.push(message, Lane::Broadcast),
            self.worth_waiting_until(),
        )
    }

    /// A backlog that built up within the patience is the doing of a fast publisher. An older one
    /// means a slow client, and nobody waits for that.
    fn worth_waiting_until(&mut self) -> Option<Instant> {
        if self.has_caught_up() {
            return None;
        }
        let since = *self.backlog_since.get_or_insert_with(Instant::now);
        let patience = match self.grant {
            Grant::StatefulReconnect => PUBLISHER_PATIENCE + STATEFUL_ACK_DELAY,
            _ => PUBLISHER_PATIENCE,
        };
        let is_half_full = self.link.queued_broadcasts() >= self.settings.limits.send_buffer / 2;
        Some(since + patience).filter(|&until| is_half_full && until > Instant::now())
    }

    pub(in crate::connection) fn has_caught_up(&self) -> bool {
        self.link.queued_broadcasts() <= self.settings.limits.send_buffer / 4
    }
}
