use std::time::Duration;

use wigwag_proto::Transport;
use wigwag_proto::link::Limits;

use super::meters::Meters;

/// What happens to a broadcast when its recipient's send buffer is full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Overflow {
    /// Close the connection as [`TooSlow`](crate::CloseReason::TooSlow), so that the client knows
    /// it has missed something.
    #[default]
    Close,
    /// Skip this message for this recipient. It suits feeds in which each message replaces the last.
    Drop,
}

/// An endpoint's plain options. [`Endpoint`](crate::Endpoint) documents each.
pub(crate) struct Settings {
    pub(crate) transports: Vec<Transport>,
    pub(crate) min_negotiate_version: u32,
    pub(crate) ack_framing: bool,
    pub(crate) stateful_reconnect: bool,
    pub(crate) queue_posts: bool,
    pub(crate) detailed_errors: bool,
    pub(crate) overflow: Overflow,
    pub(crate) limits: Limits,
    pub(crate) max_connections: usize,
    pub(crate) max_unattached: usize,
    pub(crate) attach_timeout: Duration,
    pub(crate) grace_period: Duration,
    pub(crate) keep_alive: Duration,
    pub(crate) client_timeout: Duration,
    pub(crate) send_timeout: Duration,
    pub(crate) poll_timeout: Duration,
    pub(crate) meters: Meters,
}

impl Settings {
    /// A client speaks when it is pinged, so it must be given time for that.
    pub(crate) fn silence_limit(&self) -> Duration {
        self.client_timeout.max(self.keep_alive * 2)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            transports: Transport::ALL.to_vec(),
            min_negotiate_version: 0,
            ack_framing: true,
            stateful_reconnect: false,
            queue_posts: false,
            detailed_errors: false,
            overflow: Overflow::Close,
            limits: Limits {
                max_message: 1024 * 1024,
                send_buffer: 1024 * 1024,
                receive_buffer: 64 * 1024,
            },
            max_connections: 100_000,
            max_unattached: 10_000,
            attach_timeout: Duration::from_secs(15),
            grace_period: Duration::from_secs(15),
            keep_alive: Duration::from_secs(15),
            client_timeout: Duration::from_secs(30),
            send_timeout: Duration::from_secs(30),
            poll_timeout: Duration::from_secs(90),
            meters: Meters::new(""),
        }
    }
}

/// Lets `Duration::MAX` mean "never" without overflowing a deadline.
pub(crate) fn bounded(duration: Duration) -> Duration {
    duration.min(Duration::from_secs(10 * 365 * 24 * 3600))
}
