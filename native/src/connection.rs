//! One connection's streams: what is to be read, and what waits for the peer's windows.

use crate::events::{Ending, Event, HEAD, Kind};
use bytes::Bytes;
use quinn_proto::{ConnectionError, ConnectionHandle, Dir, ReadError, StreamEvent, StreamId, VarInt, WriteError};
use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

/// The most that one stream delivers before its reader has had the chance to pause it.
pub const READ_SIZE: usize = 64 * 1024;

pub type Events = VecDeque<Event>;

struct Queue {
    stream: StreamId,
    chunks: VecDeque<Bytes>,
    size: usize,
    ends: bool,
}

pub struct Connection {
    pub id: u32,
    pub handle: ConnectionHandle,
    pub quic: quinn_proto::Connection,
    /// Its place among the endpoint's timers, which may be earlier than it needs.
    pub wake_at: Option<Instant>,
    /// Whether it is in the endpoint's list of those to look at, and of those that may have something to send.
    pub to_poll: bool,
    pub to_send: bool,
    pub readable: VecDeque<StreamId>,
    /// Close with this code once the peer has acknowledged all but so many of our streams.
    pub close_when_sent: Option<(VarInt, usize)>,
    /// Until this is set, the peer's streams wait unread.
    reading: bool,
    paused: BTreeSet<StreamId>,
    queues: VecDeque<Queue>,
    closed: bool,
}

pub fn stream_id(id: u32) -> StreamId {
    VarInt::from_u32(id).into()
}

impl Connection {
    pub fn new(id: u32, handle: ConnectionHandle, quic: quinn_proto::Connection) -> Self {
        Self {
            id,
            handle,
            quic,
            wake_at: None,
            to_poll: false,
            to_send: false,
            readable: VecDeque::new(),
            close_when_sent: None,
            reading: false,
            paused: BTreeSet::new(),
            queues: VecDeque::new(),
            closed: false,
        }
    }

    fn event(&self, kind: Kind, stream: StreamId, value: u64) -> Event {
        Event::new(kind, self.id, stream.into(), value)
    }

    pub fn poll(&mut self, now: Instant, events: &mut Events) {
        while let Some(event) = self.quic.poll() {
            match event {
                quinn_proto::Event::HandshakeDataReady if self.quic.has_0rtt() => {
                    events.push_back(Event::new(Kind::Early, self.id, 0, 0));
                }
                quinn_proto::Event::Connected => events.push_back(Event::new(Kind::Connected, self.id, 0, 0)),
                quinn_proto::Event::ConnectionLost { reason } => {
                    let (ending, code) = describe(reason);
                    self.report_end(ending, code, events);
                }
                quinn_proto::Event::Stream(event) if self.reading => match event {
                    StreamEvent::Opened { .. } => self.accept_streams(events),
                    StreamEvent::Readable { id } => self.mark_readable(id),
                    StreamEvent::Available { .. } => events.push_back(Event::new(Kind::Available, self.id, 0, 0)),
                    StreamEvent::Stopped { id, error_code } => {
                        events.push_back(self.event(Kind::Stopped, id, error_code.into()));
                    }
                    _ => {}
                },
                _ => {}
            }
        }
        self.pump(events);
        if let Some((code, lasting)) = self.close_when_sent
            && self.quic.streams().send_streams() <= lasting
        {
            self.close(now, code, events);
        }
    }

    pub fn close(&mut self, now: Instant, code: VarInt, events: &mut Events) {
        if !self.closed {
            self.quic.close(now, code, Bytes::new());
            self.report_end(Ending::Local, code.into(), events);
        }
    }

    pub fn report_end(&mut self, ending: Ending, code: u64, events: &mut Events) {
        if !std::mem::replace(&mut self.closed, true) {
            self.queues.clear();
            events.push_back(Event::new(Kind::Closed, self.id, code, ending as u64));
        }
    }

    pub fn start_reading(&mut self, events: &mut Events) {
        self.reading = true;
        self.accept_streams(events);
    }

    fn accept_streams(&mut self, events: &mut Events) {
        for dir in [Dir::Uni, Dir::Bi] {
            while let Some(id) = self.quic.streams().accept(dir) {
                events.push_back(self.event(Kind::Opened, id, 0));
                self.readable.push_back(id);
                if dir == Dir::Bi
                    && let Ok(Some(code)) = self.quic.send_stream(id).stopped()
                {
                    events.push_back(self.event(Kind::Stopped, id, code.into()));
                }
            }
        }
    }

    fn mark_readable(&mut self, id: StreamId) {
        if self.readable.back() != Some(&id) {
            self.readable.push_back(id);
        }
    }

