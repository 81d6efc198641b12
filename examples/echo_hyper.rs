//! An echo endpoint in a plain hyper server.
//!
//! `cargo run -p wigwag-examples --example echo_hyper [ADDR]`

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use wigwag::{Connection, Router};

async fn echo(mut connection: Connection) -> wigwag::Result<()> {
    while let Some(message) = connection.recv().await {
        connection.send(message).await?;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let router = Router::new().connection("/echo", echo);

    let address = std::env::args().nth(1);
    let listener = TcpListener::bind(address.as_deref().unwrap_or("127.0.0.1:8080")).await?;
    println!("Listening on http://{}/echo", listener.local_addr()?);
    loop {
        let (stream, peer) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let http = http1::Builder::new()
            .serve_connection(TokioIo::new(stream), router.with_peer(peer))
            .with_upgrades();
        tokio::spawn(http);
    }
}
