//! Tuning the C library's allocator: the daemon gives memory back after each picture, and a short run keeps it.

/// Has every large block mapped on its own, so that freeing it returns it to the system.
///
/// glibc starts out that way, but raises the threshold to the largest block that has been freed. From the second PD120
/// picture on, an idle station then holds some 30 MiB more.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "glibc has no other way to be told once a process has started")]
pub(crate) fn return_large_blocks() {
    const GLIBC_DEFAULT_BYTES: i32 = 128 * 1024;
    // SAFETY: it takes two integers, and no other thread of ours has been started.
    unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, GLIBC_DEFAULT_BYTES) };
}

/// Has freed blocks kept for the next allocation. Fresh pages each cost a fault, which is a tenth of the time of decoding a file.
///
/// All threads share one arena, so that best-of reuses what finishing freed. With one each, the peak is 25 MiB higher.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "glibc has no other way to be told once a process has started")]
pub(crate) fn reuse_large_blocks() {
    /// The most that glibc allows on a 64-bit system. On a 32-bit one it refuses this, and keeps its own threshold.
    const LARGEST_KEPT_BYTES: i32 = 32 << 20;
    // SAFETY: each call takes two integers, and no other thread of ours has been started.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        if libc::mallopt(libc::M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES) == 1 {
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * LARGEST_KEPT_BYTES);
        }
    }
}

/// Huge pages save a picture thousands of page faults, but many kernels give them only to memory that asks for them. So a
/// block that is never touched asks, and [`reuse_large_blocks`] keeps it for the picture.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the standard library cannot advise the kernel")]
pub(crate) fn ask_for_huge_pages() {
    const BLOCK_BYTES: usize = 24 << 20;
    const LARGEST_SMALL_PAGE_BYTES: usize = 64 << 10;
    let mut block = Vec::<u8>::with_capacity(BLOCK_BYTES);
    let before_page = block.as_ptr().align_offset(LARGEST_SMALL_PAGE_BYTES);
    let pages = &mut block.spare_capacity_mut()[before_page..];
    // SAFETY: the range lies in the block, and this advice changes no byte. A kernel with no huge pages refuses it.
    unsafe { libc::madvise(pages.as_mut_ptr().cast(), pages.len(), libc::MADV_HUGEPAGE) };
}

/// Returns the free pages that lie among the small blocks, which finishing and combining a picture leave in plenty.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "glibc has no other way to be asked")]
pub(crate) fn return_free_pages() {
    // SAFETY: it takes an integer, and locks each arena itself.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn return_free_pages() {}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn return_large_blocks() {}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn reuse_large_blocks() {}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn ask_for_huge_pages() {}
