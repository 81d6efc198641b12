//! `/console/status`: what only this process knows.

use std::sync::Arc;

use serde_json::json;
use tokio::task::spawn_blocking;
use wigwag::{ConnectionStats, Request, RequestHandler, Response, Router};

use super::{Rejections, json};
use crate::config::Config;

pub(crate) struct Status {
    sources: Vec<&'static str>,
    /// A key that the server takes, for the connection string that the console offers.
    key: Option<String>,
    endpoints: Router,
    rejections: Arc<Rejections>,
}

impl Status {
    pub(crate) fn new(config: &Config, endpoints: Router, rejections: Arc<Rejections>) -> Self {
        Self {
            sources: config.sources(),
            key: config.appinsights.keys.iter().flatten().next().cloned(),
            endpoints,
            rejections,
        }
    }
}

impl RequestHandler for Status {
    async fn handle(&self, _: Request) -> wigwag::Result<Response> {
        let endpoints = self.endpoints.clone();
        let connections = spawn_blocking(move || endpoints.connection_stats()).await?;
        json(&json!({
            "sources": self.sources,
            "key": self.key,
            "rejections": self.rejections.entries(),
            "connections": connections.iter().map(describe).collect::<Vec<_>>(),
        }))
    }
}

fn describe(stats: &ConnectionStats) -> serde_json::Value {
    json!({
        "endpoint": stats.endpoint(),
        "transport": stats.transport().name(),
        "open": stats.open(),
        "queuedBytes": stats.queued_bytes(),
        "resumes": stats.resumes(),
        "slowCloses": stats.slow_closes(),
    })
}
