//! The chat page's files, compiled into the binary.

use wigwag::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use wigwag::http::{HeaderValue, StatusCode};
use wigwag::{Request, RequestHandler, Response, Router};

const POLICY: &str =
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

struct Asset {
    content_type: &'static str,
    content: &'static str,
}

macro_rules! asset {
    ($file:literal, $content_type:expr) => {
        Asset {
            content_type: $content_type,
            content: include_str!(concat!("../../assets/demo/", $file)),
        }
    };
}

pub(super) fn routes(router: Router) -> Router {
    router
        .get("/demo", asset!("index.html", "text/html; charset=utf-8"))
        .get("/demo/chat.css", asset!("chat.css", "text/css"))
        .get("/demo/icon.svg", asset!("icon.svg", "image/svg+xml"))
        .get("/demo/chat.js", asset!("chat.js", SCRIPT))
        .get("/demo/transcript.js", asset!("transcript.js", SCRIPT))
        .get("/demo/wigwag.js", wigwag::browser_client)
}

impl RequestHandler for Asset {
    async fn handle(&self, _: Request) -> wigwag::Result<Response> {
        let mut response = wigwag::response(StatusCode::OK, self.content_type, self.content);
        let headers = response.headers_mut();
        headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        Ok(response)
    }
}
