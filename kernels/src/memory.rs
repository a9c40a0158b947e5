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
    prefer_huge_pages(&mut values);
    values
}

/// Room for `len` values on such pages. Memory that is used again need not be cleared first.
pub fn reserved<T>(len: usize) -> Vec<T> {
    let mut values = Vec::with_capacity(len);
    prefer_huge_pages(values.spare_capacity_mut());
    values
}

#[cfg(target_os = "linux")]
fn prefer_huge_pages<T>(values: &mut [T]) {
    let (bytes, first) = (size_of_val(values), values.as_mut_ptr().cast::<u8>());
    let skip = first.align_offset(HUGE_PAGE).min(bytes);
    let length = (bytes - skip) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        let start = first.wrapping_add(skip).cast();
        // SAFETY: the range lies inside `values`, and this advice changes no contents.
        // A refusal only costs speed.
        let _ = unsafe { rustix::mm::madvise(start, length, rustix::mm::Advice::LinuxHugepage) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &mut [T]) {}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of the architecture, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

/// Keeps the scratch buffers of one pass for the next, for as long as any such value lives.
pub struct Spares(());

/// The number of [`Spares`], and the buffers that wait.
static SPARES: Mutex<(usize, Vec<Vec<f32>>)> = Mutex::new((0, Vec::new()));

impl Spares {
    pub fn keep() -> Self {
        locked(&SPARES).0 += 1;
        Self(())
    }

    /// A used buffer of about this length and no less. If there is none, the others are freed, so
    /// that spares never add to the most scratch space that is held at once.
    pub(crate) fn take(length: usize) -> Option<Vec<f32>> {
        let spares = &mut locked(&SPARES).1;
        let at =
            spares.iter().position(|spare| (length..length + length / 2).contains(&spare.len()));
        if at.is_none() {
            spares.clear();
        }
        at.map(|at| spares.swap_remove(at))
    }

    pub(crate) fn give(buffer: Vec<f32>) {
        let (keepers, spares) = &mut *locked(&SPARES);
        if *keepers > 0 {
            spares.push(buffer);
        }
    }

    /// Frees the buffers that wait, before memory is needed for something else.
    pub fn free() {
        locked(&SPARES).1.clear();
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        locked(&SPARES).0 -= 1;
        Self::free();
    }
}

/// Locks a mutex. Poisoning is ignored: the panic that caused it is on its way up already.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
