//! The calls that the TypeScript makes on one socket. Those on a connection that has gone do nothing.

use crate::connection::{Connection, Events, describe, stream_id};
use crate::engine::Engine;
use crate::events::{Ending, Event, Kind};
use crate::hello::{Agreed, ChooseTls, Chooser, ClientHandshake, ServerHandshake};
use crate::socket::{self, BufferSizes, Socket};
use crate::{failure, steering::PrefixedIds, tls::BLANK, tuning::Tuning, watcher::Watcher};
use napi::bindgen_prelude::{Buffer, BufferSlice, Either, External, FunctionRef};
use napi::{Env, Result};
use napi_derive::napi;
use quinn_proto::crypto::rustls::QuicClientConfig;
use quinn_proto::{ClientConfig, Dir, EndpointConfig, ServerConfig};
use ring::{hkdf, hmac};
use rustls::pki_types::CertificateDer;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

const VERSION_1: u32 = 1;
/// Bounds on first packets that wait for a decision, and on what arrives for them meanwhile.
const MOST_INCOMING: usize = 4096;
const INCOMING_BYTES: u64 = 64 * 1024;
const ALL_INCOMING_BYTES: u64 = 8 * 1024 * 1024;
/// All clients of a worker that has died want a reset at once.
const RESET_INTERVAL: Duration = Duration::from_micros(20);

#[napi(object)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    fn of(address: SocketAddr) -> Self {
        Self { host: address.ip().to_string(), port: address.port() }
    }

    fn parse(&self) -> Result<SocketAddr> {
        Ok(SocketAddr::new(self.host.parse().map_err(failure)?, self.port))
    }
}

#[napi(object)]
pub struct Handshake {
    pub alpn: String,
    pub server_hellos: Buffer,
    pub chain: Vec<Buffer>,
}

#[napi(object)]
pub struct Statistics {
    /// In microseconds.
    pub rtt: f64,
    pub min_rtt: f64,
    pub window: f64,
    pub mtu: u16,
    pub sent_packets: f64,
    pub lost_packets: f64,
    pub received_datagrams: f64,
}

struct Listening {
    config: ServerConfig,
    chooser: Arc<Chooser>,
}

#[napi]
pub struct Endpoint {
    /// Fields are dropped in this order, and the watcher must go before the socket.
    watcher: Option<Watcher>,
    engine: Option<Engine>,
    listening: Option<Listening>,
}

fn engine(socket: Socket, mut config: EndpointConfig, server: Option<ServerConfig>) -> Engine {
    config.supported_versions(vec![VERSION_1]).grease_quic_bit(false);
    let dialed = server.is_none();
    Engine::new(socket, quinn_proto::Endpoint::new(Arc::new(config), server.map(Arc::new), true, None), dialed)
}

/// The code lets the TypeScript tell a lack of resources from a fault of the server's.
fn system_failure(error: std::io::Error) -> napi::Error {
    failure(format!("errno {}", error.raw_os_error().unwrap_or(libc::EINVAL)))
}

