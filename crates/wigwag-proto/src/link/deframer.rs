use bytes::Bytes;

use super::Fault;
use crate::frame::{HEADER_LEN, Header};

/// Reassembles ack frames from a stream that may be split anywhere.
#[derive(Default)]
pub(super) struct Deframer {
    header: Option<Header>,
    /// The start of the header, or of the payload once the header is known.
    partial: Vec<u8>,
}

impl Deframer {
    /// Consumes `input` up to the end of the next frame, and returns its ack id and payload.
    pub(super) fn next(
        &mut self,
        input: &mut &[u8],
        max_len: usize,
    ) -> Result<Option<(u64, Bytes)>, Fault> {
        let header = match self.header {
            Some(header) => header,
            None => {
                let Some(header) = self.read_header(input)? else {
                    return Ok(None);
                };
                if header.len > max_len as u64 {
                    return Err(Fault::TooLarge(max_len));
                }
                *self.header.insert(header)
            }
        };
        if !self.fill(input, header.len as usize) {
            return Ok(None);
        }
        self.header = None;
        let payload = std::mem::take(&mut self.partial).into_boxed_slice();
        Ok(Some((header.ack, payload.into())))
    }

    fn read_header(&mut self, input: &mut &[u8]) -> Result<Option<Header>, Fault> {
        let header = match input.split_first_chunk() {
            Some((whole, rest)) if self.partial.is_empty() => {
                *input = rest;
                Header::decode(whole)
            }
            _ if self.fill(input, HEADER_LEN) => {
                let whole = std::mem::take(&mut self.partial);
                whole.first_chunk().and_then(Header::decode)
            }
            _ => return Ok(None),
        };
        header.map(Some).ok_or(Fault::BadHeader)
    }

    /// Moves input into `partial`, and returns whether that now holds `len` bytes.
    fn fill(&mut self, input: &mut &[u8], len: usize) -> bool {
        let (taken, rest) = input.split_at(input.len().min(len - self.partial.len()));
        self.partial.extend_from_slice(taken);
        *input = rest;
        self.partial.len() == len
    }
}
