//! Tuning glibc's allocator: the daemon gives memory back after each picture, and a short run keeps it. With another C
//! library these do nothing.

#![cfg_attr(
    all(target_os = "linux", target_env = "gnu"),
    expect(unsafe_code, reason = "glibc has no other way to be told once a process has started")
)]

/// Has every large block mapped on its own, so that freeing it returns it to the system.
///
/// glibc starts out that way, but raises the threshold to the largest block that has been freed. From the second PD120
/// picture on, an idle station then holds some 30 MiB more.
pub(crate) fn return_large_blocks() {
    share_one_arena();
    // SAFETY: it takes two integers, and locks the allocator itself. Other threads may be running: they see the old
    // threshold or the new, as they do when glibc moves it.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        const GLIBC_DEFAULT_BYTES: i32 = 128 * 1024;
        libc::mallopt(libc::M_MMAP_THRESHOLD, GLIBC_DEFAULT_BYTES);
    }
}

/// Has freed blocks kept for the next allocation. Fresh pages each cost a fault, which is a tenth of the time of decoding a file.
pub(crate) fn reuse_large_blocks() {
    share_one_arena();
    // SAFETY: each call takes two integers, and locks the allocator itself.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        /// The most that glibc allows on a 64-bit system. On a 32-bit one it refuses this, and keeps its own threshold.
        const LARGEST_KEPT_BYTES: i32 = 32 << 20;
        if libc::mallopt(libc::M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES) == 1 {
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * LARGEST_KEPT_BYTES);
        }
    }
}

/// Has the threads that start later share one arena, so that each reuses what another freed. With one each, a decode's
/// peak is 25 MiB higher, and a listening station holds 0.4 MiB more.
fn share_one_arena() {
    // SAFETY: it takes two integers, and locks the allocator itself.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Returns the free pages that lie among the small blocks, which finishing and combining a picture leave in plenty.
pub(crate) fn return_free_pages() {
    // SAFETY: it takes an integer, and locks each arena itself.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
