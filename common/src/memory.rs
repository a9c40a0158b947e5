//! Allocation of large arrays, and access to shared memory.

use std::sync::{Mutex, MutexGuard, PoisonError};

use bytemuck::Pod;

/// The size of a huge page.
pub const HUGE_PAGE: usize = 2 << 20;

/// `len` zeros, backed by huge pages where the system offers them.
///
/// First touches of ordinary pages cost a fault every 4 KiB, and the passes' random access to a
/// factor misses the TLB; both show in a profile of the main job.
pub fn zeroed<T: Pod>(len: usize) -> Vec<T> {
    let mut values = bytemuck::zeroed_vec(len);
    prefer_huge_pages(bytemuck::cast_slice_mut(&mut values));
    values
}

#[cfg(target_os = "linux")]
fn prefer_huge_pages(bytes: &mut [u8]) {
    let skip = bytes.as_ptr().align_offset(HUGE_PAGE).min(bytes.len());
    let length = (bytes.len() - skip) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        let start = bytes[skip..].as_mut_ptr().cast();
        // SAFETY: the range lies inside `bytes`, and this advice changes no contents.
        // A refusal only costs speed.
        let _ = unsafe { rustix::mm::madvise(start, length, rustix::mm::Advice::LinuxHugepage) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_: &mut [u8]) {}

/// Locks a mutex. Poisoning is ignored: the panic that caused it is on its way up already.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
