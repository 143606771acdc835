//! Memory for the large tables: reserved once, in huge pages where Linux offers them.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::{io, slice};

use memmap2::{Advice, MmapMut, MmapOptions};
use rsvpx_ebpf::{FabricEntry, LabelGate, ProtectionTables};

const HUGE_PAGE: usize = 2 << 20;

/// A vector that never moves or grows past its capacity. Pages cost nothing until they are touched.
pub(super) struct HugeVec<T> {
    map: MmapMut,
    start: NonNull<T>,
    length: usize,
    capacity: usize,
    owns: PhantomData<T>,
}

// SAFETY: the vector owns its elements and its mapping, as a `Vec` does.
unsafe impl<T: Send> Send for HugeVec<T> {}
// SAFETY: a shared vector gives out only shared elements.
unsafe impl<T: Sync> Sync for HugeVec<T> {}

/// # Safety
///
/// Any bytes must be a valid value of the type.
pub(super) unsafe trait Plain {}
// SAFETY: any bytes are a valid integer.
unsafe impl Plain for u64 {}
// SAFETY: it is made of atomic integers.
unsafe impl Plain for FabricEntry {}
// SAFETY: it is made of atomic integers.
unsafe impl Plain for LabelGate {}
// SAFETY: it is made of atomic integers.
unsafe impl Plain for ProtectionTables {}
// SAFETY: any bytes are a valid integer.
unsafe impl Plain for AtomicU64 {}

impl<T> HugeVec<T> {
    pub(super) fn with_capacity(capacity: usize) -> io::Result<Self> {
        const { assert!(align_of::<T>() <= 4096) };
        let bytes = capacity.checked_mul(size_of::<T>()).ok_or(io::ErrorKind::OutOfMemory)?;
        // A huge page must be aligned, and would be wasted on a small table.
        let huge = bytes >= HUGE_PAGE / 2;
        let length = if huge { bytes.next_multiple_of(HUGE_PAGE) + HUGE_PAGE } else { bytes.max(1) };
        let mut map = MmapOptions::new().len(length).no_reserve_swap().map_anon()?;
        let padding = if huge { map.as_ptr().addr().wrapping_neg() % HUGE_PAGE } else { 0 };
        if huge {
            // Ordinary pages are slower, but serve.
            _ = map.advise_range(Advice::HugePage, padding, length - HUGE_PAGE);
        }
        let start = NonNull::from(&mut map[padding..]).cast();
        Ok(Self { map, start, length: 0, capacity, owns: PhantomData })
    }

    pub(super) fn zeroed(length: usize) -> io::Result<Self>
    where
        T: Plain,
    {
        let mut zeroed = Self::with_capacity(length)?;
        zeroed.length = length;
        Ok(zeroed)
    }

    /// Takes over memory that the kernel shares.
    pub(super) fn in_mapping(mut map: MmapMut, length: usize) -> io::Result<Self>
    where
        T: Plain,
    {
        const { assert!(align_of::<T>() <= 4096) };
        if map.len() / size_of::<T>() < length {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "the XDP program's table is too small"));
        }
        let start = NonNull::from(&mut map[..]).cast();
        Ok(Self { map, start, length, capacity: length, owns: PhantomData })
    }

    /// Takes the page faults now, on this thread's NUMA node, instead of during a burst of calls.
    pub(super) fn populate(&self, elements: usize) {
        let padding = self.start.addr().get() - self.map.as_ptr().addr();
        // Kernels before 5.14 refuse, and fault the pages in as they are used.
        _ = self.map.advise_range(Advice::PopulateWrite, padding, self.capacity.min(elements) * size_of::<T>());
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.length == self.capacity
    }

    /// # Panics
    ///
    /// If the vector is full.
    pub(super) fn push(&mut self, value: T) {
        assert!(!self.is_full());
        // SAFETY: the place is aligned, inside the mapping, and holds no value yet.
        unsafe { self.start.add(self.length).write(value) };
        self.length += 1;
    }
}

impl<T> Deref for HugeVec<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `length` elements are initialised, and the mapping lives as long as `self`.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl<T> DerefMut for HugeVec<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and `self` is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

impl<T> Drop for HugeVec<T> {
    fn drop(&mut self) {
        // SAFETY: the elements are initialised, and nothing uses them after this.
        unsafe { std::ptr::drop_in_place::<[T]>(&mut **self) };
    }
}
