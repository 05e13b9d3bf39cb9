//! Checks certificates with Node's own OpenSSL, so that a chain has the same faults over QUIC as over TCP.

use crate::failure;
use napi::Result;
use napi::bindgen_prelude::Buffer;
use napi_derive::napi;
use std::cell::RefCell;
use std::ffi::{c_int, c_long, c_ulong, c_void};
use std::ptr::null_mut;

type Pointer = *mut c_void;
type Decoder = unsafe extern "C" fn(*mut Pointer, *mut *const u8, c_long) -> Pointer;

const CHECK_EVERY_CRL: c_ulong = 0x4 | 0x8;
/// Node's default security level.
const AUTH_LEVEL: c_int = 1;
const UNSPECIFIED: i32 = 1;

unsafe extern "C" {
    fn ERR_clear_error();
    fn OPENSSL_sk_new_null() -> Pointer;
    fn OPENSSL_sk_push(stack: Pointer, item: Pointer) -> c_int;
    fn OPENSSL_sk_free(stack: Pointer);
    fn d2i_X509(into: *mut Pointer, der: *mut *const u8, length: c_long) -> Pointer;
    fn d2i_X509_CRL(into: *mut Pointer, der: *mut *const u8, length: c_long) -> Pointer;
    fn i2d_X509_PUBKEY(key: Pointer, der: *mut *mut u8) -> c_int;
    fn X509_free(certificate: Pointer);
    fn X509_get_X509_PUBKEY(certificate: Pointer) -> Pointer;
    fn X509_CRL_free(list: Pointer);
    fn X509_STORE_new() -> Pointer;
    fn X509_STORE_free(store: Pointer);
    fn X509_STORE_add_cert(store: Pointer, certificate: Pointer) -> c_int;
    fn X509_STORE_add_crl(store: Pointer, list: Pointer) -> c_int;
    fn X509_STORE_set_flags(store: Pointer, flags: c_ulong) -> c_int;
    fn X509_STORE_CTX_new() -> Pointer;
    fn X509_STORE_CTX_free(context: Pointer);
    fn X509_STORE_CTX_init(context: Pointer, store: Pointer, leaf: Pointer, sent: Pointer) -> c_int;
    fn X509_STORE_CTX_set_default(context: Pointer, purpose: *const std::ffi::c_char) -> c_int;
    fn X509_STORE_CTX_set_verify_cb(context: Pointer, callback: extern "C" fn(c_int, Pointer) -> c_int);
    fn X509_STORE_CTX_get0_param(context: Pointer) -> Pointer;
    fn X509_STORE_CTX_get_error(context: Pointer) -> c_int;
    fn X509_STORE_CTX_get_error_depth(context: Pointer) -> c_int;
    fn X509_VERIFY_PARAM_set_auth_level(parameters: Pointer, level: c_int);
    fn X509_verify_cert(context: Pointer) -> c_int;
}

/// An object of OpenSSL's, never null, with the function that frees it.
struct Owned(Pointer, unsafe extern "C" fn(Pointer));

impl Owned {
    fn new(pointer: Pointer, free: unsafe extern "C" fn(Pointer)) -> Option<Self> {
        (!pointer.is_null()).then(|| Self(pointer, free))
    }

    fn decode(der: &[u8], decode: Decoder, free: unsafe extern "C" fn(Pointer)) -> Option<Self> {
        // SAFETY: the decoder reads no more than it is told to.
        let pointer = unsafe { decode(null_mut(), &mut der.as_ptr(), der.len() as c_long) };
        // SAFETY: it has no preconditions. An error left behind would be blamed on one of Node's connections.
        unsafe { ERR_clear_error() };
        Self::new(pointer, free)
    }

    fn certificate(der: &[u8]) -> Option<Self> {
        Self::decode(der, d2i_X509, X509_free)
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: this is our one reference to it.
        unsafe {
            self.1(self.0);
            ERR_clear_error();
        }
    }
}

