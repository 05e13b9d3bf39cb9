//! A UDP socket that receives and sends in batches.

use bytes::BytesMut;
use quinn_proto::{EcnCodepoint, Transmit};
use quinn_udp::{RecvMeta, UdpSocketState};
use socket2::{Domain, Type};
use std::cell::RefCell;
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

const BATCH: usize = 16;
/// The kernel may join a peer's datagrams into one of this size.
const LARGEST: usize = 64 * 1024;
/// So many datagrams of the largest size that we send fit into one system call.
const MOST_SEGMENTS: usize = 44;

thread_local! {
    static RECEIVED: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * LARGEST]);
}

#[napi_derive::napi(object)]
pub struct BufferSizes {
    pub receive: u32,
    pub send: u32,
}

pub struct Socket {
    inner: socket2::Socket,
    state: UdpSocketState,
    pub local: SocketAddr,
}

/// The caller passes a descriptor of its own, which stays open during the call.
pub fn borrow(fd: RawFd) -> io::Result<BorrowedFd<'static>> {
    if fd < 0 {
        return Err(ErrorKind::InvalidInput.into());
    }
    // SAFETY: as said above; nothing keeps the result beyond the call.
    Ok(unsafe { BorrowedFd::borrow_raw(fd) })
}

pub fn copy(fd: RawFd) -> io::Result<socket2::Socket> {
    Ok(borrow(fd)?.try_clone_to_owned()?.into())
}

pub fn open(like: SocketAddr, source: Option<SocketAddr>) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(like), Type::DGRAM, None)?;
    if let Some(source) = source {
        socket.bind(&source.into())?;
    }
    Ok(socket)
}

impl Socket {
    /// Uses a copy of a bound socket.
    pub fn adopt(fd: RawFd, sizes: BufferSizes) -> io::Result<Self> {
        let socket = copy(fd)?;
        if socket.r#type()? != Type::DGRAM {
            return Err(io::Error::other("it is not a UDP socket"));
        }
        // libuv sets this on a socket that it is handed, which would let any program take the port over.
        socket.set_reuse_address(false)?;
        Self::new(socket, sizes)
    }

    /// Being connected, it hears from the kernel when nothing listens at the other end.
    pub fn connect(socket: socket2::Socket, peer: SocketAddr, sizes: BufferSizes) -> io::Result<Self> {
        socket.connect(&peer.into())?;
        Self::new(socket, sizes)
    }

    fn new(inner: socket2::Socket, sizes: BufferSizes) -> io::Result<Self> {
        // The kernel gives no more than its own limits allow.
        _ = inner.set_recv_buffer_size(sizes.receive as usize);
        _ = inner.set_send_buffer_size(sizes.send as usize);
        let state = UdpSocketState::new((&inner).into())?;
        let local = inner.local_addr()?.as_socket().ok_or(ErrorKind::InvalidInput)?;
        Ok(Self { inner, state, local })
    }

    pub fn fd(&self) -> RawFd {
        self.inner.as_raw_fd()
    }

    pub fn segments(&self) -> usize {
        self.state.max_gso_segments().min(MOST_SEGMENTS)
    }

    /// Reads one batch, and tells whether more may be waiting.
    pub fn receive(&self, mut take: impl FnMut(&RecvMeta, BytesMut)) -> io::Result<bool> {
        RECEIVED.with_borrow_mut(|received| {
            let mut parts = received.chunks_mut(LARGEST);
            let mut slices: [_; BATCH] = std::array::from_fn(|_| IoSliceMut::new(parts.next().unwrap_or_default()));
            let mut metas = [RecvMeta::default(); BATCH];
            let count = match self.state.recv((&self.inner).into(), &mut slices, &mut metas) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
                result => result?,
            };
            for (meta, slice) in metas.iter().zip(&slices).take(count) {
                // Each gets its own allocation, so that a few bytes that are kept do not hold the whole batch.
                for datagram in slice[..meta.len].chunks(meta.stride.max(1)) {
                    take(meta, datagram.into());
                }
            }
            Ok(count == BATCH)
        })
    }

    pub fn send(&self, transmit: &Transmit, bytes: &[u8]) -> io::Result<()> {
        let transmit = quinn_udp::Transmit {
            destination: transmit.destination,
            ecn: transmit.ecn.and_then(|ecn| quinn_udp::EcnCodepoint::from_bits(ecn as u8)),
            contents: &bytes[..transmit.size],
            segment_size: transmit.segment_size,
            src_ip: transmit.src_ip,
        };
        self.state.try_send((&self.inner).into(), &transmit)
    }
}

pub fn ecn_of(meta: &RecvMeta) -> Option<EcnCodepoint> {
    meta.ecn.and_then(|ecn| EcnCodepoint::from_bits(ecn as u8))
}
