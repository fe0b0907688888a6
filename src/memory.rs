//! Making the allocator give memory back when there is much.
//!
//! mimalloc is linked in as `malloc` itself, so it serves Rust and SQLite alike.

use std::time::Duration;

/// Above what ordinary load takes.
const MUCH_KIB: usize = 256 << 10;
const LOOK_EVERY: Duration = Duration::from_millis(100);
const TRIM_EVERY: Duration = Duration::from_millis(10);

/// The allocator keeps freed memory for a second, which makes it fast. Beside a run of very large requests that adds
/// hundreds of megabytes to the peak, so then it has to let go at once. This needs Linux's `/proc`.
pub fn trim_while_much_is_held() {
    std::thread::spawn(|| {
        while let Some(kib) = resident_kib() {
            if kib > MUCH_KIB {
                // SAFETY: it takes no pointer, and mimalloc lets any thread call it at any time.
                #[expect(unsafe_code, reason = "the crate has no safe wrapper for it")]
                unsafe {
                    libmimalloc_sys::mi_collect(true);
                }
            }
            std::thread::sleep(if kib > MUCH_KIB { TRIM_EVERY } else { LOOK_EVERY });
        }
    });
}

fn resident_kib() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()
}
