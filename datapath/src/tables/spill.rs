//! Buffers for connections whose stored objects, such as long recorded routes, do not fit their entries.
//!
//! A thread keeps the buffers of ended connections for new ones, so calls that come and go allocate nothing.

/// The sizes in which buffers are made and kept. A larger buffer has its exact size, and is not kept.
const SIZES: [usize; 6] = [768, 1024, 1536, 2048, 3072, LARGEST_KEPT];
/// Only the control thread stores more than this for one connection.
pub(crate) const LARGEST_KEPT: usize = 4096;
/// The most unused buffers of each size.
const MAX_SPARE: usize = 1024;
/// The buffers in use may take this much for each connection that the table has room for, and at least [`LEAST_LIMIT`].
/// So the control thread has room for all that the workers can store.
const LIMIT_PER_CONNECTION: usize = LARGEST_KEPT;
const LEAST_LIMIT: usize = 256 << 20;

pub(crate) struct SpillPool {
    spare: [Vec<Box<[u8]>>; SIZES.len()],
    bytes_in_use: usize,
    limit: usize,
}

impl SpillPool {
    pub(super) fn new(connections: usize) -> Self {
        Self { spare: Default::default(), bytes_in_use: 0, limit: LEAST_LIMIT.max(connections * LIMIT_PER_CONNECTION) }
    }

    #[inline]
    pub(super) fn has_room(&self, length: usize) -> bool {
        self.bytes_in_use + length <= self.limit
    }

    /// A buffer of at least `length` bytes, with any contents.
    pub(super) fn take(&mut self, length: usize) -> Box<[u8]> {
        let buffer = match SIZES.iter().position(|&size| size >= length) {
            Some(class) => self.spare[class].pop().unwrap_or_else(|| vec![0; SIZES[class]].into()),
            None => vec![0; length].into(),
        };
        self.bytes_in_use += buffer.len();
        buffer
    }

    #[inline(never)]
    pub(super) fn give_back(&mut self, buffer: Box<[u8]>) {
        self.bytes_in_use -= buffer.len();
        if let Some(class) = SIZES.iter().position(|&size| size == buffer.len())
            && self.spare[class].len() < MAX_SPARE
        {
            self.spare[class].push(buffer);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_counts_whole_buffers_and_only_so_many_are_kept() {
        let mut pool = SpillPool::new(1);
        let buffers = Vec::from_iter((0..MAX_SPARE + 5).map(|_| pool.take(769)));
        let left = LEAST_LIMIT - buffers.len() * 1024;
        assert!(pool.has_room(left) && !pool.has_room(left + 1));
        buffers.into_iter().for_each(|buffer| pool.give_back(buffer));
        let large = pool.take(LARGEST_KEPT + 1);
        pool.give_back(large);
        assert_eq!((pool.spare.each_ref().map(Vec::len), pool.bytes_in_use), ([0, MAX_SPARE, 0, 0, 0, 0], 0));
    }
}
