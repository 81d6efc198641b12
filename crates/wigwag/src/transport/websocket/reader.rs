use std::io;

use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};
use tokio_tungstenite::tungstenite::{Error, Message};

use crate::CloseReason;

/// Every idle socket holds this much. Reads from the socket itself are larger.
const PARSE_BUFFER: usize = 512;

/// tungstenite as a parser of bytes that have already been read.
pub(super) struct Reader(WebSocketContext);

impl Reader {
    pub(super) fn new() -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(PARSE_BUFFER)
            .write_buffer_size(0);
        Self(WebSocketContext::new(Role::Server, Some(config)))
    }

    /// Consumes `input` up to the end of the next message, of `limit` bytes at most.
    pub(super) fn next(
        &mut self,
        input: &mut &[u8],
        limit: usize,
    ) -> Result<Option<Message>, CloseReason> {
        self.0.set_config(|config| {
            config.max_frame_size = Some(limit.max(125));
            config.max_message_size = Some(limit);
        });
        match self.0.read(&mut Input(input)) {
            Ok(message) => Ok(Some(message)),
            Err(Error::Io(_)) => Ok(None),
            Err(Error::Capacity(_)) => Err(CloseReason::MessageTooLarge(limit)),
            Err(Error::Utf8(_)) => Err(CloseReason::InvalidText),
            Err(error) => Err(CloseReason::ProtocolViolation(error.to_string())),
        }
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
