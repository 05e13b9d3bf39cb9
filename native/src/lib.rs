//! QUIC's packets and handshake, a loop for TCP sockets with their TLS records, and a lock between processes. Everything
//! above a stream of bytes, and every decision, is the TypeScript's. `proxy/io/quic/native.ts`, `proxy/io/native/calls.ts`
//! and `proxy/io/shared-journal.ts` describe this interface from the other side.

mod connection;
mod endpoint;
mod engine;
mod events;
mod hello;
#[cfg(target_os = "linux")]
mod journal;
mod openssl;
#[cfg(target_os = "linux")]
mod records;
mod socket;
#[cfg(target_os = "linux")]
mod sockets;
mod steering;
mod tls;
mod tuning;
mod watcher;
#[cfg(target_os = "linux")]
mod wire;

/// The TypeScript refuses a library that was built from other sources than its own.
#[napi_derive::napi]
pub const INTERFACE_VERSION: u32 = 3;

fn failure(cause: impl std::fmt::Display) -> napi::Error {
    napi::Error::from_reason(cause.to_string())
}
