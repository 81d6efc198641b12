//! The table at the end of a container that says where its children end.

use super::Error;

pub(super) const BAD_OFFSET: Error = Error("a framing offset is wrong");

/// The width of each offset in a container of this total size.
pub(super) fn width_in(size: usize) -> usize {
    match size as u64 {
        0..=0xff => 1,
        0x100..=0xffff => 2,
        0x1_0000..=0xffff_ffff => 4,
        _ => 8,
    }
}

/// The least width that works for `count` offsets after a body of this size.
pub(super) fn width_for(body: usize, count: usize) -> usize {
    let fits = |width: &usize| width_in(body + count * width) <= *width;
    [1, 2, 4].into_iter().find(fits).unwrap_or(8)
}

pub(super) fn offset(bytes: &[u8]) -> usize {
    let mut padded = [0; 8];
    padded[..bytes.len()].copy_from_slice(bytes);
    usize::try_from(u64::from_le_bytes(padded)).unwrap_or(usize::MAX)
}

/// A container's body and its `count` offsets, in the order in which they are stored.
pub(super) fn split(
    bytes: &[u8],
    count: usize,
) -> Result<(&[u8], impl DoubleEndedIterator<Item = usize>), Error> {
    let width = width_in(bytes.len());
    let body = bytes.len().checked_sub(count * width).ok_or(BAD_OFFSET)?;
    if width != width_for(body, count) {
        return Err(Error("framing offsets are wider than they need to be"));
    }
    Ok((&bytes[..body], bytes[body..].chunks(width).map(offset)))
}
