use futures::future::BoxFuture;

use crate::{Body, Rejection, Response};

/// Passes a request to the server that holds its connection, so that a load balancer needs no
/// sticky sessions. `wigwag-redis` has one; see [`Router::forwarder`](crate::Router::forwarder).
pub trait Forwarder: Send + Sync + 'static {
    /// This server's name, in ASCII letters and digits. Its connection tokens start with it.
    fn node(&self) -> &str;

    /// Sends a request on to the server that its token names, and returns that server's answer.
    ///
    /// `node` comes from the client, so it may only ever be looked up. The request has a
    /// [`PeerAddr`](crate::PeerAddr) if the address is known. Fail with 404 if the server is gone.
    fn forward<'a>(
        &'a self,
        node: &'a str,
        request: http::Request<Body>,
    ) -> BoxFuture<'a, Result<Response, Rejection>>;

    /// Sees every request to a connection endpoint first, and returns whether another server has
    /// forwarded it. If so it should restore the client's `PeerAddr`, and the request stays here.
    fn receive(&self, request: &mut http::Request<Body>) -> bool;
}
