//! Reading and sending on one socket, in the clear or as TLS records. A negative result is an error's number.

use crate::records::{End, Records};
use libc::{EAGAIN, EPIPE, EPROTO};

/// Sealed at a time, and so the most that waits here for a slow peer.
const MOST_AT_ONCE: usize = 64 * 1024;

pub fn checked(result: isize) -> i32 {
    if result < 0 { -std::io::Error::last_os_error().raw_os_error().unwrap_or(libc::EINVAL) } else { result as i32 }
}

// The C library's own `recv` and `send` make each call a point at which the thread can be cancelled, which costs time.

pub fn receive(fd: i32, room: &mut [u8]) -> i32 {
    // SAFETY: the pointer and the length are those of a slice.
    checked(unsafe { libc::syscall(libc::SYS_recvfrom, fd, room.as_mut_ptr(), room.len(), 0, 0usize, 0usize) } as isize)
}

pub fn send(fd: i32, bytes: &[u8]) -> i32 {
    let flags = libc::MSG_NOSIGNAL;
    // SAFETY: the pointer and the length are those of a slice.
    checked(unsafe { libc::syscall(libc::SYS_sendto, fd, bytes.as_ptr(), bytes.len(), flags, 0usize, 0usize) } as isize)
}

/// A socket under TLS, which reads and sends as a plain one does.
pub struct Secured {
    fd: i32,
    records: Records,
    /// Records that the kernel has not taken.
    unsent: Vec<u8>,
    /// Data that was sealed but reported as not sent. The caller offers it again, and it is passed over.
    sealed_ahead: usize,
    has_ended: bool,
}

impl Secured {
    pub fn new(fd: i32, records: Records, unsent: Vec<u8>) -> Self {
        Self { fd, records, unsent, sealed_ahead: 0, has_ended: false }
    }

    /// `room` must be larger than a record.
    pub fn receive(&mut self, room: &mut [u8]) -> i32 {
        if self.records.end.is_none() {
            let kept = self.records.partial.len();
            let count = receive(self.fd, &mut room[kept..]);
            if count <= 0 {
                return count;
            }
            room[..kept].copy_from_slice(&self.records.partial);
            let filled = self.open(&mut room[..kept + count as usize]);
            if filled > 0 {
                return filled as i32;
            }
        }
        match self.records.end {
            None => -EAGAIN,
            Some(End::CloseNotify) => 0,
            Some(End::PeersAlert) => -EPROTO,
            Some(End::Fault(_)) => {
                self.finish();
                -EPROTO
            }
        }
    }

    pub fn open(&mut self, bytes: &mut [u8]) -> usize {
        let filled = self.records.open(bytes);
        if self.records.end.is_some() {
            // The data is reported first. This keeps the socket readable, so that the next read reports the end.
            // SAFETY: the call takes no pointer.
            unsafe { libc::shutdown(self.fd, libc::SHUT_RD) };
        }
        filled
    }

    /// Counts only data whose records have left whole. What it does not count must be offered again.
    pub fn send(&mut self, data: &[u8], scratch: &mut Vec<u8>) -> i32 {
        let status = if self.has_ended { -EPIPE } else { self.flush() };
        if status < 0 {
            return status;
        }
        let mut done = self.sealed_ahead.min(data.len());
        self.sealed_ahead -= done;
        for part in data[done..].chunks(MOST_AT_ONCE) {
            scratch.clear();
            self.records.seal(part, scratch);
            let sent = send(self.fd, scratch);
            if sent != scratch.len() as i32 {
                self.unsent = scratch[sent.max(0) as usize..].to_vec();
                self.sealed_ahead = part.len();
                return if sent < 0 && sent != -EAGAIN { sent } else { done as i32 };
            }
            done += part.len();
        }
        done as i32
    }

    /// Sends the last record. After `EAGAIN` it must be called again.
    pub fn finish(&mut self) -> i32 {
        if !std::mem::replace(&mut self.has_ended, true) {
            self.records.seal_end(&mut self.unsent);
        }
        self.flush()
    }

    fn flush(&mut self) -> i32 {
        if self.unsent.is_empty() {
            return 0;
        }
        let sent = send(self.fd, &self.unsent);
        if sent < 0 {
            return sent;
        }
        self.unsent = self.unsent[sent as usize..].to_vec();
        if self.unsent.is_empty() { 0 } else { -EAGAIN }
    }
}
