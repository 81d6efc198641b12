//! Joining the other servers.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, bail};
use wigwag_redis::Cluster;

use super::tls::Certificate;
use crate::config::Config;

/// Returns `None` for a server that runs alone.
pub(super) async fn join(
    config: &Config,
    address: SocketAddr,
    tls: Option<Arc<Certificate>>,
) -> anyhow::Result<Option<Cluster>> {
    let Some(url) = &config.redis else {
        return Ok(None);
    };
    let scheme = if tls.is_some() { "https" } else { "http" };
    let advertised = match &config.advertise {
        Some(url) if url.contains("://") => url.clone(),
        Some(address) => format!("{scheme}://{address}"),
        None if address.ip().is_unspecified() => bail!(
            "the other servers cannot reach this one at {address}: add --advertise HOST:{}",
            address.port()
        ),
        None => format!("{scheme}://{address}"),
    };
    let mut cluster = Cluster::builder(url)
        .advertise(advertised)
        .channel_prefix(config.redis_prefix.clone().unwrap_or_default());
    if let Some(tls) = tls {
        cluster = cluster.advertise_certificate(move || tls.current().cert[0].to_vec());
    }
    let cluster = cluster.connect().await;
    let cluster = cluster.context("cannot join the other servers")?;
    if config.admin_token.is_none() {
        tracing::warn!("give every server the same --admin-token, or a login works on one only");
    }
    Ok(Some(cluster))
}
