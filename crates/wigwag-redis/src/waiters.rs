use std::collections::HashMap;
use std::hash::Hash;

use parking_lot::Mutex;
use tokio::sync::mpsc;

/// Tasks that await answers from other servers, by the id of what they asked.
pub(crate) struct Waiters<K, T>(Mutex<HashMap<K, mpsc::Sender<T>>>);

impl<K, T> Default for Waiters<K, T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Clone + Eq + Hash, T> Waiters<K, T> {
    /// Makes room for up to `count` answers, until the result is dropped.
    pub(crate) fn expect(&self, id: K, count: usize) -> Waiter<'_, K, T> {
        let (sender, answers) = mpsc::channel(count.max(1));
        self.0.lock().insert(id.clone(), sender);
        Waiter {
            waiters: self,
            id,
            answers,
        }
    }

    /// An answer that nobody awaits any more is dropped.
    pub(crate) fn answer(&self, id: &K, answer: T) {
        if let Some(sender) = self.0.lock().get(id) {
            let _ = sender.try_send(answer);
        }
    }
}

pub(crate) struct Waiter<'a, K: Eq + Hash, T> {
    waiters: &'a Waiters<K, T>,
    id: K,
    answers: mpsc::Receiver<T>,
}

impl<K: Eq + Hash, T> Waiter<'_, K, T> {
    pub(crate) async fn next(&mut self) -> T {
        match self.answers.recv().await {
            Some(answer) => answer,
            None => std::future::pending().await,
        }
    }

    pub(crate) fn ready(&mut self) -> Option<T> {
        self.answers.try_recv().ok()
    }
}

impl<K: Eq + Hash, T> Drop for Waiter<'_, K, T> {
    fn drop(&mut self) {
        self.waiters.0.lock().remove(&self.id);
    }
}