#[napi]
impl Endpoint {
    /// Serves on a copy of a bound socket. The keys of resets and of tokens are derived from `secret`.
    #[napi(factory)]
    pub fn listen(
        env: Env,
        fd: i32,
        sizes: BufferSizes,
        secret: &[u8],
        id_prefix: &[u8],
        choose: ChooseTls,
    ) -> Result<Self> {
        let mut config = EndpointConfig::new(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, secret)));
        let prefix = id_prefix.to_vec();
        config.cid_generator(move || Box::new(PrefixedIds(prefix.clone()))).min_reset_interval(RESET_INTERVAL);
        let token_key = hkdf::Salt::new(hkdf::HKDF_SHA256, b"tokens").extract(secret);
        let mut server = ServerConfig::new(BLANK.clone(), Arc::new(token_key));
        server
            .max_incoming(MOST_INCOMING)
            .incoming_buffer_size(INCOMING_BYTES)
            .incoming_buffer_size_total(ALL_INCOMING_BYTES);
        let listening = Listening { config: server.clone(), chooser: Arc::new(Chooser(env, choose)) };
        let engine = engine(Socket::adopt(fd, sizes)?, config, Some(server));
        Ok(Self { watcher: None, engine: Some(engine), listening: Some(listening) })
    }

    /// Opens a socket with one connection, whose id is 1.
    #[napi(factory)]
    pub fn dial(
        peer: Address,
        from: Option<Either<i32, Address>>,
        sizes: BufferSizes,
        name: String,
        tls: &External<Arc<QuicClientConfig>>,
        tuning: Tuning,
    ) -> Result<Self> {
        let peer = peer.parse()?;
        let unconnected = match from {
            Some(Either::A(fd)) => socket::copy(fd),
            Some(Either::B(source)) => socket::open(peer, Some(source.parse()?)),
            None => socket::open(peer, None),
        };
        let socket = unconnected.and_then(|socket| Socket::connect(socket, peer, sizes)).map_err(system_failure)?;
        let mut engine = engine(socket, EndpointConfig::default(), None);
        let mut config = ClientConfig::new(Arc::new(ClientHandshake(Arc::clone(tls))));
        config.transport_config(tuning.config());
        let connections = &mut engine.connections;
        let (handle, quic) = connections.endpoint.connect(Instant::now(), config, peer, &name).map_err(failure)?;
        let id = connections.new_id();
        connections.add(id, handle, quic);
        Ok(Self { watcher: None, engine: Some(engine), listening: None })
    }

    #[napi]
    pub fn watch(&mut self, env: Env, on_readable: FunctionRef<(), ()>) -> Result<()> {
        if let Some(engine) = &self.engine {
            self.watcher = Some(Watcher::new(env, engine.socket.fd(), on_readable, || ())?);
        }
        Ok(())
    }

    #[napi]
    pub fn close(&mut self) {
        self.watcher = None;
        self.engine = None;
        self.listening = None;
    }

    #[napi(catch_unwind)]
    pub fn receive(&mut self) {
        if let Some(engine) = &mut self.engine {
            engine.receive();
        }
    }

    #[napi(catch_unwind)]
    pub fn expire(&mut self) {
        if let Some(engine) = &mut self.engine {
            engine.connections.expire(Instant::now());
        }
    }

    #[napi(catch_unwind)]
    pub fn take(&mut self, mut out: BufferSlice) -> u32 {
        self.engine.as_mut().map_or(0, |engine| engine.connections.take(&mut out) as u32)
    }

    /// Returns the milliseconds until there is more to do, or -1.
    #[napi(catch_unwind)]
    pub fn send(&mut self) -> i32 {
        let delay = self.engine.as_mut().and_then(Engine::send);
        delay.map_or(-1, |delay| delay.as_micros().div_ceil(1000).min(i32::MAX as u128) as i32)
    }

    /// Begins the handshake with a client whose first packet waits.
    #[napi(catch_unwind)]
    pub fn accept(&mut self, id: u32, tuning: Tuning, tokens: u32) {
        let (Some(engine), Some(Listening { config, chooser })) = (&mut self.engine, &self.listening) else { return };
        let Some(first) = engine.incoming.remove(&id) else { return };
        let mut config = config.clone();
        config.crypto = Arc::new(ServerHandshake { chooser: chooser.clone(), connection: id });
        config.transport = tuning.config();
        config.validation_token.sent(tokens);
        let mut answer = Vec::new();
        let (endpoint, config) = (&mut engine.connections.endpoint, Some(Arc::new(config)));
        let accept = || endpoint.accept(first, Instant::now(), &mut answer, config).map_err(Box::new);
        let (ending, code) = match catch_unwind(AssertUnwindSafe(accept)) {
            Ok(Ok((handle, quic))) => return engine.connections.add(id, handle, quic),
            Ok(Err(error)) => {
                if let Some(transmit) = &error.response {
                    _ = engine.socket.send(transmit, &answer);
                }
                describe(error.cause)
            }
            Err(_) => (Ending::Internal, 0),
        };
        engine.connections.events.push_back(Event::new(Kind::Closed, id, code, ending as u64));
    }

    /// Answers a first packet with `retry`, with `refuse`, or not at all.
    #[napi(catch_unwind)]
    pub fn decline(&mut self, id: u32, how: String) {
        let Some(engine) = &mut self.engine else { return };
        let Some(first) = engine.incoming.remove(&id) else { return };
        let endpoint = &mut engine.connections.endpoint;
        let mut answer = Vec::new();
        let transmit = match how.as_str() {
            "retry" if first.may_retry() => endpoint.retry(first, &mut answer).ok(),
            "refuse" => Some(endpoint.refuse(first, &mut answer)),
            _ => return endpoint.ignore(first),
        };
        if let Some(transmit) = transmit {
            _ = engine.socket.send(&transmit, &answer);
        }
    }

    /// The peer's address and ours, of a connection or a first packet.
    #[napi]
    pub fn addresses(&self, id: u32) -> Option<Vec<Address>> {
        let engine = self.engine.as_ref()?;
        let (remote, local) = match engine.incoming.get(&id) {
            Some(first) => (first.remote_address(), first.local_ip()),
            None => engine.connections.get(id).map(|each| (each.quic.remote_address(), each.quic.local_ip()))?,
        };
        let bound = engine.socket.local;
        Some(vec![Address::of(remote), Address::of(SocketAddr::new(local.unwrap_or(bound.ip()), bound.port()))])
    }

    #[napi]
    pub fn handshake(&self, id: u32) -> Option<Handshake> {
        let session = self.get(id)?.quic.crypto_session();
        let agreed = session.handshake_data()?.downcast::<Agreed>().ok()?;
        let chain = session.peer_identity().and_then(|chain| chain.downcast::<Vec<CertificateDer>>().ok());
        Some(Handshake {
            alpn: String::from_utf8_lossy(&agreed.alpn).into(),
            server_hellos: agreed.server_hellos.into(),
            chain: chain.unwrap_or_default().iter().map(|der| der.to_vec().into()).collect(),
        })
    }

    #[napi]
    pub fn statistics(&self, id: u32) -> Option<Statistics> {
        let quic = &self.get(id)?.quic;
        let all = quic.stats();
        Some(Statistics {
            rtt: all.path.rtt.as_micros() as f64,
            min_rtt: quic.min_rtt().as_micros() as f64,
            window: all.path.cwnd as f64,
            mtu: quic.current_mtu(),
            sent_packets: all.path.sent_packets as f64,
            lost_packets: all.path.lost_packets as f64,
            received_datagrams: all.udp_rx.datagrams as f64,
        })
    }

    #[napi]
    pub fn start_reading(&mut self, id: u32) {
        self.change(id, Connection::start_reading);
    }

    #[napi]
    pub fn ping(&mut self, id: u32) {
        self.change(id, |connection, _| connection.quic.ping());
    }

    #[napi]
    pub fn set_send_window(&mut self, id: u32, bytes: u32) {
        self.change(id, |connection, _| connection.quic.set_send_window(bytes.into()));
    }

    #[napi]
    pub fn disconnect(&mut self, id: u32, code: u32) {
        self.change(id, |connection, events| connection.close(Instant::now(), code.into(), events));
    }

    #[napi]
    pub fn disconnect_when_sent(&mut self, id: u32, code: u32, lasting_streams: u32) {
        self.change(id, |connection, _| connection.close_when_sent = Some((code.into(), lasting_streams as usize)));
    }

    /// The new stream's id, or -1 if the peer allows no more for now.
    #[napi]
    pub fn open(&mut self, id: u32, bidirectional: bool) -> i64 {
        let dir = if bidirectional { Dir::Bi } else { Dir::Uni };
        let stream = self.change(id, |connection, _| connection.quic.streams().open(dir)).flatten();
        stream.map_or(-1, |stream| u64::from(stream) as i64)
    }

    /// Takes all the bytes, and returns how many of the stream's wait for window.
    #[napi]
    pub fn write(&mut self, id: u32, stream: u32, bytes: &[u8], start: u32, end: u32, ends: bool) -> Result<u32> {
        let bytes =
            bytes.get(start as usize..end as usize).ok_or_else(|| failure("the range is outside the buffer"))?;
        Ok(self.change(id, |connection, _| connection.write(stream_id(stream), bytes, ends) as u32).unwrap_or(0))
    }

    #[napi]
    pub fn set_paused(&mut self, id: u32, stream: u32, paused: bool) {
        self.change(id, |connection, _| connection.set_paused(stream_id(stream), paused));
    }

    #[napi]
    pub fn reset(&mut self, id: u32, stream: u32, code: u32) {
        self.change(id, |connection, _| connection.reset(stream_id(stream), code.into()));
    }

    #[napi]
    pub fn stop(&mut self, id: u32, stream: u32, code: u32) {
        self.change(id, |connection, _| connection.stop(stream_id(stream), code.into()));
    }

    fn get(&self, id: u32) -> Option<&Connection> {
        self.engine.as_ref()?.connections.get(id)
    }

    fn change<T>(&mut self, id: u32, work: impl FnOnce(&mut Connection, &mut Events) -> T) -> Option<T> {
        self.engine.as_mut()?.connections.change(id, work)
    }
}
