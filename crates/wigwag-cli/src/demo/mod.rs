//! What `--demo` serves.

use wigwag::{Connection, Router};

pub(crate) fn routes(router: Router) -> Router {
    router.connection("/demo/echo", echo)
}

async fn echo(mut connection: Connection) -> wigwag::Result<()> {
    while let Some(message) = connection.recv().await {
        connection.send(message).await?;
    }
    Ok(())
}
