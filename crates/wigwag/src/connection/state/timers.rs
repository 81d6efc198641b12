//! Every deadline of a connection, folded into one.

use tokio::time::Instant;

use super::State;
use crate::{CloseReason, Transport};

impl State {
    /// When [`handle_timeout`](Self::handle_timeout) is next needed.
    pub(in crate::connection) fn deadline(&self) -> Option<Instant> {
        if self.has_ended {
            return None;
        }
        let is_open = self.closing.is_none();
        let deadlines = [
            self.attach_by,
            self.link.deadline().map(Instant::from_std),
            self.closing.as_ref().map(|closing| closing.deadline),
            self.expires_at.filter(|_| is_open),
            self.silence_deadline(),
            self.transport.map(|_| self.ping_at),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub(in crate::connection) fn handle_timeout(&mut self, now: Instant) {
        let has_passed = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= now);
        if has_passed(self.attach_by) {
            return self.end(CloseReason::Lost);
        }
        self.link.handle_timeout(now.into_std());
        self.check_close_deadline(now);
        if has_passed(self.expires_at) {
            self.close(CloseReason::CredentialsExpired);
        }
        // A client that we are not reading cannot be heard.
        if !self.link.wants_input() {
            self.heard_at = now;
        }
        if has_passed(self.silence_deadline()) {
            match self.can_resume() {
                true => self.detach(self.attachment),
                false => self.close(CloseReason::TimedOut),
            }
        }
        if has_passed(self.transport.map(|_| self.ping_at)) {
            self.ping(now);
        }
    }

    /// The client sent a message or a POST.
    pub(crate) fn heard(&mut self, now: Instant) {
        self.heard_at = now;
    }

    /// The client's network stack showed life. That is not enough from one whose application pings.
    pub(crate) fn heard_from_socket(&mut self, now: Instant) {
        if !self.link.peer_pings() {
            self.heard_at = now;
        }
    }

    fn silence_deadline(&self) -> Option<Instant> {
        let is_listening = self.attach_by.is_none()
            && self.closing.is_none()
            && self.transport != Some(Transport::LongPolling)
            && (self.answers_pings || self.link.peer_pings());
        is_listening.then(|| self.heard_at + self.settings.silence_limit())
    }

    fn ping(&mut self, now: Instant) {
        self.ping_at = now + self.settings.keep_alive;
        self.report_counts();
        let is_polling = self.transport == Some(Transport::LongPolling);
        self.ping_due = !is_polling;
        // A poll's own timeout keeps it alive, and SignalR clients expect no pings there.
        if self.closing.is_none() && (!is_polling || self.link.has_ack_framing()) {
            self.link.keep_alive();
        }
    }
}
