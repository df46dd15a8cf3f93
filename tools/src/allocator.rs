//! The memory allocator, and giving freed memory back to the system.

use std::time::Duration;
use std::{io, thread};

use libmimalloc_sys::{mi_collect, mi_option_set_default, mi_option_t};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` of mimalloc.h, which the bindings do not name.
const PURGE_DELAY: mi_option_t = 15;

/// Long enough for the next block to reuse the last one's pages without faulting them in again.
const PURGE_DELAY_MS: libc::c_long = 100;

const COLLECT_EVERY: Duration = Duration::from_millis(250);

/// Huge pages fault in faster, but round every thread's memory up to 2 MiB steps: some 40 MiB in
/// all, which a smaller budget cannot spare.
const HUGE_PAGES_FROM: u64 = 768 << 20;

/// Keeps the resident size near what is in use. Call it before starting other threads.
///
/// mimalloc returns memory only in the course of other calls, so an idle daemon needs a thread
/// that makes one.
#[allow(unsafe_code)]
pub(crate) fn stay_within(budget: u64) -> io::Result<()> {
    if budget < HUGE_PAGES_FROM {
        // A kernel that lacks the call has no huge pages to turn off.
        let _ = nix::sys::prctl::set_thp_disable(true);
    }
    // SAFETY: the option exists, and no other thread runs that could read it meanwhile.
    unsafe { mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) };
    let collect = || {
        loop {
            thread::sleep(COLLECT_EVERY);
            // SAFETY: any thread may collect at any time.
            unsafe { mi_collect(false) };
        }
    };
    thread::Builder::new().name("purge".into()).spawn(collect).map(drop)
}
