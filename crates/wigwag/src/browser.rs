use http::header::CACHE_CONTROL;
use http::{HeaderValue, StatusCode};

use crate::{Request, Response, Result, response};

/// A request handler that serves the browser client as an ES module, so a page needs no npm.
///
/// ```
/// let router = wigwag::Router::new().get("/wigwag.js", wigwag::browser_client);
/// ```
pub async fn browser_client(_: Request) -> Result<Response> {
    let module = include_str!("../browser/dist/wigwag.js");
    let mut response = response(StatusCode::OK, "text/javascript; charset=utf-8", module);
    // The URL stays the same when the server is upgraded.
    let revalidate = HeaderValue::from_static("no-cache");
    response.headers_mut().insert(CACHE_CONTROL, revalidate);
    Ok(response)
}
