//! Hints that make the processor load memory before the code needs it.

/// Starts to load the cache line `offset` bytes into `value`.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T, offset: usize) {
    let address = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
    // SAFETY: a prefetch is a hint, and cannot fault whatever the address.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => { std::arch::x86_64::_mm_prefetch(address, std::arch::x86_64::_MM_HINT_T0) }
            target_arch = "aarch64" => { std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly)) }
            _ => { _ = address }
        }
    }
}

/// Starts to load every cache line of a frame.
#[inline(always)]
pub fn prefetch_frame(frame: &[u8]) {
    (0..frame.len()).step_by(64).for_each(|offset| prefetch(frame, offset));
}

/// Like [`prefetch`], for a line that is about to be written, and that another core may hold.
#[inline(always)]
pub fn prefetch_to_write<T: ?Sized>(value: &T, offset: usize) {
    let address = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
    // SAFETY: a prefetch is a hint, and cannot fault. An x86-64 processor without `prefetchw` ignores the instruction.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => { std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags)) }
            target_arch = "aarch64" => { std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, readonly)) }
            _ => { _ = address }
        }
    }
}
