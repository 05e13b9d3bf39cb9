//! rustls's settings for either side of a handshake.

use crate::{failure, openssl};
use napi::Result;
use napi::bindgen_prelude::{Buffer, External};
use napi_derive::napi;
use quinn_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::rand::{SecureRandom, SystemRandom};
use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms, ring as provider};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{NoServerSessionStorage, ProducesTickets, ResolvesServerCertUsingSni, ServerSessionMemoryCache};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use std::sync::{Arc, LazyLock};

const TLS13: &[&rustls::SupportedProtocolVersion] = &[&rustls::version::TLS13];
const SESSIONS_KEPT: usize = 4096;

#[napi(object)]
pub struct TlsSettings {
    /// DER, the own certificate first. It is empty for a client without one.
    pub chain: Vec<Buffer>,
    /// PKCS #8.
    pub key: Option<Buffer>,
    pub alpn: Vec<String>,
    /// By their numbers, in the order of preference.
    pub ciphers: Vec<u16>,
    pub groups: Vec<u16>,
    pub resumes: bool,
}

#[napi(object)]
pub struct ListenerSettings {
    pub ocsp: Option<Buffer>,
    /// The names of the CAs, if clients are asked for a certificate.
    pub authorities: Option<Vec<Buffer>>,
    pub requires_certificate: bool,
    pub prefers_client_ciphers: bool,
    /// 32 bytes each. The first seals new tickets.
    pub ticket_keys: Vec<Buffer>,
    pub ticket_lifetime: u32,
    pub early_data: bool,
}

impl TlsSettings {
    fn provider(&self) -> Arc<CryptoProvider> {
        let all = algorithms();
        let cipher = |id: &u16| all.cipher_suites.iter().copied().find(|one| u16::from(one.suite()) == *id);
        let group = |id: &u16| all.kx_groups.iter().copied().find(|one| u16::from(one.name()) == *id);
        Arc::new(CryptoProvider {
            cipher_suites: self.ciphers.iter().filter_map(cipher).collect(),
            kx_groups: self.groups.iter().filter_map(group).collect(),
            ..algorithms()
        })
    }

    fn identity(&self) -> Result<Option<CertifiedKey>> {
        let Some(key) = &self.key else { return Ok(None) };
        let key = provider::sign::any_supported_type(&PrivatePkcs8KeyDer::from(key.to_vec()).into());
        Ok(Some(CertifiedKey::new(self.chain.iter().map(|der| der.to_vec().into()).collect(), key.map_err(failure)?)))
    }

    fn alpn(&self) -> Vec<Vec<u8>> {
        self.alpn.iter().map(|name| name.clone().into_bytes()).collect()
    }
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with nothing more than a C compiler")]
fn algorithms() -> CryptoProvider {
    provider::default_provider()
}

/// The first packets always use this cipher, whichever are allowed afterwards.
fn initial_suite() -> rustls::quic::Suite {
    let suite = provider::cipher_suite::TLS13_AES_128_GCM_SHA256.tls13();
    suite.and_then(|suite| suite.quic_suite()).expect("ring has AES-128-GCM for QUIC")
}

/// Has no certificate. It serves until the ClientHello has been read, and for a client that is to be refused.
pub static BLANK: LazyLock<Arc<QuicServerConfig>> = LazyLock::new(|| {
    let config = rustls::ServerConfig::builder_with_provider(Arc::new(algorithms()))
        .with_protocol_versions(TLS13)
        .expect("ring has TLS 1.3")
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new()));
    Arc::new(QuicServerConfig::try_from(config).expect("ring has AES-128-GCM"))
});

