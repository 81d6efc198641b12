use std::io::{self, Cursor};

use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::frame::coding::OpCode;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};
use tokio_tungstenite::tungstenite::{Error, Message};

use crate::CloseReason;

/// A queued message keeps the buffer that it was parsed in, so this is small. Reads from the socket
/// itself are larger.
const PARSE_BUFFER: usize = 512;
const MAX_HEADER: usize = 14;

/// tungstenite as a parser of bytes that have already been read.
///
/// Its buffer never shrinks, so it is dropped whenever the input stops between two messages.
#[derive(Default)]
pub(super) struct Reader(Option<Box<Busy>>);

struct Busy {
    parser: WebSocketContext,
    /// The start of a frame header that the input broke off in.
    header: Vec<u8>,
    left_in_frame: u64,
    is_fragmented: bool,
}

impl Reader {
    /// Must see each piece of input before [`next`](Self::next) does.
    pub(super) fn expect(&mut self, input: &[u8], limit: usize) {
        let busy = self.0.get_or_insert_with(|| {
            let config = WebSocketConfig::default()
                .read_buffer_size(PARSE_BUFFER)
                .write_buffer_size(0);
            Box::new(Busy {
                parser: WebSocketContext::new(Role::Server, Some(config)),
                header: Vec::new(),
                left_in_frame: 0,
                is_fragmented: false,
            })
        });
        busy.parser.set_config(|config| {
            config.max_frame_size = Some(limit.max(125));
            config.max_message_size = Some(limit);
        });
        busy.follow_frames(input);
    }

    /// Consumes `input` up to the end of the next message.
    pub(super) fn next(&mut self, input: &mut &[u8]) -> Result<Option<Message>, CloseReason> {
        let Some(busy) = &mut self.0 else {
            return Ok(None);
        };
        let reason = match busy.parser.read(&mut Input(input)) {
            Ok(message) => return Ok(Some(message)),
            Err(Error::Io(_)) => {
                self.0.take_if(|busy| busy.is_between_messages());
                return Ok(None);
            }
            Err(Error::Capacity(_)) => {
                let limit = busy.parser.get_config().max_message_size;
                CloseReason::MessageTooLarge(limit.unwrap_or_default())
            }
            Err(Error::Utf8(_)) => CloseReason::InvalidText,
            Err(error) => CloseReason::ProtocolViolation(error.to_string()),
        };
        self.0 = None;
        Err(reason)
    }
}

impl Busy {
    /// tungstenite does not tell whether it holds part of a message, so this keeps count beside it.
    fn follow_frames(&mut self, mut input: &[u8]) {
        loop {
            let skipped = self.left_in_frame.min(input.len() as u64);
            self.left_in_frame -= skipped;
            input = &input[skipped as usize..];
            if input.is_empty() {
                return;
            }
            let known = self.header.len();
            let mut joined = [0; MAX_HEADER];
            let len = MAX_HEADER.min(known + input.len());
            joined[..known].copy_from_slice(&self.header);
            joined[known..len].copy_from_slice(&input[..len - known]);
            let mut cursor = Cursor::new(&joined[..len]);
            // If it is not valid, the parser is about to say so.
            let Ok(Some((header, payload_len))) = FrameHeader::parse(&mut cursor) else {
                return self.header = joined[..len].to_vec();
            };
            input = &input[(cursor.position() as usize).saturating_sub(known)..];
            self.header.clear();
            self.left_in_frame = payload_len;
            if let OpCode::Data(_) = header.opcode {
                self.is_fragmented = !header.is_final;
            }
        }
    }

    fn is_between_messages(&self) -> bool {
        self.header.is_empty() && self.left_in_frame == 0 && !self.is_fragmented
    }
}

struct Input<'a, 'b>(&'a mut &'b [u8]);

impl io::Read for Input<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.is_empty() {
            true => Err(io::ErrorKind::WouldBlock.into()),
            false => self.0.read(buffer),
        }
    }
}

/// Swallows tungstenite's automatic replies. The writer sends its own, in order with the rest.
impl io::Write for Input<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parser_is_kept_exactly_while_a_message_is_incomplete() {
        // Each is masked with zeros: a short message, a ping inside a fragmented one, and a long one.
        let long = [&b"\x82\xfe\x04\0\0\0\0\0"[..], &[7; 1024]].concat();
        let parts = [
            &b"\x81\x82\0\0\0\0hi"[..],
            b"\x01\x81\0\0\0\0a\x89\x80\0\0\0\0\x80\x81\0\0\0\0b",
            &long,
        ];
        let ends = [8, 28, 1060];
        for piece_len in (1..40).chain([2000]) {
            let (mut reader, mut position, mut payloads) = (Reader::default(), 0, Vec::new());
            for mut piece in parts.concat().chunks(piece_len) {
                position += piece.len();
                reader.expect(piece, 2000);
                while let Some(message) = reader.next(&mut piece).unwrap() {
                    payloads.push(message.into_data());
                }
                assert_eq!(reader.0.is_none(), ends.contains(&position), "{position}");
            }
            assert_eq!(payloads, [&b"hi"[..], b"", b"ab", &[7; 1024]]);
        }
    }
}
