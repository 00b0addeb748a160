//! The TLS client of PCEPS (RFC 8253 section 3.4): TLS 1.2 or 1.3, certificates both ways.

use std::io::{self, Read};
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, Error, InconsistentKeys, RootCertStore,
};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::pcc::config::TlsConfig;

/// Several times a system's whole bundle of authorities.
const MAX_FILE_SIZE: u64 = 4 << 20;

pub(super) struct Client {
    connector: TlsConnector,
    name: ServerName<'static>,
}

impl Client {
    /// Reads the files anew, so that the next connection has a renewed certificate.
    pub async fn load(config: TlsConfig, address: IpAddr) -> Result<Self, String> {
        let loaded = tokio::task::spawn_blocking(move || Self::from_files(&config, address)).await;
        loaded.map_err(|error| error.to_string())?.map_err(|reason| format!("TLS: {reason}"))
    }

    pub async fn handshake(self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        self.connector.connect(self.name, stream).await
    }

    fn from_files(config: &TlsConfig, address: IpAddr) -> Result<Self, String> {
        let mut roots = RootCertStore::empty();
        let authorities = read::<CertificateDer>("ca-file", &config.ca_file, "certificate")?;
        if roots.add_parsable_certificates(authorities).0 == 0 {
            return Err(format!("ca-file {:?} holds no usable certificate", config.ca_file));
        }
        let chain = read("certificate-file", &config.certificate_file, "certificate")?;
        let mut keys = read::<PrivateKeyDer>("key-file", &config.key_file, "unencrypted key")?;
        let name = match &config.server_name {
            Some(name) => ServerName::try_from(name.clone()).map_err(|_| {
                format!("server-name {name:?} is neither a DNS name nor an address")
            })?,
            None => address.into(),
        };
        #[expect(
            deprecated,
            reason = "ring lacks only post-quantum key exchange, and SSH uses it too"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let key = provider.key_provider.load_private_key(keys.swap_remove(0));
        let identity = CertifiedKey::new(
            chain,
            key.map_err(|error| format!("key-file cannot be used: {error}"))?,
        );
        // Anything else about our certificate, such as its being of version 1, is the PCE's to judge.
        if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
            return Err("key-file does not hold the key of certificate-file".into());
        }
        let client = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots)
            .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
        Ok(Self { connector: Arc::new(client).into(), name })
    }
}

/// At least one item. The error never quotes the file, which may hold a key.
fn read<T: PemObject>(leaf: &str, path: &Path, item: &str) -> Result<Vec<T>, String> {
    let contents = || {
        // Opening a pipe would wait for ever.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        let mut bytes = Vec::new();
        std::fs::File::open(path)?.take(MAX_FILE_SIZE).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    let bytes = contents().map_err(|error| format!("cannot read {leaf} {path:?}: {error}"))?;
    let items = T::pem_slice_iter(&bytes).collect::<Result<Vec<T>, _>>().ok();
    items
        .filter(|items| !items.is_empty())
        .ok_or_else(|| format!("{leaf} {path:?} holds no {item} in PEM form"))
}

/// What went wrong, if it was TLS.
pub(super) fn describe(error: &io::Error) -> Option<String> {
    use {AlertDescription as Alert, CertificateError as Fault};
    let error = error.get_ref()?.downcast_ref::<Error>()?;
    let reason = match error {
        Error::InvalidCertificate(Fault::UnknownIssuer | Fault::BadSignature) => {
            "wrong CA: no authority in ca-file issued the PCE's certificate".into()
        }
        Error::InvalidCertificate(Fault::NotValidForNameContext { expected, .. }) => {
            format!("wrong name: the PCE's certificate is not for {:?}", expected.to_str())
        }
        Error::InvalidCertificate(Fault::Expired | Fault::ExpiredContext { .. }) => {
            "the PCE's certificate has expired".into()
        }
        Error::InvalidCertificate(Fault::NotValidYet | Fault::NotValidYetContext { .. }) => {
            "the PCE's certificate is not valid yet".into()
        }
        Error::InvalidCertificate(Fault::Other(fault)) if fault.to_string().contains("CaUsed") => {
            "wrong CA: the PCE shows an authority's own certificate, not one that it issued".into()
        }
        Error::InvalidCertificate(Fault::Other(fault)) if fault.to_string().contains("Version") => {
            "the PCE's certificate is not of X.509 version 3".into()
        }
        Error::AlertReceived(
            alert @ (Alert::UnknownCA
            | Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRevoked
            | Alert::CertificateRequired
            | Alert::CertificateUnknown
            | Alert::UnsupportedCertificate),
        ) => format!("the PCE refused our certificate ({alert:?})"),
        other => other.to_string().escape_debug().to_string(),
    };
    Some(format!("TLS: {reason}"))
}
