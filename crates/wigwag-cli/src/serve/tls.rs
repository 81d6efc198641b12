//! The server's certificate, which can be replaced while it runs.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use parking_lot::RwLock;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{Error, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::config::read_text;

#[derive(Debug)]
pub(super) struct Certificate {
    cert: PathBuf,
    key: PathBuf,
    current: RwLock<Arc<CertifiedKey>>,
}

impl Certificate {
    pub(super) fn load(cert: PathBuf, key: PathBuf) -> anyhow::Result<Arc<Self>> {
        let current = RwLock::new(read(&cert, &key)?);
        Ok(Arc::new(Self { cert, key, current }))
    }

    /// The chain in DER, with its key.
    pub(super) fn current(&self) -> Arc<CertifiedKey> {
        self.current.read().clone()
    }

    pub(super) fn reload(&self) {
        match read(&self.cert, &self.key) {
            Ok(renewed) => {
                *self.current.write() = renewed;
                tracing::info!("reloaded the certificate");
            }
            Err(error) => {
                tracing::error!(error = format!("{error:#}"), "keeping the old certificate")
            }
        }
    }

    pub(super) fn acceptor(self: &Arc<Self>) -> anyhow::Result<TlsAcceptor> {
        let mut config = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.clone());
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Arc::new(config).into())
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current())
    }
}

fn read(cert_file: &Path, key_file: &Path) -> anyhow::Result<Arc<CertifiedKey>> {
    let (chain, key) = (read_text(cert_file)?, read_text(key_file)?);
    let (cert_file, key_file) = (cert_file.display(), key_file.display());
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(chain.as_bytes()).collect();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.with_context(|| format!("{cert_file} holds no valid PEM certificate"))?;
    // The parser's error could quote the key.
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).ok();
    let key = key.with_context(|| format!("{key_file} holds no unencrypted PEM private key"))?;
    match CertifiedKey::from_der(chain, key, &default_provider()) {
        Ok(certified) => Ok(certified.into()),
        Err(Error::InconsistentKeys(_)) => Err(anyhow!(
            "{key_file} is not the key of the first certificate in {cert_file}"
        )),
        Err(error) => Err(anyhow!("cannot use {cert_file} with {key_file}: {error}")),
    }
}
