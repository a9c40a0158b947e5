//! Who may talk to a worker: the shared token and the certificates.

use std::{fs, path::Path};

use cogent_common::{Error, PathContext, Result, require};
use subtle::ConstantTimeEq;
use tonic::{
    Status,
    metadata::{AsciiMetadataValue, MetadataMap},
    transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig},
};

/// The environment variable that holds the token when no file is named.
pub const TOKEN_VARIABLE: &str = "COGENT_TOKEN";

const HEADER: &str = "authorization";

/// A shared secret. Its `Debug` output does not show it.
#[derive(Debug, Clone)]
pub struct Token(AsciiMetadataValue);

impl Token {
    /// The token in `file`, or else in the environment, without surrounding white space.
    pub fn find(file: Option<&Path>) -> Result<Option<Self>> {
        match (file, std::env::var_os(TOKEN_VARIABLE)) {
            (Some(path), _) => {
                let text = fs::read_to_string(path).reading(path)?;
                Self::new(&text).map(Some).map_err(|cause| Error::input(path, cause))
            }
            (None, Some(text)) => Self::new(&text.to_string_lossy())
                .map(Some)
                .map_err(|cause| Error::Usage(format!("{TOKEN_VARIABLE}: {cause}"))),
            (None, None) => Ok(None),
        }
    }

    /// The token with this text.
    pub fn new(text: &str) -> Result<Self> {
        const MAX_LENGTH: usize = 4096;
        let text = text.trim_start_matches('\u{feff}').trim();
        require!(!text.is_empty(), "the token is empty");
        let printable =
            text.len() <= MAX_LENGTH && text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        let value =
            AsciiMetadataValue::try_from(format!("Bearer {text}")).ok().filter(|_| printable);
        let mut value = value.ok_or_else(|| {
            Error::Usage(format!(
                "a token is one line of at most {MAX_LENGTH} printable ASCII characters"
            ))
        })?;
        value.set_sensitive(true);
        Ok(Self(value))
    }

    /// Puts the token on a call.
    pub fn present(&self, metadata: &mut MetadataMap) {
        metadata.insert(HEADER, self.0.clone());
    }

    /// Checks that a call carries the token.
    pub fn verify(&self, metadata: &MetadataMap) -> Result<(), Status> {
        match metadata.get(HEADER) {
            Some(given) if given.as_bytes().ct_eq(self.0.as_bytes()).into() => Ok(()),
            Some(_) => Err(Status::unauthenticated("the token is wrong")),
            None => Err(Status::unauthenticated(format!(
                "a token is required: set {TOKEN_VARIABLE} or --token-file"
            ))),
        }
    }
}

/// The PEM files of one end of a connection.
#[derive(Debug, Clone, Copy)]
pub struct TlsFiles<'a> {
    /// This end's certificate chain.
    pub certificate: Option<&'a Path>,
    /// This end's private key.
    pub key: Option<&'a Path>,
    /// The authority that must have signed the other end's certificate.
    pub authority: Option<&'a Path>,
}

/// What those files hold.
#[derive(Debug, Clone, Default)]
pub struct Tls {
    identity: Option<Identity>,
    /// In PEM.
    pub authority: Option<String>,
}

impl TlsFiles<'_> {
    /// A worker's side: TLS with a certificate, and mutual TLS with an authority as well.
    pub fn of_worker(&self) -> Result<Tls> {
        let tls = self.read()?;
        let is_whole = tls.identity.is_some() || tls.authority.is_none();
        require!(is_whole, "--tls-ca needs --tls-cert and --tls-key");
        Ok(tls)
    }

    /// A coordinator's side: TLS with an authority, and mutual TLS with a certificate as well.
    pub fn of_coordinator(&self) -> Result<Tls> {
        let tls = self.read()?;
        require!(tls.authority.is_some() || tls.identity.is_none(), "--tls-cert needs --tls-ca");
        Ok(tls)
    }

    fn read(&self) -> Result<Tls> {
        let identity = match (self.certificate, self.key) {
            (Some(certificate), Some(key)) => {
                Some(Identity::from_pem(pem(certificate, "CERTIFICATE")?, pem(key, "PRIVATE KEY")?))
            }
            (None, None) => None,
            _ => return Err(Error::Usage("--tls-cert and --tls-key go together".into())),
        };
        let authority = self.authority.map(|path| pem(path, "CERTIFICATE")).transpose()?;
        Ok(Tls { identity, authority })
    }
}

impl Tls {
    pub fn server(&self) -> Option<ServerTlsConfig> {
        let settings = ServerTlsConfig::new()
            .identity(self.identity.clone()?)
            .timeout(crate::transport::HANDSHAKE_TIMEOUT);
        let authority = self.authority.iter().map(Certificate::from_pem);
        Some(authority.fold(settings, ServerTlsConfig::client_ca_root))
    }

    /// The settings for reaching a worker whose certificate bears `name`.
    pub fn client(&self, name: &str) -> Option<ClientTlsConfig> {
        let authority = Certificate::from_pem(self.authority.as_ref()?);
        let settings = ClientTlsConfig::new().ca_certificate(authority).domain_name(name);
        Some(self.identity.iter().cloned().fold(settings, ClientTlsConfig::identity))
    }

    /// A worker's settings for reaching others, whose certificates the coordinator trusts by this
    /// `authority`. A worker with TLS never speaks in the clear.
    pub fn toward_peers(&self, authority: Option<String>) -> Result<Self> {
        let is_guarded = authority.is_some() || self.identity.is_none();
        require!(is_guarded, "this worker uses TLS, and the others do not");
        Ok(Self { identity: self.identity.clone(), authority })
    }
}

/// What to do about a failure of TLS, if `cause` is one. rustls' errors reach us only as text.
pub fn explain_tls(cause: &str) -> Option<String> {
    const RECIPE: &str = "\"Certificates\" in docs/deployment.md shows how to make them";
    if cause.contains("CaUsedAsEndEntity") {
        Some(format!(
            "TLS failed: the worker's certificate is self-signed, or is an authority's own. A worker \
             needs one that a separate authority has signed, and --tls-ca names that authority: {RECIPE}"
        ))
    } else if cause.contains("UnknownIssuer") {
        Some(format!(
            "TLS failed: the worker's certificate is self-signed, or signed by another authority than \
             that of --tls-ca: {RECIPE}"
        ))
    } else {
        let signs = ["certificate", "fatal alert", "corrupt message"];
        signs.iter().any(|sign| cause.contains(sign)).then(|| format!("TLS failed: {cause}"))
    }
}

fn pem(path: &Path, label: &str) -> Result<String> {
    let text = String::from_utf8_lossy(&fs::read(path).reading(path)?).into_owned();
    match text.contains(&format!("{label}-----")) {
        true => Ok(text),
        false => {
            Err(Error::input(path, format!("expected a {} in PEM format", label.to_lowercase())))
        }
    }
}
