//! What has happened, written as records into the caller's buffer, so that a whole turn takes one call.

pub const HEAD: usize = 16;

#[derive(Clone, Copy)]
pub enum Kind {
    /// A client's first packet. The value is 1 if its address is proven, plus 2 if a Retry may be sent.
    Incoming,
    /// The client may send early data.
    Early,
    Connected,
    /// The value is an `Ending`, and the stream's place holds the error code.
    Closed,
    Opened,
    /// The value counts the bytes that follow the record.
    Data,
    LastData,
    /// The peer has reset its half of the stream, or asks us to stop ours. The value is its code.
    Reset,
    Stopped,
    /// Some of what was queued has left. The value counts the rest.
    Sent,
    /// The peer allows more streams.
    Available,
}

#[derive(Clone, Copy)]
pub enum Ending {
    Local,
    PeerApplication,
    PeerTransport,
    /// We found a fault in the peer's packets or in its handshake.
    Fault,
    Reset,
    Timeout,
    Unreachable,
    Internal,
}

pub struct Event {
    pub kind: Kind,
    pub connection: u32,
    pub stream: u32,
    pub value: u32,
}

impl Event {
    pub fn new(kind: Kind, connection: u32, stream: u64, value: u64) -> Self {
        let small = |number: u64| number.min(i32::MAX as u64) as u32;
        Self { kind, connection, stream: small(stream), value: small(value) }
    }

    pub fn write(&self, out: &mut [u8]) {
        for (place, word) in out.chunks_exact_mut(4).zip([self.kind as u32, self.connection, self.stream, self.value]) {
            place.copy_from_slice(&word.to_ne_bytes());
        }
    }
}