/// A certificate's SubjectPublicKeyInfo. rustls's own reader refuses version 1, which clients' certificates often are.
pub fn public_key(der: &[u8]) -> Option<Vec<u8>> {
    let certificate = Owned::certificate(der)?;
    // SAFETY: the key belongs to `certificate`, and the first call measures what the second writes.
    unsafe {
        let key = X509_get_X509_PUBKEY(certificate.0);
        let mut encoded = vec![0; usize::try_from(i2d_X509_PUBKEY(key, null_mut())).ok()?];
        (!encoded.is_empty() && i2d_X509_PUBKEY(key, &mut encoded.as_mut_ptr()) > 0).then_some(encoded)
    }
}

#[napi(object)]
pub struct ChainFault {
    pub depth: i32,
    pub code: i32,
}

thread_local! {
    static FAULTS: RefCell<Vec<ChainFault>> = const { RefCell::new(Vec::new()) };
}

/// Goes on after each fault, since the caller may let some pass.
extern "C" fn note_fault(ok: c_int, context: Pointer) -> c_int {
    if ok == 0 {
        // SAFETY: OpenSSL passes the context that is being verified.
        let (depth, code) = unsafe { (X509_STORE_CTX_get_error_depth(context), X509_STORE_CTX_get_error(context)) };
        FAULTS.with_borrow_mut(|faults| faults.push(ChainFault { depth, code }));
    }
    1
}

#[napi]
pub struct TrustStore {
    store: Owned,
}

#[napi]
impl TrustStore {
    #[napi(constructor)]
    pub fn new(authorities: Vec<Buffer>, revocations: Vec<Buffer>) -> Result<Self> {
        let unusable = || failure("OpenSSL cannot use a CA certificate or a CRL");
        // SAFETY: all pointers are live, and the store takes references of its own.
        unsafe {
            let store = Owned::new(X509_STORE_new(), X509_STORE_free).ok_or_else(unusable)?;
            for der in &authorities {
                let added = Owned::certificate(der).filter(|one| X509_STORE_add_cert(store.0, one.0) == 1);
                added.ok_or_else(unusable)?;
            }
            for der in &revocations {
                let list = Owned::decode(der, d2i_X509_CRL, X509_CRL_free);
                list.filter(|one| X509_STORE_add_crl(store.0, one.0) == 1).ok_or_else(unusable)?;
                X509_STORE_set_flags(store.0, CHECK_EVERY_CRL);
            }
            Ok(Self { store })
        }
    }

    /// Every fault of a chain, in the order in which OpenSSL meets them.
    #[napi]
    pub fn faults(&self, chain: Vec<Buffer>, of_server: bool) -> Vec<ChainFault> {
        let finished = self.verify(&chain, of_server) == Some(true);
        let mut faults = FAULTS.take();
        if !finished {
            faults.push(ChainFault { depth: 0, code: UNSPECIFIED });
        }
        faults
    }

    fn verify(&self, chain: &[Buffer], of_server: bool) -> Option<bool> {
        let chain = chain.iter().map(|der| Owned::certificate(der)).collect::<Option<Vec<_>>>()?;
        let purpose = if of_server { c"ssl_server" } else { c"ssl_client" };
        // SAFETY: the context is dropped before the stack, and that before the certificates that it borrows.
        unsafe {
            let sent = Owned::new(OPENSSL_sk_new_null(), OPENSSL_sk_free)?;
            let context = Owned::new(X509_STORE_CTX_new(), X509_STORE_CTX_free)?;
            let ready = chain.iter().all(|certificate| OPENSSL_sk_push(sent.0, certificate.0) > 0)
                && X509_STORE_CTX_init(context.0, self.store.0, chain.first()?.0, sent.0) == 1
                && X509_STORE_CTX_set_default(context.0, purpose.as_ptr()) == 1;
            ready.then(|| {
                X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context.0), AUTH_LEVEL);
                X509_STORE_CTX_set_verify_cb(context.0, note_fault);
                X509_verify_cert(context.0) == 1
            })
        }
    }
}
