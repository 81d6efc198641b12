//! Reads a connection URL. No error quotes it, since any part of a mistyped one may be the password.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres_rustls::MakeRustlsConnect;
use wigwag::Result;

use super::tls;

/// For each address, so that a dead one leaves time for the next.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(super) struct Target {
    pub(super) config: Config,
    pub(super) tls: MakeRustlsConnect,
}

pub(super) fn parse(url: &str) -> Result<Target> {
    let rest = (url.strip_prefix("postgres://"))
        .or_else(|| url.strip_prefix("postgresql://"))
        .ok_or("a PostgreSQL URL starts with postgres://")?;
    if let Some((credentials, _)) = rest.rsplit_once('@')
        && credentials.contains(['@', '/', '?'])
    {
        return Err("in a PostgreSQL URL, write a value's @ / ? as %40 %2F %3F".into());
    }

    // The client knows neither `sslrootcert` nor the modes that verify.
    let (address, parameters) = url.split_once('?').unwrap_or((url, ""));
    let (mut mode, mut roots, mut others) = (None, None, Vec::new());
    for parameter in parameters.split('&').filter(|text| !text.is_empty()) {
        match parameter.split_once('=') {
            Some(("sslmode", value)) => mode = Some(value),
            Some(("sslrootcert", value)) => roots = Some(percent_decode_str(value).decode_utf8()?),
            _ => others.push(parameter),
        }
    }
    let mut config: Config = (format!("{address}?{}", others.join("&")).parse())
        .map_err(|_| "the PostgreSQL URL has a bad port, or a parameter that is not supported")?;
    let (mode, tls) = tls::configure(mode, roots.as_deref())?;
    config.ssl_mode(mode);
    if config.get_password().is_none()
        && let Ok(password) = std::env::var("PGPASSWORD")
    {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("wigwag");
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(CONNECT_TIMEOUT);
    }
    Ok(Target { config, tls })
}
