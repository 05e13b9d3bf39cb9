//! System calls on TCP sockets, and one epoll set for them all. Node's loop sees only that set, so it enters JavaScript once
//! a turn and makes no object for a connection. `proxy/io/native/calls.ts` describes these functions from the other side.
//! As in the kernel, a negative result is an error's number.

use crate::records::{Records, Suite};
use crate::watcher::Watcher;
use crate::wire::{self, Secured, checked};
use napi::bindgen_prelude::{Buffer, FunctionRef, Int32Array};
use napi::{Env, Result};
use napi_derive::napi;
use socket2::{SockAddr, SockRef, TcpKeepalive};
use std::cell::RefCell;
use std::io;
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::time::Duration;

const MOST_EVENTS: usize = 1024;
const MOST_JOBS: usize = 64;
// After the events, `results` holds their count, the jobs of `receive_all`, those of `send_all`, and an address.
const READY_COUNT_AT: usize = 2 * MOST_EVENTS;
const READS_AT: usize = READY_COUNT_AT + 1;
const SENDS_AT: usize = READS_AT + 3 * MOST_JOBS;
const ADDRESS_AT: usize = SENDS_AT + 3 * MOST_JOBS;
const FLAGS: i32 = libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;

struct Loop {
    // Fields are dropped in this order, and the watcher must go before its descriptor.
    watcher: Option<Watcher>,
    epoll: OwnedFd,
    arena: Buffer,
    results: Int32Array,
    wires: Wires,
}

#[derive(Default)]
struct Wires {
    /// By descriptor.
    secured: Vec<Option<Box<Secured>>>,
    scratch: Vec<u8>,
}

impl Wires {
    fn secured(&mut self, fd: i32) -> Option<&mut Secured> {
        self.secured.get_mut(fd as usize)?.as_deref_mut()
    }

    fn receive(&mut self, fd: i32, room: &mut [u8]) -> i32 {
        match self.secured(fd) {
            Some(secured) => secured.receive(room),
            None => wire::receive(fd, room),
        }
    }

    fn send(&mut self, fd: i32, buffer: &[u8], start: usize, end: usize) -> i32 {
        match (buffer.get(start..end), self.secured.get_mut(fd as usize)) {
            (Some(bytes), Some(Some(secured))) => secured.send(bytes, &mut self.scratch),
            (Some(bytes), _) => wire::send(fd, bytes),
            (None, _) => -libc::EINVAL,
        }
    }
}

thread_local! {
    // It is never dropped: at the thread's end, Node has already freed what it refers to.
    static LOOP: &'static RefCell<Option<Loop>> = Box::leak(Box::default());
}

fn with_loop(work: impl FnOnce(&mut Loop) -> i32) -> i32 {
    LOOP.with(|cell| cell.borrow_mut().as_mut().map_or(-libc::EBADF, work))
}

fn code(error: io::Error) -> i32 {
    -error.raw_os_error().unwrap_or(libc::EINVAL)
}

fn on_socket(fd: i32, work: impl FnOnce(SockRef) -> io::Result<()>) -> i32 {
    if fd < 0 {
        return -libc::EBADF;
    }
    // SAFETY: the descriptor is used only during this call. If it is not open, the kernel says so.
    let fd = unsafe { BorrowedFd::borrow_raw(fd) };
    work(SockRef::from(&fd)).map_or_else(code, |()| 0)
}

/// `arena` holds what is read and most of what is sent, and `results` what does not fit in a return value.
#[napi]
pub fn open_loop(arena: Buffer, results: Int32Array) -> i32 {
    // SAFETY: the call takes no pointer.
    let epoll = checked(unsafe { libc::epoll_create1(libc::EPOLL_CLOEXEC) } as isize);
    if epoll < 0 || results.len() < ADDRESS_AT {
        return if epoll < 0 { epoll } else { -libc::EINVAL };
    }
    // SAFETY: the descriptor is new, and nothing else owns it.
    let epoll = unsafe { OwnedFd::from_raw_fd(epoll) };
    LOOP.with(|cell| cell.replace(Some(Loop { watcher: None, epoll, arena, results, wires: Wires::default() })));
    0
}

/// The callback finds the ready sockets in `results`. While there is one, the process stays alive.
#[napi]
pub fn when_ready(env: Env, callback: Option<FunctionRef<(), ()>>) -> Result<()> {
    LOOP.with(|cell| {
        if let Some(state) = cell.borrow_mut().as_mut() {
            state.watcher = None;
            state.watcher =
                callback.map(|each| Watcher::new(env, state.epoll.as_raw_fd(), each, take_ready)).transpose()?;
        }
        Ok(())
    })
}

