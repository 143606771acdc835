use std::collections::VecDeque;

/// A first-in, first-out queue of items that each come with some bytes. It never allocates after `new`.
pub(super) struct ByteQueue<T> {
    items: VecDeque<(T, u32)>,
    bytes: VecDeque<u8>,
}

impl<T> ByteQueue<T> {
    pub(super) fn new(items: usize, bytes: usize) -> Self {
        Self { items: VecDeque::with_capacity(items), bytes: VecDeque::with_capacity(bytes) }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    #[inline]
    pub(super) fn has_room(&self, length: usize) -> bool {
        self.items.len() < self.items.capacity() && self.bytes.len() + length <= self.bytes.capacity()
    }

    /// Returns false if there is no room.
    #[inline]
    pub(super) fn push(&mut self, item: T, bytes: &[u8]) -> bool {
        let has_room = self.has_room(bytes.len());
        if has_room {
            self.items.push_back((item, bytes.len() as u32));
            self.bytes.extend(bytes);
        }
        has_room
    }

    #[inline]
    pub(super) fn front(&self) -> Option<&T> {
        self.items.front().map(|(item, _)| item)
    }

    /// Takes the first item, and replaces the contents of `bytes` with its own.
    pub(super) fn pop(&mut self, bytes: &mut Vec<u8>) -> Option<T> {
        let (item, length) = self.items.pop_front()?;
        bytes.clear();
        bytes.extend(self.bytes.drain(..length as usize));
        Some(item)
    }

    #[inline]
    pub(super) fn discard_while(&mut self, unwanted: impl Fn(&T) -> bool) {
        let mut length = 0;
        while let Some((_, bytes)) = self.items.pop_front_if(|(item, _)| unwanted(item)) {
            length += bytes as usize;
        }
        if length > 0 {
            self.bytes.drain(..length);
        }
    }
}
