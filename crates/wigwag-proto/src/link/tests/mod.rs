mod faults;
mod flow;
mod lossy;
mod spec;

use std::time::{Duration, Instant};

use super::*;
use crate::Format;
use crate::frame::{HEADER_LEN, Header};

const LIMITS: Limits = Limits {
    max_message: 100,
    send_buffer: 1000,
    receive_buffer: 300,
};

fn framed() -> Link {
    Link::new(LIMITS, true)
}

fn numbered() -> Link {
    let mut link = Link::new(LIMITS, false);
    link.set_subprotocol(Instant::now(), Box::new(Lines), b"", true);
    link
}

/// The frame that the spec writes as `[len, ack]`.
fn frame(len: usize, ack: u64) -> Vec<u8> {
    let header = Header {
        len: len as u64,
        ack,
    };
    [&header.encode()[..], &vec![b'x'; len]].concat()
}

fn send(link: &mut Link, len: usize) {
    link.push("x".repeat(len).into(), Lane::Direct);
}

fn output(link: &mut Link) -> Vec<u8> {
    let body = link.poll_body(usize::MAX, false);
    body.map_or_else(Vec::new, |(_, body)| body)
}

fn input(link: &mut Link, bytes: &[u8]) {
    link.handle_bytes(Instant::now(), Format::Text, bytes);
}

fn inbox(link: &mut Link) -> Vec<Message> {
    std::iter::from_fn(|| link.poll_message()).collect()
}

fn let_time_pass(link: &mut Link) {
    link.handle_timeout(Instant::now() + Duration::from_secs(1));
}

/// A subprotocol of one message per line, with the control messages `ping`, `ack N` and `next N`.
struct Lines;

impl Subprotocol for Lines {
    fn message_len(&self, buffer: &[u8], seen: usize) -> Result<Option<usize>, String> {
        Ok(memchr::memchr(b'\n', &buffer[seen..]).map(|end| seen + end + 1))
    }

    fn decode_control(&self, message: &[u8]) -> Option<Control> {
        let line = str::from_utf8(message).ok()?.trim_end();
        match line.split_once(' ') {
            Some(("ack", number)) => number.parse().ok().map(Control::Ack),
            Some(("next", number)) => number.parse().ok().map(Control::Sequence),
            _ => (line == "ping").then_some(Control::Ping),
        }
    }

    fn encode_control(&self, control: Control) -> Message {
        match control {
            Control::Ping => "ping\n".into(),
            Control::Ack(number) => format!("ack {number}\n").into(),
            Control::Sequence(number) => format!("next {number}\n").into(),
        }
    }

    fn is_numbered(&self, _: &[u8]) -> bool {
        true
    }
}
