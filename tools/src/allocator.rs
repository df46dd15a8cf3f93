//! The memory allocator, and giving freed memory back to the system.

use std::alloc::{GlobalAlloc, Layout, System};
use std::time::Duration;
use std::{fs, io, thread};

use libmimalloc_sys::{mi_collect, mi_option_set_default, mi_option_t};
use mimalloc::MiMalloc;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// The size of the zeroed buffer that each of fuser's threads keeps, and uses a sixteenth of.
const FUSE_BUFFER_BYTES: usize = (16 << 20) + 4096;

/// mimalloc, but for the FUSE buffers: it would write their zeros, and so make all of them resident.
struct Allocator;

macro_rules! by_size {
    ($layout:ident, $($call:tt)*) => {
        if $layout.size() == FUSE_BUFFER_BYTES { System.$($call)* } else { MiMalloc.$($call)* }
    };
}

// SAFETY: the size alone picks the allocator, so memory goes back to the one that it came from.
#[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        by_size!(layout, alloc(layout))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        by_size!(layout, alloc_zeroed(layout))
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        by_size!(layout, dealloc(old, layout))
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if layout.size() != FUSE_BUFFER_BYTES && size != FUSE_BUFFER_BYTES {
            return MiMalloc.realloc(old, layout, size);
        }
        let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
        if !new.is_null() {
            new.copy_from_nonoverlapping(old, size.min(layout.size()));
            self.dealloc(old, layout);
        }
        new
    }
}

/// `mi_option_purge_delay` of mimalloc.h, which the bindings do not name.
const PURGE_DELAY: mi_option_t = 15;

/// Long enough for the next block to reuse the last one's pages without faulting them in again.
const PURGE_DELAY_MS: libc::c_long = 250;

/// A smaller budget has no room for huge pages, nor for freed memory that waits to be reused.
const ROOMY_BUDGET: u64 = 768 << 20;

const WHILE_BUSY: Duration = Duration::from_millis(5);
const WHILE_IDLE: Duration = Duration::from_millis(50);

/// Keeps freed memory from taking the resident size past `budget`. Call it before starting threads.
#[allow(unsafe_code)]
pub(crate) fn stay_within(budget: u64) -> io::Result<()> {
    let roomy = budget >= ROOMY_BUDGET;
    // SAFETY: the option exists, and no other thread runs that could read it meanwhile.
    unsafe { mi_option_set_default(PURGE_DELAY, if roomy { PURGE_DELAY_MS } else { 0 }) };
    if roomy {
        return thread::Builder::new().name("purge".into()).spawn(move || purge(budget)).map(drop);
    }
    // A kernel that lacks the call has no huge pages to turn off.
    let _ = nix::sys::prctl::set_thp_disable(true);
    Ok(())
}

/// mimalloc returns memory only in the course of other calls, so an idle daemon has to make some.
/// Past half of the budget, freed memory goes back without its delay.
#[allow(unsafe_code)]
fn purge(budget: u64) {
    let mut last = None;
    loop {
        let resident = resident_bytes();
        // SAFETY: any thread may collect at any time.
        unsafe { mi_collect(resident.is_none_or(|bytes| bytes > budget / 2)) };
        let near = resident.is_some_and(|bytes| bytes > budget / 4);
        thread::sleep(if near && resident != last { WHILE_BUSY } else { WHILE_IDLE });
        last = resident;
    }
}

fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kib: u64 = status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kib << 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_survive_moving_between_the_two_allocators() {
        let mut bytes = b"kept".to_vec();
        for capacity in [FUSE_BUFFER_BYTES, FUSE_BUFFER_BYTES + 1] {
            bytes.reserve_exact(capacity - bytes.len());
            assert_eq!((bytes.capacity(), &bytes[..]), (capacity, &b"kept"[..]));
        }
    }
}
