//! Whom the client trusts, and how it proves who it is.
//!
//! Certificates are checked as browsers check them, with one exception. `openssl req -x509` and local mail bridges
//! make a single self-signed certificate that is marked as an authority, and often names its host only in the subject.
//! Browsers refuse those. Here one is accepted if the user has named that very certificate, its dates are right, and
//! it is for this host.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;
use git_ferry_core::{AtPath, Error, Result, files, printable};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, RootCertStore,
    SignatureScheme,
};

use crate::mail::send::settings::Settings;

/// Object identifiers, as DER writes them.
const SUBJECT_ALTERNATIVE_NAME: &[u8] = b"\x06\x03\x55\x1d\x11";
const COMMON_NAME: &[u8] = b"\x06\x03\x55\x04\x03";
const DER_SEQUENCE: u8 = 0x30;

/// The client's side of a TLS connection to `host`, before the handshake.
pub fn client(settings: &Settings<'_>, host: &str) -> Result<ClientConnection> {
    #[allow(deprecated, reason = "ring lacks only post-quantum key exchange, and builds with a C compiler alone")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = Verifier::new(settings, &provider)?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(Error::refused)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let config = match client_certificate(settings, &provider)? {
        Some(certificate) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(certificate))),
        None => builder.with_no_client_auth(),
    };
    let name = ServerName::try_from(host.to_owned())
        .map_err(|_| Error::invalid(format!("'{}' is not a name that a certificate can have", printable(host))))?;
    ClientConnection::new(Arc::new(config), name).map_err(Error::refused)
}

/// Whether the server's certificate leads to none that is trusted. rustls has no words for that.
pub fn is_untrusted(failure: &io::Error) -> bool {
    match failure.get_ref().and_then(|cause| cause.downcast_ref::<rustls::Error>()) {
        Some(rustls::Error::InvalidCertificate(fault)) => {
            matches!(fault, CertificateError::UnknownIssuer) || is_marked_as_authority(fault)
        }
        _ => false,
    }
}

/// What the user can do about a failure of TLS.
pub fn hint_for(failure: &io::Error) -> Option<&'static str> {
    use AlertDescription::{BadCertificate, CertificateExpired, CertificateRequired, HandshakeFailure, UnknownCA};
    match failure.get_ref()?.downcast_ref::<rustls::Error>()? {
        rustls::Error::InvalidCertificate(fault) if is_wrong_name(fault) => {
            Some("give --smtp-server a name that the server's certificate lists")
        }
        rustls::Error::InvalidCertificate(
            CertificateError::ExpiredContext { .. } | CertificateError::NotValidYetContext { .. },
        ) => Some("check this machine's clock; otherwise the server needs a new certificate"),
        rustls::Error::InvalidCertificate(_) => Some("name the certificates to trust with --smtp-ssl-cert-path"),
        rustls::Error::AlertReceived(
            CertificateRequired | BadCertificate | CertificateExpired | UnknownCA | HandshakeFailure,
        ) => Some("if the server asks for a client certificate, name one that it trusts with --smtp-ssl-client-cert"),
        rustls::Error::InvalidMessage(_) => Some("this port does not start with TLS; try --smtp-encryption=tls"),
        _ => None,
    }
}

#[derive(Debug)]
struct Verifier {
    /// `None` if the user has turned the check off.
    authorities: Option<Arc<WebPkiServerVerifier>>,
    /// The certificates under `--smtp-ssl-cert-path`.
    named: Vec<CertificateDer<'static>>,
    provider: Arc<CryptoProvider>,
}

impl Verifier {
    fn new(settings: &Settings<'_>, provider: &Arc<CryptoProvider>) -> Result<Self> {
        let mut verifier = Self { authorities: None, named: Vec::new(), provider: provider.clone() };
        let mut roots = RootCertStore::empty();
        match settings.path("smtp-ssl-cert-path") {
            Some(path) if path.as_os_str().is_empty() => return Ok(verifier),
            Some(path) => {
                verifier.named = certificates_under(&path)?;
                roots.add_parsable_certificates(verifier.named.clone());
            }
            None => {
                roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            }
        }
        let authorities = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider.clone()).build();
        verifier.authorities = Some(authorities.map_err(|_| {
            Error::missing("there is no certificate to trust")
                .with_hint("name the certificates to trust with --smtp-ssl-cert-path")
        })?);
        Ok(verifier)
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(authorities) = &self.authorities else { return Ok(ServerCertVerified::assertion()) };
        let verdict = authorities.verify_server_cert(certificate, intermediates, host, ocsp_response, now);
        let Err(rustls::Error::InvalidCertificate(fault)) = &verdict else { return verdict };

