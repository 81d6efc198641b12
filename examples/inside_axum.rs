//! Wigwag nested in an axum app, with the client's address and a graceful shutdown.
//!
//! `cargo run -p wigwag-examples --example inside_axum [ADDR]`

use std::net::SocketAddr;
use std::time::Duration;

use axum::extract::{ConnectInfo, Request};
use axum::middleware::map_request;
use axum::routing::get;
use tokio::net::TcpListener;
use wigwag::{Connection, PeerAddr};

async fn greet(mut connection: Connection) -> wigwag::Result<()> {
    if let Some(peer) = connection.request().peer_addr() {
        connection.send(format!("Hello, {}", peer.ip())).await?;
    }
    while let Some(message) = connection.recv().await {
        connection.send(message).await?;
    }
    Ok(())
}

async fn pass_address(ConnectInfo(peer): ConnectInfo<SocketAddr>, mut request: Request) -> Request {
    request.extensions_mut().insert(PeerAddr(peer));
    request
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let realtime = wigwag::Router::new()
        .connection("/greet", greet)
        .get("/wigwag.js", wigwag::browser_client);
    let app = axum::Router::new()
        .route("/", get(|| async { "An axum app" }))
        .nest_service("/realtime", realtime.clone())
        .layer(map_request(pass_address));

    let address = std::env::args().nth(1);
    let listener = TcpListener::bind(address.as_deref().unwrap_or("127.0.0.1:8080")).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}/realtime/greet");
    axum::serve(
        listener,
        app.into_make_service_with_connect_info::<SocketAddr>(),
    )
    .with_graceful_shutdown(async move {
        let _ = tokio::signal::ctrl_c().await;
        realtime.shutdown(Duration::from_secs(10)).await;
    })
    .await
}
