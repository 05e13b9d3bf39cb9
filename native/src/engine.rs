//! Moves datagrams between one socket and its connections, and keeps their timers.

use crate::connection::{Connection, Events, READ_SIZE};
use crate::events::{Ending, Event, HEAD, Kind};
use crate::socket::{Socket, ecn_of};
use quinn_proto::{ConnectionHandle, DatagramEvent, EndpointEvent, Incoming, Transmit};
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

/// Batches that one turn reads, so that a flood leaves time for the worker's other sockets.
const MOST_BATCHES: usize = 8;
/// How soon to try again when the kernel's buffer is full.
const SEND_PAUSE: Duration = Duration::from_millis(1);
/// Ids stay small integers for V8, and come round long after their connections have gone.
const ID_MASK: u32 = (1 << 30) - 1;

thread_local! {
    static OUTGOING: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

pub struct Engine {
    pub socket: Socket,
    pub connections: Connections,
    /// First packets that wait for a decision.
    pub incoming: BTreeMap<u32, Incoming>,
    /// The socket has one peer, whose absence the kernel reports.
    dialed: bool,
    held: Option<(Transmit, Vec<u8>)>,
}

pub struct Connections {
    pub endpoint: quinn_proto::Endpoint,
    pub events: Events,
    all: BTreeMap<u32, Box<Connection>>,
    ids: BTreeMap<ConnectionHandle, u32>,
    last_id: u32,
    timers: BTreeSet<(Instant, u32)>,
    to_poll: Vec<u32>,
    to_read: VecDeque<u32>,
    to_send: VecDeque<u32>,
}

impl Connections {
    pub fn new_id(&mut self) -> u32 {
        loop {
            self.last_id = (self.last_id + 1) & ID_MASK;
            if !self.all.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }

    pub fn add(&mut self, id: u32, handle: ConnectionHandle, quic: quinn_proto::Connection) {
        self.ids.insert(handle, id);
        self.all.insert(id, Box::new(Connection::new(id, handle, quic)));
        self.change(id, |_, _| {});
    }

    pub fn get(&self, id: u32) -> Option<&Connection> {
        self.all.get(&id).map(Box::as_ref)
    }

    /// Runs `work`, and has the connection looked at afterwards.
    pub fn change<T>(&mut self, id: u32, work: impl FnOnce(&mut Connection, &mut Events) -> T) -> Option<T> {
        let mut is_new = false;
        let result = self.guard(id, |connection, events, _| {
            is_new = !std::mem::replace(&mut connection.to_poll, true);
            work(connection, events)
        });
        if is_new {
            self.to_poll.push(id);
        }
        result
    }

    /// A panic ends its own connection only.
    fn guard<T>(
        &mut self,
        id: u32,
        work: impl FnOnce(&mut Connection, &mut Events, &mut quinn_proto::Endpoint) -> T,
    ) -> Option<T> {
        let connection = self.all.get_mut(&id)?;
        let result = catch_unwind(AssertUnwindSafe(|| work(connection, &mut self.events, &mut self.endpoint)));
        if result.is_err() {
            self.remove(id, Ending::Internal);
        }
        result.ok()
    }

    fn remove(&mut self, id: u32, ending: Ending) {
        let Some(mut connection) = self.all.remove(&id) else { return };
        connection.report_end(ending, 0, &mut self.events);
        self.endpoint.handle_event(connection.handle, EndpointEvent::drained());
        self.ids.remove(&connection.handle);
        if let Some(at) = connection.wake_at {
            self.timers.remove(&(at, id));
        }
    }

    fn poll(&mut self, now: Instant) {
        let mut ids = std::mem::take(&mut self.to_poll);
        for id in ids.drain(..) {
            let outcome = self.guard(id, |connection, events, endpoint| {
                connection.to_poll = false;
                connection.poll(now, events);
                // The endpoint hears of the end in `remove`, once.
                while let Some(event) = connection.quic.poll_endpoint_events().filter(|event| !event.is_drained()) {
                    if let Some(answer) = endpoint.handle_event(connection.handle, event) {
                        connection.quic.handle_event(answer);
                    }
                }
                let was_listed = std::mem::replace(&mut connection.to_send, true);
                (was_listed, !connection.readable.is_empty())
            });
            let Some((was_listed, readable)) = outcome else { continue };
            self.to_send.extend((!was_listed).then_some(id));
            self.to_read.extend(readable.then_some(id));
        }
        self.to_poll = ids;
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some(&(_, id)) = self.timers.first().filter(|(at, _)| *at <= now) {
            self.timers.pop_first();
            self.change(id, |connection, _| {
                connection.wake_at = None;
                connection.quic.handle_timeout(now);
            });
        }
    }

    /// A timer is only ever moved earlier: one that fires too soon costs less than moving it for every packet.
    fn arm(&mut self, id: u32) {
        let Some(connection) = self.all.get_mut(&id) else { return };
        connection.to_send = false;
        if connection.quic.is_drained() && !connection.to_poll {
            return self.remove(id, Ending::Timeout);
        }
        let Some(at) = connection.quic.poll_timeout() else { return };
        if connection.wake_at.is_none_or(|armed| at < armed) {
            if let Some(armed) = connection.wake_at.replace(at) {
                self.timers.remove(&(armed, id));
            }
            self.timers.insert((at, id));
        }
    }

    /// Fills `out` with records, and returns their size.
    pub fn take(&mut self, out: &mut [u8]) -> usize {
        self.poll(Instant::now());
        let mut at = 0;
        while let Some(event) = (at + HEAD <= out.len()).then(|| self.events.pop_front()).flatten() {
            event.write(&mut out[at..]);
            at += HEAD;
        }
        while at + HEAD + READ_SIZE <= out.len()
            && let Some(id) = self.to_read.pop_front()
        {
            self.change(id, |connection, _| {
                // A stream that has more goes to the back, and `poll` lists its connection again.
                for _ in 0..connection.readable.len() {
                    let has_room = at + HEAD + READ_SIZE <= out.len();
                    let Some(stream) = has_room.then(|| connection.readable.pop_front()).flatten() else { break };
                    let (size, more) = connection.read(stream, &mut out[at..]);
                    connection.readable.extend(more.then_some(stream));
                    at += size;
                }
            });
        }
        at
    }
}

impl Engine {
    pub fn new(socket: Socket, endpoint: quinn_proto::Endpoint, dialed: bool) -> Self {
        let connections = Connections {
            endpoint,
            events: Events::new(),
            all: BTreeMap::new(),
            ids: BTreeMap::new(),
            last_id: 0,
            timers: BTreeSet::new(),
            to_poll: Vec::new(),
            to_read: VecDeque::new(),
            to_send: VecDeque::new(),
        };
        Self { socket, connections, incoming: BTreeMap::new(), dialed, held: None }
    }

    pub fn receive(&mut self) {
        let mut answer = Vec::new();
        for _ in 0..MOST_BATCHES {
            let Self { socket, connections, incoming, .. } = self;
            let now = Instant::now();
            let outcome = socket.receive(|meta, datagram| {
                answer.clear();
                let endpoint = &mut connections.endpoint;
                match endpoint.handle(now, meta.addr, meta.dst_ip, ecn_of(meta), datagram, &mut answer) {
                    Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                        if let Some(&id) = connections.ids.get(&handle) {
                            connections.change(id, |connection, _| connection.quic.handle_event(event));
                        }
                    }
                    Some(DatagramEvent::NewConnection(first)) => {
                        let id = connections.new_id();
                        let flags = u64::from(first.remote_address_validated()) | u64::from(first.may_retry()) << 1;
                        incoming.insert(id, first);
                        connections.events.push_back(Event::new(Kind::Incoming, id, 0, flags));
                    }
                    Some(DatagramEvent::Response(transmit)) => _ = socket.send(&transmit, &answer),
                    None => {}
                }
            });
            match outcome {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => self.on_error(error.kind()),
            }
        }
    }

    /// Other errors concern one datagram, which counts as lost.
    fn on_error(&mut self, error: ErrorKind) {
        use ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable};
        if self.dialed
            && let Some(&id) = self.connections.all.keys().next()
            && (error == ConnectionRefused
                || matches!(error, HostUnreachable | NetworkUnreachable)
                    && self.connections.all[&id].quic.is_handshaking())
        {
            self.connections.remove(id, Ending::Unreachable);
        }
    }

    /// False if the kernel has no room, and then the datagrams are kept for the next try.
    fn transmit(&mut self, transmit: Transmit, bytes: &[u8]) -> bool {
        match self.socket.send(&transmit, bytes).map_err(|error| error.kind()) {
            Err(ErrorKind::WouldBlock) => self.held = Some((transmit, bytes.to_vec())),
            Err(error) => self.on_error(error),
            Ok(()) => {}
        }
        self.held.is_none()
    }

    /// Sends all that is due, and returns how soon there is more to do.
    pub fn send(&mut self) -> Option<Duration> {
        let now = Instant::now();
        self.connections.poll(now);
        let mut bytes = OUTGOING.take();
        let mut has_room = self.held.take().is_none_or(|(transmit, bytes)| self.transmit(transmit, &bytes));
        let segments = self.socket.segments();
        while has_room && let Some(&id) = self.connections.to_send.front() {
            bytes.clear();
            let next = self
                .connections
                .guard(id, |connection, _, _| connection.quic.poll_transmit(Instant::now(), segments, &mut bytes));
            if let Some(transmit) = next.flatten() {
                has_room = self.transmit(transmit, &bytes);
            } else {
                self.connections.to_send.pop_front();
                self.connections.arm(id);
            }
        }
        OUTGOING.set(bytes);
        let Connections { events, to_read, timers, .. } = &self.connections;
        if !events.is_empty() || !to_read.is_empty() {
            return Some(Duration::ZERO);
        }
        if has_room { timers.first().map(|(at, _)| at.saturating_duration_since(now)) } else { Some(SEND_PAUSE) }
    }
}
