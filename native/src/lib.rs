//! QUIC's packets and handshake, and a loop for TCP sockets. Everything above a stream of bytes, and every decision, is the
//! TypeScript's. `proxy/io/quic/native.ts` and `proxy/io/native/calls.ts` describe this interface from the other side.

mod connection;
mod endpoint;
mod engine;
mod events;
mod hello;
mod openssl;
mod socket;
#[cfg(target_os = "linux")]
mod sockets;
mod steering;
mod tls;
mod tuning;
mod watcher;

/// The TypeScript refuses a library that was built from other sources than its own.
#[napi_derive::napi]
pub const INTERFACE_VERSION: u32 = 2;

fn failure(cause: impl std::fmt::Display) -> napi::Error {
    napi::Error::from_reason(cause.to_string())
}
