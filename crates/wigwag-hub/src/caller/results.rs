//! Calls to a client that await its result.

use std::collections::BTreeMap;

use bytes::Bytes;
use tokio::sync::oneshot;
use wigwag::Message;

use super::Caller;
use crate::InvokeError;

/// Who waits for which invocation id. Each connection has its own, so no other can answer.
#[derive(Default)]
pub(super) struct Awaited {
    waiters: BTreeMap<String, oneshot::Sender<Bytes>>,
    is_closed: bool,
}

impl Caller {
    /// Sends `call`, and returns the client's whole Completion message.
    pub(crate) async fn ask(&self, id: &str, call: Message) -> Result<Bytes, InvokeError> {
        struct Forget<'a>(&'a Caller, &'a str);
        impl Drop for Forget<'_> {
            fn drop(&mut self) {
                self.0.0.awaited.lock().waiters.remove(self.1);
            }
        }

        let (answer, answered) = oneshot::channel();
        {
            let mut awaited = self.0.awaited.lock();
            if awaited.is_closed {
                return Err(InvokeError::Disconnected);
            }
            awaited.waiters.insert(id.to_owned(), answer);
        }
        let _forget = Forget(self, id);
        let sent = self.sender().send(call).await;
        sent.map_err(|_| InvokeError::Disconnected)?;
        answered.await.map_err(|_| InvokeError::Disconnected)
    }

    /// An answer that nobody awaits any more is dropped.
    pub(crate) fn answer(&self, id: &str, completion: Bytes) {
        if let Some(waiter) = self.0.awaited.lock().waiters.remove(id) {
            let _ = waiter.send(completion);
        }
    }

    pub(crate) fn expect_no_answers(&self) {
        *self.0.awaited.lock() = Awaited {
            waiters: BTreeMap::new(),
            is_closed: true,
        };
    }
}
