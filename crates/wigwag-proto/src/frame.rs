//! The 24-byte header of ack framing.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// The size of an encoded [`Header`].
pub const HEADER_LEN: usize = 24;
const FIELD_LEN: usize = HEADER_LEN / 2;

/// What precedes each message under ack framing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The payload's length. Zero makes the frame a pure ack.
    pub len: u64,
    /// How many bytes of data frames the sender has received.
    pub ack: u64,
}

impl Header {
    /// The wire form.
    pub fn encode(self) -> [u8; HEADER_LEN] {
        let mut encoded = [0; HEADER_LEN];
        for (field, value) in encoded.chunks_mut(FIELD_LEN).zip([self.len, self.ack]) {
            STANDARD
                .encode_slice(value.to_le_bytes(), field)
                .expect("eight bytes encode to twelve");
        }
        encoded
    }

    /// Reads the wire form, or `None` unless it is two non-negative 64-bit integers.
    pub fn decode(encoded: &[u8; HEADER_LEN]) -> Option<Self> {
        let (len, ack) = encoded.split_at(FIELD_LEN);
        Some(Self {
            len: decode_field(len)?,
            ack: decode_field(ack)?,
        })
    }
}

fn decode_field(field: &[u8]) -> Option<u64> {
    let mut bytes = [0; 9];
    let len = STANDARD.decode_slice(field, &mut bytes).ok()?;
    let value = i64::from_le_bytes(bytes[..len].try_into().ok()?);
    value.try_into().ok()
}
