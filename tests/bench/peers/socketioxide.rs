//! socketioxide on axum, with the settings that favour it here.

use std::convert::Infallible;

use axum::serve::ListenerExt;
use socketioxide::SocketIo;
use socketioxide::extract::{AckSender, Data, SocketRef};
use socketioxide::handler::ConnectHandler;

/// A middleware, because a connect handler runs after the client is told to go ahead, and an event
/// that arrives before its handler exists is dropped.
async fn register(socket: SocketRef) -> Result<(), Infallible> {
    socket.on("Echo", async |Data::<String>(value), reply: AckSender| {
        let _ = reply.send(&value);
    });
    socket.on(
        "Join",
        async |socket: SocketRef, Data::<String>(group), reply: AckSender| {
            socket.join(group);
            let _ = reply.send(&());
        },
    );
    socket.on(
        "Publish",
        async |socket: SocketRef, Data::<(String, String)>(message)| {
            let _ = socket
                .within(message.0.clone())
                .emit("Message", &message)
                .await;
        },
    );
    Ok(())
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let (layer, io) = SocketIo::builder().ws_read_buffer_size(512).build_layer();
    io.ns("/", (async || {}).with(register));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}", listener.local_addr()?);
    let listener = listener.tap_io(|socket| _ = socket.set_nodelay(true));
    axum::serve(listener, axum::Router::new().layer(layer)).await
}
