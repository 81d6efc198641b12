use std::sync::{Arc, LazyLock};

use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::ConnectError;

pub(crate) type Dialer = HttpsConnector<HttpConnector>;

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

pub(crate) fn dialer(
    mut tcp: HttpConnector,
    is_secure: bool,
    trusted: &[Vec<u8>],
) -> Result<Dialer, ConnectError> {
    let mut roots = match is_secure {
        true => SYSTEM_ROOTS.clone(),
        false => RootCertStore::empty(),
    };
    for pem in trusted {
        let certificates = CertificateDer::pem_slice_iter(pem).map_while(Result::ok);
        if roots.add_parsable_certificates(certificates).0 == 0 {
            let text = "trust_certificates was given no usable PEM certificate";
            return Err(ConnectError::Invalid(text.to_owned()));
        }
    }
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .expect("the provider supports the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth();
    tcp.enforce_http(false);
    let builder = HttpsConnectorBuilder::new().with_tls_config(config);
    Ok(builder.https_or_http().enable_http1().wrap_connector(tcp))
}
