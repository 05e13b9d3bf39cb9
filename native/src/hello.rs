//! Stands between quinn and rustls to see the two hellos. A listener's settings depend on the ClientHello in more than
//! the certificate, and quinn does not tell what the ServerHello settled.

use crate::tls::BLANK;
use napi::Env;
use napi::bindgen_prelude::{Buffer, ExternalRef, FnArgs, FunctionRef};
use quinn_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn_proto::crypto::{self, HeaderKey, KeyPair, Keys, PacketKey, Session, UnsupportedVersion};
use quinn_proto::transport_parameters::TransportParameters;
use quinn_proto::{ConnectError, ConnectionId, Side, TransportError, TransportErrorCode};
use std::any::Any;
use std::sync::Arc;

const LARGEST_HELLO: usize = 32 * 1024;
const DECODE_ERROR: u8 = 50;
const UNRECOGNIZED_NAME: u8 = 112;

pub type ChooseTls = FunctionRef<FnArgs<(u32, Buffer)>, Option<ExternalRef<Arc<QuicServerConfig>>>>;

/// Asks the TypeScript for a connection's settings. That function must not call the endpoint, which is in use.
pub struct Chooser(pub Env, pub ChooseTls);

// SAFETY: quinn's traits ask for these, but an endpoint and all that it holds stay on Node's thread.
unsafe impl Send for Chooser {}
unsafe impl Sync for Chooser {}

impl Chooser {
    fn choose(&self, connection: u32, hello: &[u8]) -> Option<Arc<QuicServerConfig>> {
        let chosen = self.1.borrow_back(&self.0).ok()?.call((connection, hello.to_vec().into()).into()).ok()??;
        Some(Arc::clone(&chosen))
    }
}

/// What `Session::handshake_data` gives.
pub struct Agreed {
    pub alpn: Vec<u8>,
    /// One message, or two if the first asked for another ClientHello.
    pub server_hellos: Vec<u8>,
}

pub struct ServerHandshake {
    pub chooser: Arc<Chooser>,
    pub connection: u32,
}

impl crypto::ServerConfig for ServerHandshake {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        BLANK.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        BLANK.retry_tag(version, id, packet)
    }

    fn start_session(self: Arc<Self>, version: u32, parameters: &TransportParameters) -> Box<dyn Session> {
        let undecided = Undecided { owner: self, version, parameters: *parameters, hello: Vec::new() };
        Box::new(Observed::new(BLANK.clone().start_session(version, parameters), Side::Server, Some(undecided)))
    }
}

pub struct ClientHandshake(pub Arc<QuicClientConfig>);

impl crypto::ClientConfig for ClientHandshake {
    fn start_session(
        self: Arc<Self>,
        version: u32,
        name: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn Session>, ConnectError> {
        Ok(Box::new(Observed::new(self.0.clone().start_session(version, name, parameters)?, Side::Client, None)))
    }
}

struct Undecided {
    owner: Arc<ServerHandshake>,
    version: u32,
    parameters: TransportParameters,
    hello: Vec<u8>,
}

struct Observed {
    inner: Box<dyn Session>,
    side: Side,
    undecided: Option<Box<Undecided>>,
    server_hellos: Vec<u8>,
    has_keys: bool,
}

impl Observed {
    fn new(inner: Box<dyn Session>, side: Side, undecided: Option<Undecided>) -> Self {
        Self { inner, side, undecided: undecided.map(Box::new), server_hellos: Vec::new(), has_keys: false }
    }
}

fn alert(description: u8) -> TransportError {
    TransportError { code: TransportErrorCode::crypto(description), frame: None, reason: String::new() }
}

impl Session for Observed {
    fn read_handshake(&mut self, bytes: &[u8]) -> Result<bool, TransportError> {
        if self.side.is_client() && !self.has_keys {
            self.server_hellos.extend_from_slice(bytes);
        }
        let Some(mut undecided) = self.undecided.take() else { return self.inner.read_handshake(bytes) };
        let Undecided { owner, version, parameters, hello } = &mut *undecided;
        hello.extend_from_slice(bytes);
        let size = 4 + hello.first_chunk().map_or(0, |head| u32::from_be_bytes(*head) as usize & 0xff_ffff);
        if size > LARGEST_HELLO {
            return Err(alert(DECODE_ERROR));
        }
        if hello.len() < size {
            self.undecided = Some(undecided);
            return Ok(false);
        }
        let config = owner.chooser.choose(owner.connection, &hello[4..size]).ok_or_else(|| alert(UNRECOGNIZED_NAME))?;
        self.inner = crypto::ServerConfig::start_session(config, *version, parameters);
        self.inner.read_handshake(hello)
    }

    fn write_handshake(&mut self, out: &mut Vec<u8>) -> Option<Keys> {
        let start = out.len();
        let keys = self.inner.write_handshake(out);
        if self.side.is_server() && !self.has_keys {
            self.server_hellos.extend_from_slice(&out[start..]);
        }
        self.has_keys |= keys.is_some();
        keys
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        let data = self.inner.handshake_data()?.downcast::<crypto::rustls::HandshakeData>().ok()?;
        Some(Box::new(Agreed { alpn: data.protocol.unwrap_or_default(), server_hellos: self.server_hellos.clone() }))
    }

    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        self.inner.initial_keys(id, side)
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        self.inner.peer_identity()
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.inner.early_crypto()
    }

    fn early_data_accepted(&self) -> Option<bool> {
        self.inner.early_data_accepted()
    }

    fn is_handshaking(&self) -> bool {
        self.inner.is_handshaking()
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        self.inner.transport_parameters()
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.inner.next_1rtt_keys()
    }

    fn is_valid_retry(&self, id: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.inner.is_valid_retry(id, header, payload)
    }

    fn export_keying_material(
        &self,
        out: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), crypto::ExportKeyingMaterialError> {
        self.inner.export_keying_material(out, label, context)
    }
}
