use crate::Class;
use crate::object::OBJECT_HEADER;

/// Appends objects to a given buffer. Running out of room is reported once, by [`Self::finish`].
pub struct Writer<'a> {
    buffer: &'a mut [u8],
    /// Keeps counting past the end of the buffer.
    length: usize,
}

impl<'a> Writer<'a> {
    #[inline]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, length: 0 }
    }

    /// The number of bytes written, or `None` if they did not fit.
    #[inline]
    pub fn finish(self) -> Option<usize> {
        (self.length <= self.buffer.len()).then_some(self.length)
    }

    #[inline]
    pub fn position(&self) -> usize {
        self.length
    }

    #[inline(always)]
    pub(crate) fn reserve(&mut self, length: usize) -> Option<&mut [u8]> {
        let start = self.length;
        self.length += length;
        self.buffer.get_mut(start..self.length)
    }

    #[inline(always)]
    pub fn bytes(&mut self, bytes: &[u8]) {
        if !bytes.is_empty()
            && let Some(room) = self.reserve(bytes.len())
        {
            room.copy_from_slice(bytes);
        }
    }

    #[inline(always)]
    pub(crate) fn words<const N: usize>(&mut self, words: [u32; N]) {
        if let Some(room) = self.reserve(N * 4) {
            room.copy_from_slice(words.map(u32::to_be_bytes).as_flattened());
        }
    }

    #[inline(always)]
    pub(crate) fn object_header(&mut self, class: Class, c_type: u8, body_length: usize) {
        let length = (OBJECT_HEADER + body_length) as u32;
        self.words([length << 16 | u32::from(class.number()) << 8 | u32::from(c_type)]);
    }

    /// An object made of whole words.
    #[inline(always)]
    pub fn object<const N: usize>(&mut self, class: Class, c_type: u8, body: [u32; N]) {
        self.object_header(class, c_type, N * 4);
        self.words(body);
    }
}
