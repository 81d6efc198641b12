//! One side of a connection: its inbox, its outbox and its replay state.
//!
//! A [`Link`] outlives the sockets that carry it. Its owner feeds it with the `handle_*` methods,
//! and after any change drains [`poll_fault`](Link::poll_fault), [`poll_message`](Link::poll_message)
//! and [`poll_transmit`](Link::poll_transmit) and looks at [`deadline`](Link::deadline).
//!
//! Ack framing and stateful reconnect are the same machine with two notations: one counts bytes
//! and writes headers, the other counts messages and writes a [`Subprotocol`]'s control messages.

mod deframer;
mod error;
mod outbox;
mod receipts;
mod receive;
mod resume;
mod send;
mod subprotocol;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Instant;

use deframer::Deframer;
pub use error::Fault;
use outbox::Outbox;
use receipts::Receipts;
pub use resume::Side;
pub use send::{Lane, Transmit};
use subprotocol::Splitter;
pub use subprotocol::{Control, Subprotocol};

use crate::Message;

/// What a queued message costs beyond its length, so that tiny messages are bounded too.
pub const MESSAGE_OVERHEAD: usize = 64;

/// The sizes, in bytes, that bound a link's memory.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The longest incoming message.
    pub max_message: usize,
    /// How much may be unwritten or unacknowledged before senders wait.
    pub send_buffer: usize,
    /// How much may be unread before the peer is held back.
    pub receive_buffer: usize,
}

enum Replay {
    Off,
    Frames(Box<Deframer>),
    Numbered,
}

/// What the peer must send first on a resumed socket.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    Nothing,
    Ack(Side),
    Sequence,
}

/// See the [module](self).
pub struct Link {
    limits: Limits,
    replay: Replay,
    splitter: Option<Box<Splitter>>,
    outbox: Outbox,
    inbox: VecDeque<Message>,
    inbox_cost: usize,
    receipts: Receipts,
    awaiting: Awaiting,
    /// The position to announce before anything else on a resumed socket.
    opening: Option<u64>,
    fault: Option<Box<Fault>>,
    faulted: bool,
    receiving: bool,
    peer_pings: bool,
}

impl Link {
    /// A link with or without ack framing.
    pub fn new(limits: Limits, ack_framing: bool) -> Self {
        Self {
            limits,
            replay: match ack_framing {
                true => Replay::Frames(Box::default()),
                false => Replay::Off,
            },
            splitter: None,
            outbox: Outbox::default(),
            inbox: VecDeque::new(),
            inbox_cost: 0,
            receipts: Receipts::default(),
            awaiting: Awaiting::Nothing,
            opening: None,
            fault: None,
            faulted: false,
            receiving: true,
            peer_pings: false,
        }
    }

    /// Whether ack framing is on.
    pub fn has_ack_framing(&self) -> bool {
        matches!(self.replay, Replay::Frames(_))
    }

    /// Whether the link can go on after its socket is lost.
    pub fn can_resume(&self) -> bool {
        !matches!(self.replay, Replay::Off) && !self.faulted
    }

    /// The violation that broke the link, once. The link ignores all input after it.
    pub fn poll_fault(&mut self) -> Option<Fault> {
        self.fault.take().map(|fault| *fault)
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Instant> {
        self.receipts.deadline()
    }

    /// Lets time pass.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.receipts.handle_timeout(now);
    }

    fn record(&mut self, outcome: Result<(), Fault>) {
        if let Err(fault) = outcome
            && !std::mem::replace(&mut self.faulted, true)
        {
            self.fault = Some(Box::new(fault));
        }
    }
}

fn cost(message: &Message) -> usize {
    message.len() + MESSAGE_OVERHEAD
}

/// Most queues never hold more than one entry, so that is all they start with.
fn enqueue<T>(queue: &mut VecDeque<T>, entry: T) {
    if queue.capacity() == 0 {
        queue.reserve_exact(1);
    }
    queue.push_back(entry);
}

/// Keeps an idle connection from holding a queue at its high-water mark.
fn release_spare<T>(queue: &mut VecDeque<T>) {
    if queue.is_empty() && queue.capacity() > 1 {
        *queue = VecDeque::new();
    }
}