/// Changes the events that are reported for a socket. With none, it leaves the set.
#[napi]
pub fn watch(fd: i32, before: u32, events: u32) -> i32 {
    let operation = match (before, events) {
        (0, _) => libc::EPOLL_CTL_ADD,
        (_, 0) => libc::EPOLL_CTL_DEL,
        _ => libc::EPOLL_CTL_MOD,
    };
    let mut event = libc::epoll_event { events, u64: fd as u64 };
    // SAFETY: the event outlives the call.
    with_loop(|state| checked(unsafe { libc::epoll_ctl(state.epoll.as_raw_fd(), operation, fd, &mut event) } as isize))
}

/// Puts the descriptor and the events of each ready socket in `results`, and their count in its own place.
fn take_ready() {
    with_loop(|Loop { epoll, results, .. }| {
        let mut events = [MaybeUninit::<libc::epoll_event>::uninit(); MOST_EVENTS];
        // SAFETY: the kernel fills as many events as it counts, and JavaScript does not run while `results` is written.
        unsafe {
            let (fd, room) = (epoll.as_raw_fd(), events.as_mut_ptr());
            let count = libc::syscall(libc::SYS_epoll_pwait, fd, room, MOST_EVENTS, 0, 0usize, 0usize).max(0) as i32;
            for (pair, event) in results.as_mut().chunks_exact_mut(2).zip(&events[..count as usize]) {
                let event = event.assume_init();
                pair.copy_from_slice(&[event.u64 as i32, event.events as i32]);
            }
            results.as_mut()[READY_COUNT_AT] = count;
            count
        }
    });
}

/// The descriptor, the start and the end of each job, in the place that `results` has for `count` of them.
fn jobs(results: &mut Int32Array, at: usize, count: u32) -> impl Iterator<Item = &mut [i32]> {
    // SAFETY: JavaScript does not run while `results` is written.
    let table = unsafe { &mut results.as_mut()[at..at + 3 * MOST_JOBS] };
    table.chunks_exact_mut(3).take(count as usize)
}

/// Reads one socket after the other into the arena, from `start` on, for as long as `size` more bytes would fit. Each
/// job gets the start of its bytes and their number. Returns how many sockets were read.
#[napi]
pub fn receive_all(count: u32, start: u32, size: u32) -> i32 {
    with_loop(|Loop { arena, results, wires, .. }| {
        let (mut at, mut done) = (start as usize, 0);
        for job in jobs(results, READS_AT, count) {
            let Some(room) = arena.get_mut(at..at + size as usize) else { break };
            job[1] = at as i32;
            job[2] = wires.receive(job[0], room);
            at += job[2].max(0) as usize;
            done += 1;
        }
        done
    })
}

/// Sends each job's bytes of the arena, and returns how many left whole. The next one gets its result in place of its end.
#[napi]
pub fn send_all(count: u32) -> i32 {
    with_loop(|Loop { arena, results, wires, .. }| {
        let mut done = 0;
        for job in jobs(results, SENDS_AT, count) {
            let sent = wires.send(job[0], arena, job[1] as usize, job[2] as usize);
            if sent != job[2] - job[1] {
                job[2] = sent;
                break;
            }
            done += 1;
        }
        done
    })
}

#[napi]
pub fn send_from(fd: i32, buffer: &[u8], start: u32, end: u32) -> i32 {
    with_loop(|state| state.wires.send(fd, buffer, start as usize, end as usize))
}

#[napi(object)]
pub struct FinishedHandshake {
    pub suite: String,
    pub peers_secret: Buffer,
    pub own_secret: Buffer,
    /// Records under `own_secret` that are yet to be sent. They leave before anything else.
    pub tickets: Buffer,
    /// What was read beyond the handshake. It is deciphered in place.
    pub received: Buffer,
    pub most_content: u32,
}

/// From now on the socket's bytes are TLS 1.3 records. Returns how much data `received` now begins with.
#[napi]
pub fn start_records(fd: u32, mut handshake: FinishedHandshake) -> i32 {
    let FinishedHandshake { suite, peers_secret, own_secret, tickets, received, most_content } = &mut handshake;
    let Some(suite) = Suite::named(suite) else { return -libc::EINVAL };
    let records = Records::new(suite, peers_secret, own_secret, tickets, *most_content as usize);
    let mut secured = Box::new(Secured::new(fd as i32, records, tickets.to_vec()));
    let filled = secured.open(received);
    with_loop(|Loop { wires, .. }| {
        wires.secured.resize_with(wires.secured.len().max(fd as usize + 1), || None);
        wires.secured[fd as usize] = Some(secured);
        filled as i32
    })
}

