//! What one connection has the hub hold for it: buffered bytes and running calls.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Context;

use futures::task::AtomicWaker;

use crate::Caller;

/// Roughly what a waiting call or item costs beyond its message.
const OVERHEAD: usize = 256;

#[derive(Default)]
pub(crate) struct Load {
    buffered: AtomicUsize,
    /// An upload may be read by another task.
    dispatcher: AtomicWaker,
    slots: AtomicUsize,
}

impl Load {
    /// Whether the call buffer has room. If not, `cx` is woken when it has more.
    pub(super) fn poll_room(&self, limit: usize, cx: &Context<'_>) -> bool {
        let has_room = || self.buffered.load(SeqCst) < limit;
        has_room() || {
            self.dispatcher.register(cx.waker());
            has_room()
        }
    }

    pub(super) fn slots_taken(&self) -> usize {
        self.slots.load(SeqCst)
    }
}

/// A message's share of the call buffer, until dropped.
pub(crate) struct Charge(Caller, usize);

impl Charge {
    pub(super) fn new(caller: &Caller, len: usize) -> Self {
        caller.load().buffered.fetch_add(len + OVERHEAD, SeqCst);
        Self(caller.clone(), len + OVERHEAD)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.load().buffered.fetch_sub(self.1, SeqCst);
        self.0.load().dispatcher.wake();
    }
}

/// One of a connection's parallel calls, until dropped.
pub(super) struct Slot(Caller);

impl Slot {
    pub(super) fn new(caller: &Caller) -> Self {
        caller.load().slots.fetch_add(1, SeqCst);
        Self(caller.clone())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.load().slots.fetch_sub(1, SeqCst);
    }
}

tokio::task_local! {
    static SLOT: Cell<Option<Slot>>;
}

/// Runs a call that holds `slot` until it ends or gives it up.
pub(super) fn holding<F: Future>(slot: Option<Slot>, call: F) -> impl Future<Output = F::Output> {
    SLOT.scope(Cell::new(slot), call)
}

/// Lets the next call start, if this is running inside one. A client's handler may well call the
/// hub before it answers, and would otherwise wait for the call that waits for it.
pub(crate) fn give_up_slot() {
    let _ = SLOT.try_with(Cell::take);
}
