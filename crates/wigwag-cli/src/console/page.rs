//! The console's files, compiled into the binary. They hold no data, so they need no token.

use wigwag::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use wigwag::http::{HeaderValue, StatusCode};
use wigwag::{Request, RequestHandler, Response, Router};

/// With Trusted Types required and no policy allowed, the browser refuses to parse text as HTML.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; object-src 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

#[derive(Clone, Copy)]
struct File {
    name: &'static str,
    content: &'static str,
}

macro_rules! files {
    ($($name:literal),+ $(,)?) => {
        [$(File { name: $name, content: include_str!(concat!("../../assets/console/", $name)) }),+]
    };
}

pub(crate) fn page(router: Router) -> Router {
    let [index, rest @ ..] = files![
        "index.html",
        "icon.svg",
        "base.css",
        "records.css",
        "api.js",
        "chart.js",
        "detail.js",
        "dom.js",
        "feed.js",
        "list.js",
        "location.js",
        "main.js",
        "readable.js",
        "setup.js",
        "status.js",
        "vendor/uplot.css",
        "vendor/uplot.js",
        "vendor/uplot-LICENSE",
    ];
    let router = router
        .get("/", index)
        .get("/console/wigwag.js", wigwag::browser_client);
    rest.into_iter().fold(router, |router, file| {
        router.get(&format!("/console/{}", file.name), file)
    })
}

impl RequestHandler for File {
    async fn handle(&self, _: Request) -> wigwag::Result<Response> {
        let content_type = match self.name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        };
        let mut response = wigwag::response(StatusCode::OK, content_type, self.content);
        let headers = [
            (CONTENT_SECURITY_POLICY, POLICY),
            (CACHE_CONTROL, "no-cache"),
            (REFERRER_POLICY, "no-referrer"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        (response.headers_mut())
            .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        Ok(response)
    }
}
