use crate::Class;
use crate::object::OBJECT_HEADER;

/// Appends objects to a given buffer. Running out of room is reported once, by [`Self::finish`].
pub struct Writer<'a> {
    /// What is left of the buffer.
    room: &'a mut [u8],
    capacity: usize,
    overflowed: bool,
}

impl<'a> Writer<'a> {
    #[inline]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { capacity: buffer.len(), room: buffer, overflowed: false }
    }

    /// The number of bytes written, or `None` if they did not fit.
    #[inline]
    pub fn finish(self) -> Option<usize> {
        (!self.overflowed).then(|| self.capacity - self.room.len())
    }

    #[inline(always)]
    pub(crate) fn reserve(&mut self, length: usize) -> Option<&'a mut [u8]> {
        if length > self.room.len() {
            std::hint::cold_path();
            self.overflowed = true;
            return None;
        }
        self.room.split_off_mut(..length)
    }

    #[inline(always)]
    pub fn bytes(&mut self, bytes: &[u8]) {
        if !bytes.is_empty()
            && let Some(room) = self.reserve(bytes.len())
        {
            copy(room, bytes);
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
        self.words([header(class, c_type, body_length)]);
    }

    /// An object whose length is known only once `body` has written it.
    pub(crate) fn object_with(&mut self, class_number: u8, c_type: u8, body: impl FnOnce(&mut Self)) {
        let (before, header) = (self.room.len(), self.reserve(OBJECT_HEADER));
        body(self);
        let [high, low] = ((before - self.room.len()) as u16).to_be_bytes();
        if let Some(header) = header {
            header.copy_from_slice(&[high, low, class_number, c_type]);
        }
    }

    /// An object made of whole words.
    #[inline(always)]
    pub fn object<const N: usize>(&mut self, class: Class, c_type: u8, body: [u32; N]) {
        self.object_of(class, c_type, [body.map(u32::to_be_bytes).as_flattened()]);
    }

    /// An object whose body is these parts. With lengths known at compile time, it costs one check for room.
    #[inline(always)]
    pub(crate) fn object_of<const N: usize>(&mut self, class: Class, c_type: u8, parts: [&[u8]; N]) {
        let length = parts.iter().map(|part| part.len()).sum();
        if let Some(room) = self.reserve(OBJECT_HEADER + length) {
            room[..OBJECT_HEADER].copy_from_slice(&header(class, c_type, length).to_be_bytes());
            let mut at = OBJECT_HEADER;
            for part in parts {
                room[at..at + part.len()].copy_from_slice(part);
                at += part.len();
            }
        }
    }
}

#[inline(always)]
fn header(class: Class, c_type: u8, body_length: usize) -> u32 {
    ((OBJECT_HEADER + body_length) as u32) << 16 | u32::from(class.number()) << 8 | u32::from(c_type)
}

/// `copy_from_slice`, but most objects are so short that two overlapping moves beat a call of memcpy.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8]) {
    #[inline(always)]
    fn ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        to[..N].copy_from_slice(&from[..N]);
        to[from.len() - N..].copy_from_slice(&from[from.len() - N..]);
    }
    match from.len() {
        32..=64 => ends::<32>(to, from),
        16..32 => ends::<16>(to, from),
        8..16 => ends::<8>(to, from),
        _ => to.copy_from_slice(from),
    }
}
