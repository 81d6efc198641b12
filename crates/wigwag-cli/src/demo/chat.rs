//! The room behind the chat page: JSON messages on a raw connection.

use std::collections::HashSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use wigwag::{Connection, ConnectionHandler, Endpoint, Message, Sender, broadcast};

const MAX_NAME_CHARS: usize = 24;
const MAX_TEXT_CHARS: usize = 1000;
/// Enough for the longest name and text with every character escaped.
const MAX_REQUEST_BYTES: usize = 16 * 1024;

const TICKS: u32 = 3;
const TICK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Request {
    Say {
        name: String,
        text: String,
    },
    /// The page is about to drop its socket, and wants something to miss.
    Cut,
    /// Answered in turn, which shows the page where its backlog ends.
    Mark,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Event<'a> {
    Said {
        from: &'a str,
        name: &'a str,
        text: &'a str,
    },
    Present {
        count: usize,
    },
    Cutting {
        millis: u128,
    },
    Tick {
        number: u32,
        of: u32,
    },
    Marked,
}

#[derive(Default)]
pub(super) struct Room {
    members: Mutex<HashSet<Sender>>,
}

impl ConnectionHandler for Room {
    async fn handle(&self, mut connection: Connection) -> wigwag::Result<()> {
        let member = connection.sender();
        self.change_members(|all| all.insert(member.clone())).await;
        let outcome = self.serve(&mut connection).await;
        self.change_members(|all| all.remove(&member)).await;
        outcome
    }

    fn configure(&self, endpoint: Endpoint) -> Endpoint {
        // Members see each other's ids, which in version 0 would be their secrets.
        let endpoint = endpoint.min_negotiate_version(1);
        endpoint.max_message_size(MAX_REQUEST_BYTES)
    }
}

impl Room {
    async fn serve(&self, connection: &mut Connection) -> wigwag::Result<()> {
        while let Some(message) = connection.recv().await {
            match Request::parse(&message) {
                Some(Request::Say { name, text }) => self.say(connection.id(), &name, &text).await,
                Some(Request::Cut) => send_during_cut(connection).await?,
                Some(Request::Mark) => connection.send(Event::Marked).await?,
                None => {
                    connection.close("That is not a chat request");
                    break;
                }
            }
        }
        Ok(())
    }

    async fn say(&self, from: &str, name: &str, text: &str) {
        let sent = broadcast(
            &*self.members.lock().await,
            Event::Said { from, name, text },
        );
        sent.await;
    }

    /// Announces under the lock, so that the last count that anyone sees is the true one.
    async fn change_members(&self, change: impl FnOnce(&mut HashSet<Sender>) -> bool) {
        let mut members = self.members.lock().await;
        change(&mut members);
        let count = members.len();
        let sent = broadcast(&*members, Event::Present { count });
        drop(members);
        sent.await;
    }
}

/// These are ordinary sends: a handler need not know that its client's socket is down.
async fn send_during_cut(connection: &Sender) -> wigwag::Result<()> {
    let millis = (TICK_INTERVAL * (TICKS + 1)).as_millis();
    connection.send(Event::Cutting { millis }).await?;
    for number in 1..=TICKS {
        tokio::time::sleep(TICK_INTERVAL).await;
        connection.send(Event::Tick { number, of: TICKS }).await?;
    }
    Ok(())
}

impl Request {
    fn parse(message: &Message) -> Option<Self> {
        let fits = |text: &str, limit| (1..=limit).contains(&text.chars().count());
        let request = serde_json::from_slice(message.as_bytes()).ok();
        request.filter(|request| match request {
            Self::Say { name, text } => fits(name, MAX_NAME_CHARS) && fits(text, MAX_TEXT_CHARS),
            Self::Cut | Self::Mark => true,
        })
    }
}

impl From<Event<'_>> for Message {
    fn from(event: Event<'_>) -> Self {
        Self::text(serde_json::to_string(&event).expect("strings and integers always serialize"))
    }
}
