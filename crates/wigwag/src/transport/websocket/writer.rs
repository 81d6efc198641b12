use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;
use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Control, Data, OpCode};
use wigwag_proto::close::Notice;
use wigwag_proto::link::Link;

use crate::Format;
use crate::transport::WRITE_BATCH;

/// Frames on their way to the socket. Unlike tungstenite's buffer, this one is freed when empty.
#[derive(Default)]
pub(super) struct Writer {
    frames: Vec<u8>,
    written: usize,
    pong_bytes: usize,
    /// Nothing may follow a Close frame.
    pub(super) has_closed: bool,
}

impl Writer {
    /// Takes one batch from the link.
    pub(super) fn fill(&mut self, link: &mut Link) {
        if link.has_transmit() {
            self.frames.reserve(link.queued().min(WRITE_BATCH));
        }
        while self.frames.len() < WRITE_BATCH && link.has_transmit() {
            link.poll_transmit(|next| {
                let kind = match next.format {
                    Format::Text => Data::Text,
                    Format::Binary => Data::Binary,
                };
                self.frame(OpCode::Data(kind), next.header, next.payload);
            });
        }
    }

    pub(super) fn ping(&mut self) {
        self.frame(OpCode::Control(Control::Ping), b"", b"");
    }

    /// A client that pings and does not read gets only so many answers.
    pub(super) fn pong(&mut self, payload: &[u8]) {
        if self.pong_bytes < WRITE_BATCH {
            self.pong_bytes += 2 + payload.len();
            self.frame(OpCode::Control(Control::Pong), b"", payload);
        }
    }

    pub(super) fn close(&mut self, notice: &Notice) {
        let (code, reason) = (notice.code.to_be_bytes(), notice.short_reason());
        self.frame(OpCode::Control(Control::Close), &code, reason.as_bytes());
        self.has_closed = true;
    }

    pub(super) fn poll_flush(
        &mut self,
        cx: &mut Context<'_>,
        io: &mut (impl AsyncWrite + Unpin),
    ) -> Poll<io::Result<()>> {
        if self.frames.is_empty() {
            return Poll::Ready(Ok(()));
        }
        while self.written < self.frames.len() {
            match ready!(Pin::new(&mut *io).poll_write(cx, &self.frames[self.written..]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                len => self.written += len,
            }
        }
        ready!(Pin::new(io).poll_flush(cx))?;
        (self.frames, self.written, self.pong_bytes) = (Vec::new(), 0, 0);
        Poll::Ready(Ok(()))
    }

    fn frame(&mut self, opcode: OpCode, prefix: &[u8], payload: &[u8]) {
        if self.has_closed {
            return;
        }
        let header = FrameHeader {
            opcode,
            ..FrameHeader::default()
        };
        let len = (prefix.len() + payload.len()) as u64;
        (header.format(len, &mut self.frames)).expect("a Vec takes every write");
        self.frames.extend_from_slice(prefix);
        self.frames.extend_from_slice(payload);
    }
}
