//! Which pages may connect, and the CORS headers that tell browsers so.

use http::header::{self, HeaderMap};
use http::{HeaderValue, Method, StatusCode, Uri};

use crate::body::empty_response;
use crate::{Rejection, RequestHead, Response};

#[derive(Default)]
pub(super) struct Origins {
    any: bool,
    listed: Vec<Origin>,
}

#[derive(PartialEq)]
struct Origin {
    scheme: String,
    host: String,
    port: Option<u16>,
}

impl Origin {
    fn parse(text: &str) -> Option<Self> {
        let uri: Uri = text.to_ascii_lowercase().parse().ok()?;
        let scheme = uri.scheme_str()?;
        let default_port = match scheme {
            "http" => Some(80),
            "https" => Some(443),
            _ => None,
        };
        let is_bare = uri.path() == "/" && uri.query().is_none() && !text.contains(['@', '*']);
        is_bare.then_some(Self {
            scheme: scheme.to_owned(),
            host: uri.host()?.to_owned(),
            port: uri.port_u16().or(default_port),
        })
    }

    /// Behind a proxy that ends TLS the server does not know its own scheme, so only host and port count.
    fn is_own(&self, request: &RequestHead) -> bool {
        let host = request.header("host").unwrap_or_default();
        Self::parse(&format!("{}://{host}", self.scheme)).is_some_and(|own| own == *self)
    }
}

impl Origins {
    #[track_caller]
    pub(super) fn allow(&mut self, text: &str) {
        let Some(origin) = Origin::parse(text) else {
            panic!("{text:?} is not an origin like \"https://example.com\"; see allow_any_origin");
        };
        self.listed.push(origin);
    }

    pub(super) fn allow_any(&mut self) {
        self.any = true;
    }

    /// Returns the origin to name in the response, if the request needs CORS headers.
    pub(super) fn check(&self, request: &RequestHead) -> Result<Option<HeaderValue>, Rejection> {
        let Some(text) = request.header("origin") else {
            return Ok(None);
        };
        let origin = Origin::parse(text);
        if self.any || origin.as_ref().is_some_and(|o| self.listed.contains(o)) {
            return Ok(text.parse().ok());
        }
        // The browser's own verdict holds even when a proxy has rewritten Host.
        if request.header("sec-fetch-site") == Some("same-origin")
            || origin.is_some_and(|origin| origin.is_own(request))
        {
            return Ok(None);
        }
        let text = "This origin may not connect. The server must list it in allow_origins";
        Err(Rejection::new(StatusCode::FORBIDDEN, text))
    }
}

/// The answer to `request`, if it is a CORS preflight.
pub(super) fn preflight(request: &RequestHead) -> Option<Response> {
    if request.method() != Method::OPTIONS {
        return None;
    }
    request.header("access-control-request-method")?;
    let mut response = empty_response(StatusCode::NO_CONTENT);
    let headers = response.headers_mut();
    let methods = HeaderValue::from_static("GET, POST, DELETE");
    headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, methods);
    headers.insert(header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from(600));
    // Applications add headers of their own, and the origin is already trusted.
    let wanted = request.header("access-control-request-headers");
    if let Some(wanted) = wanted.and_then(|wanted| wanted.parse().ok()) {
        headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted);
    }
    Some(response)
}

pub(super) fn add_cors_headers(headers: &mut HeaderMap, origin: HeaderValue) {
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    let yes = HeaderValue::from_static("true");
    headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, yes);
    headers.append(header::VARY, HeaderValue::from_static("Origin"));
}
