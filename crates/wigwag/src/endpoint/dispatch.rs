//! The checks that every request to an endpoint passes, and where it goes afterwards.

use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode};

use super::meters::Meters;
use super::origins::{self, Origins};
use super::registry::Registry;
use super::{Endpoint, Hook, Negotiation, Settings, negotiate};
use crate::connection::Shared;
use crate::error::guard;
use crate::transport::{self, Upgrade};
use crate::{Body, Connection, Identity, Rejection, RequestHead, Response, Transport};

/// Which of an endpoint's three paths a request is for.
#[derive(Clone, Copy)]
pub(crate) enum Action {
    Transport,
    Negotiate,
    Refresh,
}

/// An endpoint in a router, with its live connections.
pub(crate) struct Mounted {
    pub(super) handler: Hook<Connection, ()>,
    authenticate: Option<Hook<RequestHead, Identity>>,
    pub(super) on_negotiate: Option<Hook<(RequestHead, Identity), Negotiation>>,
    origins: Origins,
    pub(super) settings: Arc<Settings>,
    pub(crate) registry: Arc<Registry>,
}

impl Mounted {
    pub(crate) fn new(path: &str, endpoint: Endpoint) -> Self {
        Self {
            handler: endpoint.handler,
            authenticate: endpoint.authenticate,
            on_negotiate: endpoint.on_negotiate,
            origins: endpoint.origins,
            settings: Arc::new(Settings {
                meters: Meters::new(path),
                ..endpoint.settings
            }),
            registry: Arc::default(),
        }
    }

    pub(crate) async fn answer(
        self: &Arc<Self>,
        action: Action,
        request: RequestHead,
        upgrade: Option<Upgrade>,
        body: Body,
    ) -> Response {
        let (outcome, cors_origin) = match self.origins.check(&request) {
            Ok(origin) => (self.dispatch(action, request, upgrade, body).await, origin),
            Err(rejection) => (Err(rejection), None),
        };
        let mut response = outcome.unwrap_or_else(|rejection| {
            tracing::debug!(status = %rejection.status(), reason = rejection.to_string(), "refused");
            self.settings.meters.refused(rejection.status());
            rejection.into()
        });
        if let Some(origin) = cors_origin {
            origins::add_cors_headers(response.headers_mut(), origin);
        }
        response
    }

    async fn dispatch(
        self: &Arc<Self>,
        action: Action,
        request: RequestHead,
        upgrade: Option<Upgrade>,
        body: Body,
    ) -> Result<Response, Rejection> {
        if let Some(response) = origins::preflight(&request) {
            return Ok(response);
        }
        match (action, request.method(), upgrade) {
            (Action::Negotiate, &Method::POST, _) => {
                let identity = self.identify(&request).await?;
                self.negotiate(request, identity).await
            }
            (Action::Refresh, &Method::POST, _) => self.refresh(&request).await,
            (Action::Negotiate | Action::Refresh, ..) => Err(Rejection::method_not_allowed("POST")),
            (Action::Transport, _, Some(upgrade)) => self.websocket(request, upgrade).await,
            (_, &Method::GET, _) if request.header_lists("accept", "text/event-stream") => {
                self.require(Transport::ServerSentEvents)?;
                transport::open_stream(self.connection_for(&request).await?, &request)
            }
            (_, &Method::GET, _) => {
                self.require(Transport::LongPolling)?;
                transport::poll(&*self.connection_for(&request).await?, &request).await
            }
            (_, &Method::POST, _) => {
                transport::post(&*self.connection_for(&request).await?, &request, body).await
            }
            (_, &Method::DELETE, _) => {
                transport::delete(&*self.connection_for(&request).await?, &request)
            }
            _ => Err(Rejection::method_not_allowed("GET, POST, DELETE")),
        }
    }

    async fn websocket(
        self: &Arc<Self>,
        request: RequestHead,
        upgrade: Upgrade,
    ) -> Result<Response, Rejection> {
        self.require(Transport::WebSockets)?;
        let (response, pending) = upgrade.accept(&request)?;
        let shared = if request.query("id").is_some_and(|id| !id.is_empty()) {
            self.connection_for(&request).await?
        } else {
            let identity = self.identify(&request).await?;
            self.open_without_negotiate(request, identity).await?
        };
        shared.update(|state| state.attach_websocket(pending))?;
        Ok(response)
    }

    async fn refresh(&self, request: &RequestHead) -> Result<Response, Rejection> {
        let token = request.header("x-signalr-connection-token");
        let token = token.map(Into::into).or_else(|| request.query("id"));
        let (shared, identity) = self.owned_connection(request, token.as_deref()).await?;
        let response = negotiate::refreshed(&identity);
        shared.update(|state| state.set_identity(identity));
        Ok(response)
    }

    async fn connection_for(&self, request: &RequestHead) -> Result<Arc<Shared>, Rejection> {
        let token = request.query("id");
        let (shared, identity) = self.owned_connection(request, token.as_deref()).await?;
        if identity.expires_at().is_some() {
            shared.update(|state| state.adopt_if_newer(identity));
        }
        Ok(shared)
    }

    async fn owned_connection(
        &self,
        request: &RequestHead,
        token: Option<&str>,
    ) -> Result<(Arc<Shared>, Identity), Rejection> {
        let identity = self.identify(request).await?;
        let token = token.filter(|token| !token.is_empty());
        let token = token.ok_or_else(|| Rejection::bad_request("Connection ID required"))?;
        let shared = self.registry.get(token)?;
        if shared.lock().identity().user_id() != identity.user_id() {
            let text = "The connection belongs to another user";
            return Err(Rejection::new(StatusCode::FORBIDDEN, text));
        }
        Ok((shared, identity))
    }

    async fn identify(&self, request: &RequestHead) -> Result<Identity, Rejection> {
        let Some(hook) = &self.authenticate else {
            return Ok(Identity::anonymous());
        };
        let verdict = async { hook(request.clone()).await };
        let identity = guard(self.settings.detailed_errors, verdict).await?;
        match identity.lifetime() {
            Some(Duration::ZERO) => Err(Rejection::unauthorized()),
            _ => Ok(identity),
        }
    }

    fn require(&self, transport: Transport) -> Result<(), Rejection> {
        if self.settings.transports.contains(&transport) {
            return Ok(());
        }
        let text = format!("This endpoint does not offer the {transport} transport");
        Err(Rejection::new(StatusCode::NOT_FOUND, text))
    }
}
