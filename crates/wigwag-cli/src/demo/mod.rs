//! What `--demo` serves.

mod chat;
mod hub;
mod page;

use wigwag::{Connection, Router};
use wigwag_hub::Hub;
use wigwag_redis::Cluster;

pub(crate) fn routes(router: Router, cluster: Option<&Cluster>) -> Router {
    let mut hub = hub::describe(Hub::builder());
    if let Some(cluster) = cluster {
        hub = hub.backplane(cluster.backplane("Demo"));
    }
    router
        .mount(page::routes)
        .connection("/demo/chat", chat::Room::default())
        .connection("/demo/echo", echo)
        .connection("/demo/hub", hub.build())
}

async fn echo(mut connection: Connection) -> wigwag::Result<()> {
    while let Some(message) = connection.recv().await {
        connection.send(message).await?;
    }
    Ok(())
}
