//! From a close reason to the end.

use std::time::Duration;

use tokio::time::Instant;
use wigwag_proto::close::{self, Notice};
use wigwag_proto::link::Lane;

use super::State;
use crate::{CloseReason, Transport};

/// How long a close that the application did not choose waits for the client.
const ABRUPT_CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Closing {
    reason: CloseReason,
    pub(super) deadline: Instant,
    /// How far delivery had got when the deadline was set.
    drained: u64,
    notice_written: bool,
    /// A subprotocol tells the client why, so the transport closes as if all were well.
    is_explained: bool,
}

impl State {
    pub(crate) fn close_reason(&self) -> Option<&CloseReason> {
        Some(&self.closing.as_ref()?.reason)
    }

    /// Whether requests for this connection get 404.
    pub(crate) fn is_gone(&self) -> bool {
        self.has_ended || self.close_reason() == Some(&CloseReason::ClientClosed)
    }

    /// Starts closing. The first reason stands.
    pub(crate) fn close(&mut self, reason: CloseReason) {
        if self.closing.is_some() {
            return;
        }
        tracing::debug!(reason = reason.to_string(), "closing");
        self.settings.meters.closed(self.transport, &reason);
        self.seal_burst();
        let client_left = matches!(reason, CloseReason::ClientClosed | CloseReason::Lost);
        if client_left || reason == CloseReason::TooSlow {
            self.link.discard_queued();
        }
        let farewell = self.farewell.take();
        if !client_left {
            self.link.stop_receiving();
            if let Some(message) = farewell.and_then(|farewell| farewell(&reason))
                && self.check(&message).is_ok()
            {
                self.push_joined(message, 1, Lane::Control);
            }
        }
        let timeout = match reason.is_orderly() {
            true => self.settings.send_timeout,
            false => ABRUPT_CLOSE_TIMEOUT,
        };
        self.closing = Some(Box::new(Closing {
            reason,
            deadline: Instant::now() + timeout,
            drained: self.link.drained(),
            notice_written: false,
            is_explained: false,
        }));
        self.wakers.announce_ending = true;
    }

    pub(in crate::connection) fn close_explained(&mut self, reason: CloseReason) {
        let was_open = self.closing.is_none();
        self.close(reason);
        if was_open && let Some(closing) = &mut self.closing {
            closing.is_explained = true;
        }
    }

    /// Gives up whatever is undelivered. The handler can still read what has arrived.
    pub(crate) fn end(&mut self, reason: CloseReason) {
        self.close(reason);
        if !std::mem::replace(&mut self.has_ended, true) {
            self.link.discard_queued();
            self.replace_attachment();
            self.report_counts();
            self.wake_driver();
        }
    }

    /// Whether everything before the close notice has been written.
    pub(super) fn owes_notice(&self) -> bool {
        self.closing.is_some() && self.link.is_written()
    }

    /// The close notice, once it is the transport's turn to write it.
    pub(crate) fn take_notice(&mut self) -> Option<Notice> {
        if !self.has_ended && !self.owes_notice() {
            return None;
        }
        let closing = self.closing.as_mut()?;
        closing.notice_written = true;
        let mut notice = closing.reason.notice(self.settings.detailed_errors);
        if closing.is_explained {
            notice.code = close::NORMAL;
        }
        Some(notice)
    }

    /// Ends a closing connection that no transport is attached to and none needs to come back for.
    pub(super) fn end_if_done(&mut self) {
        let (Some(closing), Some(_)) = (&self.closing, self.attach_by) else {
            return;
        };
        let is_done = match self.transport {
            None => true,
            Some(Transport::LongPolling) => closing.notice_written,
            Some(_) => !self.can_resume() || closing.notice_written && self.link.is_delivered(),
        };
        if is_done {
            self.end(CloseReason::Lost);
        }
    }

    /// An orderly close goes on for as long as the client keeps taking messages.
    pub(super) fn check_close_deadline(&mut self, now: Instant) {
        let Some(closing) = self.closing.as_mut().filter(|c| c.deadline <= now) else {
            return;
        };
        if closing.reason.is_orderly() && self.link.drained() > closing.drained {
            closing.drained = self.link.drained();
            closing.deadline = now + self.settings.send_timeout;
        } else {
            self.end(CloseReason::Lost);
        }
    }

    pub(crate) fn begin_shutdown(&mut self) {
        self.is_shutting_down = true;
        self.wakers.announce_ending = true;
        if !self.defers_shutdown {
            self.close(CloseReason::Shutdown);
        }
    }

    /// Ends the connection and cancels its handler.
    pub(crate) fn abort(&mut self) {
        self.is_aborted = true;
        self.end(CloseReason::Shutdown);
        self.wake_driver();
    }
}