        // webpki reports either of these only for a certificate whose dates it has found right.
        let is_excusable = is_marked_as_authority(fault) || is_wrong_name(fault);
        if !is_excusable || !self.named.iter().any(|named| named[..] == certificate[..]) {
            return verdict;
        }
        if !has_only_common_name(certificate, host) {
            verify_server_name(&ParsedCertificate::try_from(certificate)?, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.provider.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.provider.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

fn is_marked_as_authority(fault: &CertificateError) -> bool {
    let CertificateError::Other(other) = fault else { return false };
    matches!(other.0.downcast_ref::<webpki::Error>(), Some(webpki::Error::CaUsedAsEndEntity))
}

fn is_wrong_name(fault: &CertificateError) -> bool {
    matches!(fault, CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. })
}

/// Whether the certificate lists no alternative names, and its subject's common name is `host` (RFC 7817, 3).
fn has_only_common_name(certificate: &CertificateDer<'_>, host: &ServerName<'_>) -> bool {
    if certificate.contains_str(SUBJECT_ALTERNATIVE_NAME) {
        return false;
    }
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else { return false };
    let Some((_, [_string_type, length, rest @ ..])) = parsed.subject().rsplit_once_str(COMMON_NAME) else {
        return false;
    };
    rest.get(..usize::from(*length)).is_some_and(|name| name.eq_ignore_ascii_case(host.to_str().as_bytes()))
}

/// Those in a file, or in the files of a folder.
fn certificates_under(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    if !path.is_dir() {
        return certificates_in(path);
    }
    // A folder also holds keys, revocation lists and notes.
    let mut certificates: Vec<CertificateDer<'static>> = Vec::new();
    for file in files::list(path)? {
        certificates.extend(certificates_in(&file).unwrap_or_default());
    }
    Ok(certificates)
}

/// Several as PEM, or one as DER.
fn certificates_in(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let bytes = std::fs::read(file).at_path(file)?;
    let from_pem: Result<Vec<CertificateDer<'static>>, _> = CertificateDer::pem_slice_iter(&bytes).collect();
    let certificates = from_pem.map_err(|error| Error::invalid(printable(error.to_string()))).at_path(file)?;
    if !certificates.is_empty() {
        return Ok(certificates);
    }
    let certificate = CertificateDer::from(bytes);
    if webpki::anchor_from_trusted_cert(&certificate).is_ok() {
        return Ok(vec![certificate]);
    }
    Err(Error::invalid("there is no certificate in PEM or DER in it")
        .with_hint("convert a PKCS #12 file with `openssl pkcs12 -nodes -in FILE -out FILE.pem`"))
    .at_path(file)
}

fn client_certificate(settings: &Settings<'_>, provider: &CryptoProvider) -> Result<Option<CertifiedKey>> {
    let given = |name: &str| -> Option<PathBuf> { settings.path(name).filter(|path| !path.as_os_str().is_empty()) };
    let key_file = given("smtp-ssl-client-key");
    let Some(certificate_file) = given("smtp-ssl-client-cert") else {
        if key_file.is_some() {
            return Err(Error::invalid("sendemail.smtpSSLClientKey is set, but sendemail.smtpSSLClientCert is not"));
        }
        return Ok(None);
    };
    let chain = certificates_in(&certificate_file).map_err(|error| error.at("sendemail.smtpSSLClientCert"))?;

    let key_file = key_file.unwrap_or(certificate_file);
    let key = private_key_in(&key_file).at_path(&key_file).map_err(|error| error.at("sendemail.smtpSSLClientKey"))?;
    let key = provider.key_provider.load_private_key(key).map_err(Error::invalid).at_path(&key_file)?;

    // rustls's own check cannot read a certificate of version 1, which `openssl x509 -req` makes and servers take.
    if key.public_key().is_some_and(|public_key| !chain[0].contains_str(public_key)) {
        return Err(Error::invalid("this is not the key of the certificate in sendemail.smtpSSLClientCert"))
            .at_path(&key_file);
    }
    Ok(Some(CertifiedKey::new(chain, key)))
}

fn private_key_in(file: &Path) -> Result<PrivateKeyDer<'static>> {
    let bytes = std::fs::read(file)?;
    if bytes.contains_str("BEGIN ENCRYPTED") || bytes.contains_str("Proc-Type: 4,ENCRYPTED") {
        return Err(Error::refused("a key with a passphrase is not supported")
            .with_hint("`openssl pkey -in FILE -out NEW` writes a copy without one"));
    }
    let key = match bytes.first() {
        Some(&DER_SEQUENCE) => PrivateKeyDer::try_from(bytes).ok(),
        _ => PrivateKeyDer::from_pem_slice(&bytes).ok(),
    };
    key.ok_or_else(|| {
        Error::invalid("there is no private key in it").with_hint("name the key's file with --smtp-ssl-client-key")
    })
}
