//! What `--demo` serves.

mod chat;
mod hub;
mod page;

use wigwag::{Connection, Router};
use wigwag_hub::Hub;

pub(crate) fn routes(router: Router) -> Router {
    router
        .mount(page::routes)
        .connection("/demo/chat", chat::Room::default())
        .connection("/demo/echo", echo)
        .connection("/demo/hub", hub::describe(Hub::builder()).build())
}

async fn echo(mut connection: Connection) -> wigwag::Result<()> {
    while let Some(message) = connection.recv().await {
        connection.send(message).await?;
    }
    Ok(())
}
