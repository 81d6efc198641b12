//! The transports. Each attaches to a connection, moves bytes and detaches.

mod poll;
mod post;
mod sse;
mod upgrade;
mod websocket;

pub(crate) use poll::{delete, poll};
pub(crate) use post::post;
pub(crate) use sse::open_stream;
pub(crate) use upgrade::Upgrade;
pub(crate) use websocket::WebSocket;

use crate::connection::Position;
use crate::{Rejection, RequestHead};

/// How much one write takes from the outbox. The rest stays shared between a broadcast's recipients.
const WRITE_BATCH: usize = 64 * 1024;

fn is_extended(request: &RequestHead) -> bool {
    request.query_flag("extended")
}

fn position(request: &RequestHead) -> Result<Option<Position>, Rejection> {
    let acked = query_number(request, "acked")?.unwrap_or(u64::MAX);
    Ok(query_number(request, "from")?.map(|from| Position { from, acked }))
}

fn query_number(request: &RequestHead, key: &str) -> Result<Option<u64>, Rejection> {
    let number = request.query(key).map(|text| text.parse()).transpose();
    number.map_err(|_| Rejection::bad_request(format!("{key} must be a whole number")))
}
