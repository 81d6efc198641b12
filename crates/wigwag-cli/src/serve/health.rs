//! `/healthz` and `/readyz`.

use std::time::{Duration, Instant};

use futures::future::{BoxFuture, join_all};
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use wigwag::http::StatusCode;
use wigwag::{Request, RequestHandler, Response, Result};

const PATIENCE: Duration = Duration::from_secs(5);
/// Anyone may ask, so an answer is reused for this long.
const FRESH: Duration = Duration::from_secs(1);

type Check = Box<dyn Fn() -> BoxFuture<'static, Result<()>> + Send + Sync>;

pub(super) async fn liveness(_: Request) -> Result<Response> {
    Ok(plain(StatusCode::OK, "ok\n".into()))
}

/// The server is ready while every check passes and it is not shutting down.
pub(super) struct Readiness {
    stopping: CancellationToken,
    checks: Vec<(&'static str, Check)>,
    latest: Mutex<Option<(Instant, Vec<&'static str>)>>,
}

impl Readiness {
    pub(super) fn new(stopping: CancellationToken) -> Self {
        Self {
            stopping,
            checks: Vec::new(),
            latest: Mutex::default(),
        }
    }

    pub(super) fn check<F, Fut>(mut self, name: &'static str, check: F) -> Self
    where
        F: Fn() -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<()>> + Send + 'static,
    {
        self.checks
            .push((name, Box::new(move || Box::pin(check()))));
        self
    }

    async fn failing(&self) -> Vec<&'static str> {
        let mut latest = self.latest.lock().await;
        if let Some((_, failing)) = latest.as_ref().filter(|(time, _)| time.elapsed() < FRESH) {
            return failing.clone();
        }
        let failures = self.checks.iter().map(|(name, check)| async move {
            let outcome = timeout(PATIENCE, check()).await;
            let error = outcome.unwrap_or_else(|late| Err(late.into())).err()?;
            // The cause is for the operator, not for whoever asked.
            tracing::warn!(check = name, error = error.to_string(), "not ready");
            Some(*name)
        });
        let failing: Vec<_> = join_all(failures).await.into_iter().flatten().collect();
        *latest = Some((Instant::now(), failing.clone()));
        failing
    }
}

impl RequestHandler for Readiness {
    async fn handle(&self, _: Request) -> Result<Response> {
        let unavailable = |text| Ok(plain(StatusCode::SERVICE_UNAVAILABLE, text));
        if self.stopping.is_cancelled() {
            return unavailable("shutting down\n".into());
        }
        match &*self.failing().await {
            [] => Ok(plain(StatusCode::OK, "ok\n".into())),
            failing => unavailable(format!("failing: {}\n", failing.join(", "))),
        }
    }
}

fn plain(status: StatusCode, text: String) -> Response {
    wigwag::response(status, "text/plain", text)
}
