//! Calls a function from Node's event loop while a socket has something to read.

use napi::bindgen_prelude::{FunctionRef, ToNapiValue};
use napi::{Env, JsValue, Result, sys};
use std::ffi::{c_int, c_void};
use std::os::fd::RawFd;
use std::ptr::{null, null_mut};

const UV_POLL: c_int = 8;
const UV_READABLE: c_int = 1;

unsafe extern "C" {
    fn uv_handle_size(kind: c_int) -> usize;
    fn uv_handle_get_data(handle: *const c_void) -> *mut c_void;
    fn uv_handle_set_data(handle: *mut c_void, data: *mut c_void);
    fn uv_poll_init(event_loop: *mut c_void, handle: *mut c_void, fd: c_int) -> c_int;
    fn uv_poll_start(handle: *mut c_void, events: c_int, callback: extern "C" fn(*mut c_void, c_int, c_int)) -> c_int;
    fn uv_close(handle: *mut c_void, callback: extern "C" fn(*mut c_void));
}

struct Target {
    env: Env,
    callback: FunctionRef<(), ()>,
    prepare: fn(),
}

/// It must be dropped before its socket is closed.
pub struct Watcher(*mut c_void);

impl Watcher {
    /// `prepare` runs before each call, which spares the callback a call of its own.
    pub fn new(env: Env, fd: RawFd, callback: FunctionRef<(), ()>, prepare: fn()) -> Result<Self> {
        let event_loop = env.get_uv_event_loop()?;
        // SAFETY: the handle has the size that libuv asks for, and lives with its data until `on_closed`.
        unsafe {
            let handle = libc::calloc(1, uv_handle_size(UV_POLL));
            if handle.is_null() || uv_poll_init(event_loop.cast(), handle, fd) != 0 {
                libc::free(handle);
                return Err(crate::failure("cannot watch the socket"));
            }
            uv_handle_set_data(handle, Box::into_raw(Box::new(Target { env, callback, prepare })).cast());
            uv_poll_start(handle, UV_READABLE, on_ready);
            Ok(Self(handle))
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is closed only here.
        unsafe { uv_close(self.0, on_closed) }
    }
}

extern "C" fn on_ready(handle: *mut c_void, status: c_int, _events: c_int) {
    // SAFETY: libuv calls this on Node's thread, for an open handle. Even if the callback closes it, its data stays
    // until the end of the turn.
    unsafe {
        if status < 0 {
            // libuv stops at an error, which for UDP concerns one datagram. The next read reports and clears it.
            uv_poll_start(handle, UV_READABLE, on_ready);
        }
        let Target { env, callback, prepare } = &*uv_handle_get_data(handle).cast::<Target>();
        prepare();
        let mut scope = null_mut();
        sys::napi_open_handle_scope(env.raw(), &mut scope);
        if let (Ok(function), Ok(global)) = (callback.borrow_back(env), env.get_global())
            && let Ok(function) = ToNapiValue::to_napi_value(env.raw(), function)
        {
            // Unlike a plain call, this also runs what the function leaves for `nextTick` and for promises.
            sys::napi_make_callback(env.raw(), null_mut(), global.raw(), function, 0, null(), &mut null_mut());
        }
        sys::napi_close_handle_scope(env.raw(), scope);
    }
}

extern "C" fn on_closed(handle: *mut c_void) {
    // SAFETY: both were allocated in `Watcher::new`, and libuv has finished with them.
    unsafe {
        drop(Box::from_raw(uv_handle_get_data(handle).cast::<Target>()));
        libc::free(handle);
    }
}