/// Sends close_notify. After `EAGAIN` it must be called again.
#[napi]
pub fn finish_records(fd: i32) -> i32 {
    with_loop(|state| state.wires.secured(fd).map_or(0, Secured::finish))
}

/// Accepted sockets take `TCP_NODELAY` from their listener.
#[napi]
pub fn listen(fd: i32, backlog: i32) -> i32 {
    on_socket(fd, |socket| {
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true).ok();
        socket.listen(backlog)
    })
}

/// Also puts the peer's address in `results`.
#[napi]
pub fn accept(fd: i32) -> i32 {
    let mut accepted = 0;
    // SAFETY: the kernel writes no more than `length` allows, and sets it.
    let peer = unsafe {
        SockAddr::try_init(|address, length| {
            accepted = checked(libc::syscall(libc::SYS_accept4, fd, address, length, FLAGS) as isize);
            Ok(())
        })
    };
    put_address(peer.ok().and_then(|((), address)| address.as_socket()));
    accepted
}

#[napi]
pub fn duplicate(fd: i32) -> i32 {
    // SAFETY: the call takes no pointer.
    checked(unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 0) } as isize)
}

#[napi]
pub fn open_socket(is_v6: bool) -> i32 {
    let family = if is_v6 { libc::AF_INET6 } else { libc::AF_INET };
    // SAFETY: the call takes no pointer.
    checked(unsafe { libc::socket(family, libc::SOCK_STREAM | FLAGS, 0) } as isize)
}

/// The socket becomes writable when the attempt has ended.
#[napi]
pub fn connect(fd: i32, host: String, port: u16) -> i32 {
    let Ok(address) = host.parse::<IpAddr>() else { return -libc::EINVAL };
    let status = on_socket(fd, |socket| {
        socket.set_tcp_nodelay(true).ok();
        socket.connect(&SockAddr::from(SocketAddr::new(address, port)))
    });
    if status == -libc::EINPROGRESS { 0 } else { status }
}

#[napi]
pub fn take_error(fd: i32) -> i32 {
    on_socket(fd, |socket| socket.take_error()?.map_or(Ok(()), Err))
}

/// Puts the address of one end in `results`.
#[napi]
pub fn read_address(fd: i32, of_peer: bool) {
    let mut found = None;
    on_socket(fd, |socket| {
        found = if of_peer { socket.peer_addr() } else { socket.local_addr() }?.as_socket();
        Ok(())
    });
    put_address(found);
}

/// The length of the IP address, which is 0 without one, then the port, then each byte.
fn put_address(address: Option<SocketAddr>) {
    let write = |port: u16, bytes: &[u8]| {
        with_loop(|state| {
            let values = [bytes.len() as i32, port.into()].into_iter().chain(bytes.iter().map(|&byte| byte.into()));
            // SAFETY: JavaScript does not run while `results` is written.
            let results = unsafe { state.results.as_mut() };
            results[ADDRESS_AT..].iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
            0
        })
    };
    match address {
        Some(SocketAddr::V4(address)) => write(address.port(), &address.ip().octets()),
        Some(SocketAddr::V6(address)) => write(address.port(), &address.ip().octets()),
        None => write(0, &[]),
    };
}

/// With 0 seconds, the system's idle time holds.
#[napi]
pub fn keep_alive(fd: i32, idle_seconds: u32) -> i32 {
    on_socket(fd, |socket| match idle_seconds {
        0 => socket.set_keepalive(true),
        _ => socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(idle_seconds.into()))),
    })
}

#[napi]
pub fn shut_down(fd: i32) -> i32 {
    on_socket(fd, |socket| socket.shutdown(std::net::Shutdown::Write))
}

/// With `drain`, what has arrived is dropped first, since unread bytes would turn the close into a reset.
#[napi]
pub fn close(fd: i32, reset: bool, drain: bool) {
    with_loop(|Loop { wires, .. }| {
        wires.secured.get_mut(fd as usize).map(Option::take);
        0
    });
    if drain {
        // SAFETY: with `MSG_TRUNC`, TCP writes nothing.
        unsafe { libc::syscall(libc::SYS_recvfrom, fd, 0usize, 1usize << 20, libc::MSG_TRUNC, 0usize, 0usize) };
    }
    if reset {
        on_socket(fd, |socket| socket.set_linger(Some(Duration::ZERO)));
    }
    // SAFETY: the caller owns the descriptor, and forgets it now.
    unsafe { libc::syscall(libc::SYS_close, fd) };
}
