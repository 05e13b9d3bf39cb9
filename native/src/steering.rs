//! Several sockets on one port, and connection ids that tell the kernel which of them a packet is for.
//! `proxy/features/quic/steering.ts` writes the program that reads them.

use crate::{failure, socket::borrow};
use napi::Result;
use napi_derive::napi;
use quinn_proto::{ConnectionId, ConnectionIdGenerator, InvalidCid};
use ring::rand::{SecureRandom, SystemRandom};
use socket2::{Domain, SockRef, Socket, Type};
use std::cell::RefCell;
use std::os::fd::IntoRawFd;
use std::time::Duration;

const RANDOM_BYTES: usize = 8;

thread_local! {
    static OTHER_SLOTS: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Names the other workers that are alive.
#[napi]
pub fn set_other_slots(slots: Vec<u8>) {
    OTHER_SLOTS.set(slots);
}

/// Makes ids that begin with a prefix, whose last byte is this worker's slot.
pub struct PrefixedIds(pub Vec<u8>);

impl ConnectionIdGenerator for PrefixedIds {
    fn generate_cid(&mut self) -> ConnectionId {
        let mut id = self.0.clone();
        id.resize(self.cid_len(), 0);
        SystemRandom::new().fill(&mut id[self.0.len()..]).expect("the system has no random numbers");
        ConnectionId::new(&id)
    }

    /// Decides whether an unknown id gets a stateless reset. A stray packet must not end another worker's connection.
    fn validate(&self, id: &ConnectionId) -> std::result::Result<(), InvalidCid> {
        let slot = self.0.split_last().and_then(|(_, mark)| id.strip_prefix(mark)?.first());
        slot.filter(|slot| OTHER_SLOTS.with_borrow(|others| !others.contains(slot))).map(|_| ()).ok_or(InvalidCid)
    }

    fn cid_len(&self) -> usize {
        self.0.len() + RANDOM_BYTES
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}

/// Binds one more socket to the address of `first`. The kernel numbers them in the order in which they were bound.
#[napi]
pub fn bind_sibling(first: i32) -> Result<i32> {
    let fd = borrow(first)?;
    let first = SockRef::from(&fd);
    let address = first.local_addr()?;
    let sibling = Socket::new(address.domain(), Type::DGRAM, None)?;
    if address.domain() == Domain::IPV6 {
        sibling.set_only_v6(first.only_v6()?)?;
    }
    #[cfg(target_os = "linux")]
    {
        if let Some(device) = first.device()? {
            sibling.bind_device(Some(&device))?;
        }
        // The first socket has shown that the address may be bound, which `transparent` can have allowed.
        sibling.set_freebind_v4(true)?;
    }
    first.set_reuse_port(true)?;
    sibling.set_reuse_port(true)?;
    sibling.set_reuse_address(true)?;
    sibling.bind(&address)?;
    Ok(sibling.into_raw_fd())
}

/// Lets a successor bind the port, although this socket is still open.
#[napi]
pub fn yield_port(fd: i32) -> Result<()> {
    Ok(SockRef::from(&borrow(fd)?).set_reuse_address(true)?)
}

/// Attaches a classic BPF program, four numbers an instruction, that returns the number of a packet's socket.
#[napi]
pub fn steer(fd: i32, program: Vec<u32>) -> Result<()> {
    attach(fd, &program).map_err(failure)
}

#[cfg(target_os = "linux")]
fn attach(fd: i32, program: &[u32]) -> std::io::Result<()> {
    let mut filter: Vec<_> = program
        .chunks_exact(4)
        .map(|words| libc::sock_filter { code: words[0] as u16, jt: words[1] as u8, jf: words[2] as u8, k: words[3] })
        .collect();
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    let size = size_of_val(&program) as libc::socklen_t;
    // SAFETY: the kernel copies `program` and `filter`, which both outlive the call.
    let status = unsafe {
        libc::setsockopt(fd, libc::SOL_SOCKET, libc::SO_ATTACH_REUSEPORT_CBPF, (&raw const program).cast(), size)
    };
    if status == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}

#[cfg(not(target_os = "linux"))]
fn attach(_fd: i32, _program: &[u32]) -> std::io::Result<()> {
    Err(std::io::Error::other("QUIC with several workers needs Linux"))
}
