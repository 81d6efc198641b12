//! `wigwag serve`.

use std::io::{self, Write};
use std::net::SocketAddr;

use anyhow::Context;
use tokio::net::{TcpListener, TcpSocket};
use wigwag::http::StatusCode;
use wigwag::{Request, Response};
use wigwag_ingest::Pipeline;

use crate::{demo, telemetry};

/// Room for the crowd that reconnects at once after a restart.
const BACKLOG: u32 = 4096;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The address to listen on. Port 0 picks a free one.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    #[command(flatten)]
    storage: telemetry::Storage,
    /// Also serve a chat page and test endpoints under /demo/.
    #[arg(long)]
    demo: bool,
}

#[tokio::main]
pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let pipeline = Pipeline::new(options.storage.open_for_writing()?);
    let mut router = telemetry::routes(&pipeline).get("/healthz", health);
    if options.demo {
        router = router.mount(demo::routes);
    }
    let listener = listen(&options.listen).await;
    let listener = listener.with_context(|| format!("cannot listen on {}", options.listen))?;
    let stop = stop_signal().context("cannot watch for signals")?;
    // A closed stdout is no reason to stop serving.
    let _ = announce(listener.local_addr()?, &options);
    let server = wigwag::serve(listener, router);
    Ok(server.with_graceful_shutdown(stop).await?)
}

async fn health(_: Request) -> wigwag::Result<Response> {
    Ok(wigwag::response(StatusCode::OK, "text/plain", "ok\n"))
}

async fn listen(address: &str) -> io::Result<TcpListener> {
    let address = tokio::net::lookup_host(address).await?.next();
    let address = address.ok_or_else(|| io::Error::other("the host has no address"))?;
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // On Windows this option would let two servers share the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn announce(address: SocketAddr, options: &Options) -> io::Result<()> {
    let mut banner = format!("Listening on http://{address}\n");
    if options.demo {
        banner += &format!("Chat demo:   http://{address}/demo/\n");
    }
    io::stdout().write_all(banner.as_bytes())
}

/// Starts watching at once, so that a signal right after the banner is not missed.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future> {
    Ok(tokio::signal::ctrl_c())
}
