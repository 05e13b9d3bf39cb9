//! A file in memory that the master and its workers share, with a lock at its start. `proxy/io/shared-journal.ts` reads and
//! appends to the rest. A negative result is an error's number.

use crate::wire::checked;
use napi::Result;
use napi::bindgen_prelude::Uint8Array;
use napi_derive::napi;
use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

/// The lock has the first page to itself, also where pages are large.
#[napi]
pub const JOURNAL_START: u32 = 65_536;

#[repr(C)]
struct Shared {
    mutex: libc::pthread_mutex_t,
    is_wanted: AtomicBool,
}

fn map_lock(fd: i32) -> Option<*mut Shared> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: the kernel chooses the address. The mapping is never undone.
    let start = unsafe { libc::mmap(null_mut(), size_of::<Shared>(), access, libc::MAP_SHARED, fd, 0) };
    (start != libc::MAP_FAILED).then_some(start.cast())
}

/// Returns the descriptor of a new journal, in which every write appends.
#[napi]
pub fn create_journal() -> i32 {
    // SAFETY: the name is a C string, the attributes are initialised before use, and the lock lies inside the file.
    unsafe {
        let fd = checked(libc::memfd_create(c"fairlead-journal".as_ptr(), libc::MFD_CLOEXEC) as isize);
        if fd < 0 {
            return fd;
        }
        let lock = (libc::ftruncate(fd, JOURNAL_START.into()) == 0).then(|| map_lock(fd)).flatten();
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        let is_made = lock.is_some_and(|lock| {
            libc::pthread_mutexattr_init(attributes) == 0
                && libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED) == 0
                && libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST) == 0
                && libc::pthread_mutex_init(&raw mut (*lock).mutex, attributes) == 0
                && libc::fcntl(fd, libc::F_SETFL, libc::O_APPEND) == 0
        });
        if is_made {
            return fd;
        }
        libc::close(fd);
        -libc::ENOTSUP
    }
}

/// Frees the memory of all that lies before `end`, which then reads as zeros.
#[napi]
pub fn trim_journal(fd: i32, end: i64) -> i32 {
    let (mode, start) = (libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE, i64::from(JOURNAL_START));
    // SAFETY: the call takes no pointer.
    checked(unsafe { libc::fallocate(fd, mode, start, end - start) } as isize)
}

/// The kernel frees it when its holder dies.
#[napi]
pub struct JournalLock(*mut Shared);

#[napi]
impl JournalLock {
    /// `fd` is one that `create_journal` returned, in this process or in its parent.
    #[napi(constructor)]
    pub fn new(fd: i32) -> Result<Self> {
        map_lock(fd).map(Self).ok_or_else(|| crate::failure("cannot map the journal"))
    }

    /// Blocks the thread for at most this long, and says whether it has the lock.
    #[napi]
    pub fn take(&self, microseconds: u32) -> bool {
        // SAFETY: `create_journal` has initialised the lock, and the deadline outlives the call.
        let is_taken = unsafe {
            let mutex = &raw mut (*self.0).mutex;
            let mut status = libc::pthread_mutex_trylock(mutex);
            if status == libc::EBUSY && microseconds > 0 {
                self.flag().store(true, Relaxed);
                let end = UNIX_EPOCH.elapsed().unwrap_or_default() + Duration::from_micros(microseconds.into());
                let deadline = libc::timespec { tv_sec: end.as_secs() as _, tv_nsec: end.subsec_nanos().into() };
                status = libc::pthread_mutex_timedlock(mutex, &deadline);
            }
            status == 0 || (status == libc::EOWNERDEAD && libc::pthread_mutex_consistent(mutex) == 0)
        };
        if is_taken {
            self.flag().store(false, Relaxed);
        }
        is_taken
    }

    /// A byte that tells whether another process has begun to wait since the lock was last taken.
    #[napi]
    pub fn wanted(&self) -> Uint8Array {
        // SAFETY: the mapping lasts, and JavaScript only reads the byte, as a hint.
        unsafe { Uint8Array::with_external_data(self.flag().as_ptr().cast(), 1, |_, _| ()) }
    }

    #[napi]
    pub fn release(&self) {
        // SAFETY: a robust lock refuses a thread that does not hold it.
        unsafe { libc::pthread_mutex_unlock(&raw mut (*self.0).mutex) };
    }

    fn flag(&self) -> &AtomicBool {
        // SAFETY: the mapping lasts, and every process uses this field only as an atomic.
        unsafe { &(*self.0).is_wanted }
    }
}
