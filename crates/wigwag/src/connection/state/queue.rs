//! Messages between the application and the link.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;
use wigwag_proto::link::Lane;
use wigwag_proto::sse;

use super::{Grant, Joined, State};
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
    pub(in crate::connection) fn check(&self, message: &Message) -> Result<(), SendError> {
        if self.closing.is_some() {
            return Err(SendError::Closed);
        }
        let is_websocket = self.transport == Some(Transport::WebSockets);
        if message.is_empty() && (!is_websocket || self.link.has_ack_framing()) {
            return Err(SendError::Empty);
        }
        match self.transport {
            Some(transport) if !transport.carries(message.format()) => Err(SendError::TextOnly),
            _ => Ok(()),
        }
    }

    /// Returns the writer to wake, once the lock is released.
    #[must_use]
    pub(in crate::connection) fn push(&mut self, message: Message, lane: Lane) -> Option<Waker> {
        self.seal_burst();
        self.push_joined(message, 1, lane);
        self.wakers.writer.take()
    }

    /// Moves an open burst into the link. It must come before any write, and any other message.
    pub(crate) fn seal_burst(&mut self) {
        if let Some(burst) = self.burst.take() {
            let (message, count) = burst.seal().clone();
            self.push_joined(message, count, Lane::Broadcast);
        }
    }

    pub(super) fn push_joined(&mut self, mut message: Message, count: u16, lane: Lane) {
        if self.transport == Some(Transport::ServerSentEvents) {
            message = sse::normalize(message);
        }
        self.link.push_joined(message, count, lane);
        self.sent += u64::from(count);
    }

    pub(in crate::connection) fn has_broadcast_room(&self) -> bool {
        self.link.queued_broadcasts() < self.settings.limits.send_buffer
    }

    /// Queues a broadcast, as `burst` if there is one. Returns the writer to wake, and until when
    /// the publisher should wait.
    pub(in crate::connection) fn push_broadcast(
        &mut self,
        message: &Message,
        burst: Option<&Arc<Joined>>,
    ) -> (Option<Waker>, Option<Instant>) {
        if self.has_caught_up() {
            self.backlog_since = None;
        }
        self.seal_burst();
        match burst {
            Some(burst) => self.burst = Some(burst.clone()),
            None => self.push_joined(message.clone(), 1, Lane::Broadcast),
        }
        (self.wakers.writer.take(), self.worth_waiting_until())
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
