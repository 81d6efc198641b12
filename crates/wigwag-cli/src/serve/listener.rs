//! The listening socket, and room for its connections.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use anyhow::anyhow;
use tokio::net::{TcpListener, TcpSocket};

/// Room for the crowd that reconnects at once after a restart.
const BACKLOG: u32 = 4096;
/// With fewer open files than this, or than `max_connections`, the operator is told.
const ENOUGH_FILES: usize = 10_000;

pub(super) async fn listen(address: &str) -> anyhow::Result<TcpListener> {
    bind(address).await.map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => {
                "the port is in use. Stop what holds it, or choose another with --listen"
            }
            ErrorKind::AddrNotAvailable => "this machine has no such address",
            ErrorKind::PermissionDenied => {
                "permission denied. A port below 1024 needs root or CAP_NET_BIND_SERVICE"
            }
            ErrorKind::InvalidInput => {
                "expected a host and a port, such as 127.0.0.1:8080 or [::]:8080"
            }
            _ => &error.to_string(),
        };
        anyhow!("cannot listen on {address}: {cause}")
    })
}

async fn bind(address: &str) -> io::Result<TcpListener> {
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

/// Most systems start a process at 1,024 open files and let it ask for more.
pub(super) fn raise_file_limit(max_connections: Option<usize>) {
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(limit) if limit < max_connections.unwrap_or(ENOUGH_FILES) as u64 => tracing::warn!(
            "the open-file limit is {limit}, and each connection needs one: raise it with \
             `ulimit -n` or systemd's LimitNOFILE"
        ),
        Ok(_) => {}
        Err(error) => tracing::warn!(%error, "cannot raise the open-file limit"),
    }
}