#[napi]
pub fn server_tls(tls: TlsSettings, listener: ListenerSettings) -> Result<External<Arc<QuicServerConfig>>> {
    let mut identity = tls.identity()?.ok_or_else(|| failure("a listener needs a key"))?;
    identity.ocsp = listener.ocsp.map(|der| der.to_vec());
    let builder = rustls::ServerConfig::builder_with_provider(tls.provider());
    let builder = builder.with_protocol_versions(TLS13).map_err(failure)?;
    let builder = match listener.authorities {
        Some(names) => {
            builder.with_client_cert_verifier(Arc::new(KeyHolder::new(&names, listener.requires_certificate)))
        }
        None => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    config.alpn_protocols = tls.alpn();
    config.ignore_client_order = !listener.prefers_client_ciphers;
    config.session_storage = Arc::new(NoServerSessionStorage {});
    if listener.early_data {
        // Early data must not be replayed, so its sessions are kept here and can be used once.
        static SESSIONS: LazyLock<Arc<ServerSessionMemoryCache>> =
            LazyLock::new(|| ServerSessionMemoryCache::new(SESSIONS_KEPT));
        config.session_storage = SESSIONS.clone();
        config.max_early_data_size = u32::MAX;
    } else if tls.resumes {
        let keys = listener.ticket_keys.iter().map(|key| UnboundKey::new(&AES_256_GCM, key).map(LessSafeKey::new));
        let keys = keys.collect::<std::result::Result<_, _>>().map_err(failure)?;
        config.ticketer = Arc::new(Tickets { keys, lifetime: listener.ticket_lifetime });
    }
    Ok(External::new(Arc::new(QuicServerConfig::with_initial(Arc::new(config), initial_suite()).map_err(failure)?)))
}

#[napi]
pub fn client_tls(tls: TlsSettings) -> Result<External<Arc<QuicClientConfig>>> {
    let builder = rustls::ClientConfig::builder_with_provider(tls.provider())
        .with_protocol_versions(TLS13)
        .map_err(failure)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(KeyHolder::new(&[], true)));
    let mut config = match tls.identity()? {
        Some(identity) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity))),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = tls.alpn();
    if !tls.resumes {
        config.resumption = Resumption::disabled();
    }
    Ok(External::new(Arc::new(QuicClientConfig::with_initial(Arc::new(config), initial_suite()).map_err(failure)?)))
}

/// Proves only that the peer holds its certificate's key. Whether the certificate is trusted is decided after the
/// handshake and before any stream is used, as it is over TCP.
#[derive(Debug)]
struct KeyHolder {
    algorithms: WebPkiSupportedAlgorithms,
    authorities: Vec<DistinguishedName>,
    required: bool,
}

type Proof = std::result::Result<HandshakeSignatureValid, Error>;

impl KeyHolder {
    fn new(authorities: &[Buffer], required: bool) -> Self {
        let algorithms = algorithms().signature_verification_algorithms;
        Self { algorithms, authorities: authorities.iter().map(|name| name.to_vec().into()).collect(), required }
    }
}

/// The two verifiers' traits have these methods in common.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(&self, _: &[u8], _: &CertificateDer, _: &DigitallySignedStruct) -> Proof {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            der: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Proof {
            let key = openssl::public_key(der).ok_or(CertificateError::BadEncoding)?;
            rustls::crypto::verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for KeyHolder {
    signature_checks!();

    fn verify_server_cert(
        &self,
        _leaf: &CertificateDer,
        _issuers: &[CertificateDer],
        _name: &ServerName,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> std::result::Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for KeyHolder {
    signature_checks!();

    fn client_auth_mandatory(&self) -> bool {
        self.required
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.authorities
    }

    fn verify_client_cert(
        &self,
        _leaf: &CertificateDer,
        _issuers: &[CertificateDer],
        _now: UnixTime,
    ) -> std::result::Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }
}

/// Tickets that every worker can open: a nonce, then the sealed time of issue and session.
#[derive(Debug)]
struct Tickets {
    keys: Vec<LessSafeKey>,
    lifetime: u32,
}

impl ProducesTickets for Tickets {
    fn enabled(&self) -> bool {
        !self.keys.is_empty()
    }

    fn lifetime(&self) -> u32 {
        self.lifetime
    }

    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        let mut nonce = [0; NONCE_LEN];
        SystemRandom::new().fill(&mut nonce).ok()?;
        let mut sealed = [&UnixTime::now().as_secs().to_be_bytes(), session].concat();
        let key = self.keys.first()?;
        key.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut sealed).ok()?;
        Some([&nonce[..], &sealed].concat())
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        let (nonce, sealed) = ticket.split_first_chunk()?;
        self.keys.iter().find_map(|key| {
            let mut copy = sealed.to_vec();
            let plain = key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), &mut copy).ok()?;
            let (issued, session) = plain.split_first_chunk()?;
            let age = UnixTime::now().as_secs().saturating_sub(u64::from_be_bytes(*issued));
            (age <= self.lifetime.into()).then(|| session.to_vec())
        })
    }
}