    pub fn set_paused(&mut self, id: StreamId, paused: bool) {
        if paused {
            self.paused.insert(id);
        } else if self.paused.remove(&id) {
            self.mark_readable(id);
        }
    }

    /// Writes at most one record, and returns its size and whether the stream has more.
    pub fn read(&mut self, id: StreamId, out: &mut [u8]) -> (usize, bool) {
        let mut stream = self.quic.recv_stream(id);
        if self.paused.contains(&id) {
            let Ok(Some(code)) = stream.received_reset() else { return (0, false) };
            self.event(Kind::Reset, id, code.into()).write(out);
            return (HEAD, false);
        }
        let Ok(mut chunks) = stream.read(true) else { return (0, false) };
        let mut length = 0;
        let (kind, value) = loop {
            if length == READ_SIZE {
                break (Kind::Data, length as u64);
            }
            match chunks.next(READ_SIZE - length) {
                Ok(Some(chunk)) => {
                    out[HEAD + length..][..chunk.bytes.len()].copy_from_slice(&chunk.bytes);
                    length += chunk.bytes.len();
                }
                Ok(None) => break (Kind::LastData, length as u64),
                Err(ReadError::Blocked) if length == 0 => return (0, false),
                Err(ReadError::Blocked) => break (Kind::Data, length as u64),
                Err(ReadError::Reset(code)) => break (Kind::Reset, code.into()),
            }
        };
        drop(chunks);
        self.event(kind, id, value).write(out);
        (HEAD + length.next_multiple_of(4), length == READ_SIZE)
    }

    /// Returns how many of the stream's bytes are waiting for window.
    pub fn write(&mut self, id: StreamId, mut bytes: &[u8], ends: bool) -> usize {
        if self.closed {
            return 0;
        }
        let index = match self.queues.iter().position(|queue| queue.stream == id) {
            Some(index) => index,
            None => {
                let mut stream = self.quic.send_stream(id);
                match if bytes.is_empty() { Ok(0) } else { stream.write(bytes) } {
                    Ok(written) => bytes = &bytes[written..],
                    Err(WriteError::Blocked) => {}
                    // The stream was stopped, which has its own event.
                    Err(_) => return 0,
                }
                if bytes.is_empty() {
                    if ends {
                        _ = stream.finish();
                    }
                    return 0;
                }
                self.queues.push_back(Queue { stream: id, chunks: VecDeque::new(), size: 0, ends });
                self.queues.len() - 1
            }
        };
        let queue = &mut self.queues[index];
        if !bytes.is_empty() {
            queue.chunks.push_back(Bytes::copy_from_slice(bytes));
        }
        queue.size += bytes.len();
        queue.ends |= ends;
        queue.size
    }

    /// A stream that got some of the window goes to the back of the line, so that a download does not starve the rest.
    fn pump(&mut self, events: &mut Events) {
        let mut served = Vec::new();
        for _ in 0..self.queues.len() {
            let Some(mut queue) = self.queues.pop_front() else { break };
            let mut stream = self.quic.send_stream(queue.stream);
            match stream.write_chunks(queue.chunks.make_contiguous()) {
                Ok(written) => {
                    queue.chunks.drain(..written.chunks);
                    queue.size -= written.bytes;
                    if queue.size == 0 && queue.ends {
                        _ = stream.finish();
                    }
                    events.push_back(self.event(Kind::Sent, queue.stream, queue.size as u64));
                    served.extend((queue.size > 0).then_some(queue));
                }
                Err(WriteError::Blocked) => self.queues.push_back(queue),
                Err(_) => {}
            }
        }
        self.queues.extend(served);
    }

    pub fn reset(&mut self, id: StreamId, code: VarInt) {
        self.queues.retain(|queue| queue.stream != id);
        _ = self.quic.send_stream(id).reset(code);
    }

    pub fn stop(&mut self, id: StreamId, code: VarInt) {
        self.paused.remove(&id);
        _ = self.quic.recv_stream(id).stop(code);
    }
}

pub fn describe(reason: ConnectionError) -> (Ending, u64) {
    match reason {
        ConnectionError::ApplicationClosed(close) => (Ending::PeerApplication, close.error_code.into()),
        ConnectionError::ConnectionClosed(close) => (Ending::PeerTransport, close.error_code.into()),
        ConnectionError::TransportError(error) => (Ending::Fault, error.code.into()),
        ConnectionError::VersionMismatch => (Ending::Fault, 0),
        ConnectionError::Reset => (Ending::Reset, 0),
        ConnectionError::TimedOut => (Ending::Timeout, 0),
        ConnectionError::LocallyClosed => (Ending::Local, 0),
        ConnectionError::CidsExhausted => (Ending::Internal, 0),
    }
}
