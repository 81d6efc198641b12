//! Two ways to make a broadcast's wake-ups cheap.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Wake, Waker};

use super::Shared;

/// Makes a connection the waker of everything in its task but the send queue. A turn that it has not
/// asked for has only to write, and can leave the timer, the socket's input and the handler alone.
pub(super) struct Attention {
    is_wanted: AtomicBool,
    task: OnceLock<Waker>,
}

impl Attention {
    pub(super) fn new() -> Self {
        Self {
            is_wanted: AtomicBool::new(true),
            task: OnceLock::new(),
        }
    }

    pub(super) fn set_task(&self, task: &Waker) {
        self.task.get_or_init(|| task.clone());
    }

    pub(super) fn take(&self) -> bool {
        // A wake that this misses has yet to reach the task, and brings another turn.
        self.is_wanted.load(Ordering::Acquire) && self.is_wanted.swap(false, Ordering::AcqRel)
    }
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.attention.is_wanted.store(true, Ordering::Release);
        if let Some(task) = self.attention.task.get() {
            task.wake_by_ref();
        }
    }
}

/// How many deliveries may be queued before their recipients are woken after all. It is a few
/// milliseconds' worth.
const MAX_HELD: usize = 100_000;

struct Held {
    writers: Vec<Waker>,
    deliveries: usize,
}

thread_local! {
    static HELD: RefCell<Option<Held>> = const { RefCell::new(None) };
}

/// Runs a handler's turn, and only then wakes the recipients of its broadcasts. Woken at once,
/// another thread would write the first message of a burst by itself and come back for the rest.
pub(super) fn holding_broadcasts<T>(turn: impl FnOnce() -> T) -> T {
    let outer = HELD.replace(Some(Held {
        writers: Vec::new(),
        deliveries: 0,
    }));
    let output = turn();
    if let Some(held) = HELD.replace(outer) {
        held.writers.into_iter().for_each(Waker::wake);
    }
    output
}

/// Counts one delivery of a broadcast, and sees to it that its writer, if that is asleep, wakes.
pub(super) fn wake_recipient(writer: Option<Waker>) {
    let due = HELD.with_borrow_mut(|held| {
        let Some(held) = held else {
            writer?.wake();
            return None;
        };
        held.writers.extend(writer);
        held.deliveries = (held.deliveries + 1) % MAX_HELD;
        (held.deliveries == 0).then(|| std::mem::take(&mut held.writers))
    });
    due.into_iter().flatten().for_each(Waker::wake);
}
