//! The memory allocator, and giving freed memory back to the system.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{fs, io, thread};

use libmimalloc_sys::{mi_collect, mi_is_in_heap_region, mi_option_set_default, mi_option_t};
use mimalloc::MiMalloc;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// The size of the zeroed buffer that each of fuser's threads keeps, and uses a sixteenth of.
const FUSE_BUFFER_BYTES: usize = (16 << 20) + 4096;

/// Under a small budget, memory of this size and more is mapped and unmapped each time. mimalloc
/// would keep some of it for each thread.
const MAPPED_BYTES: usize = 64 << 10;

/// The size from which memory comes from the system's allocator.
static SYSTEM_FROM: AtomicUsize = AtomicUsize::new(usize::MAX);

/// mimalloc, but for what is mapped, and for the FUSE buffers: it would write their zeros, and so
/// make all of them resident.
struct Allocator;

fn is_for_system(size: usize) -> bool {
    size == FUSE_BUFFER_BYTES || size >= SYSTEM_FROM.load(Ordering::Relaxed)
}

#[allow(unsafe_code)]
fn is_mimallocs(memory: *mut u8, layout: Layout) -> bool {
    // SAFETY: the call takes any pointer, and only looks it up.
    layout.size() < MAPPED_BYTES || unsafe { mi_is_in_heap_region(memory.cast()) }
}

#[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
// SAFETY: both allocators keep the contract, and memory goes back to the one that it came from.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_for_system(layout.size()) { System.alloc(layout) } else { MiMalloc.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_for_system(layout.size()) {
            System.alloc_zeroed(layout)
        } else {
            MiMalloc.alloc_zeroed(layout)
        }
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        if is_mimallocs(old, layout) {
            MiMalloc.dealloc(old, layout)
        } else {
            System.dealloc(old, layout)
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match (is_mimallocs(old, layout), is_for_system(size)) {
            (true, false) => return MiMalloc.realloc(old, layout, size),
            (false, true) => return System.realloc(old, layout, size),
            _ => {}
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
    #[cfg(target_env = "gnu")]
    // SAFETY: the call only sets a parameter.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED_BYTES as i32)
    };
    SYSTEM_FROM.store(MAPPED_BYTES, Ordering::Relaxed);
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
