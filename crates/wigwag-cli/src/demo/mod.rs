//! What `--demo` serves.

mod chat;
mod page;

use wigwag::{Connection, Router};

pub(crate) fn routes(router: Router) -> Router {
    router
        .mount(page::routes)
        .connection("/demo/chat", chat::Room::default())
        .connection("/demo/echo", echo)
}

async fn echo(mut connection: Connection) -> wigwag::Result<()> {
    while let Some(message) = connection.recv().await {
        connection.send(message).await?;
    }
    Ok(())
}
