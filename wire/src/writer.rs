use crate::Class;
use crate::object::{OBJECT_HEADER, object_header};

/// Appends objects to a given buffer. Running out of room is reported once, by [`Self::finish`].
pub struct Writer<'a> {
    /// What is left of the buffer.
    room: &'a mut [u8],
    capacity: usize,
    overflowed: bool,
}

impl<'a> Writer<'a> {
    #[inline(always)]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { capacity: buffer.len(), room: buffer, overflowed: false }
    }

    /// The number of bytes written, or `None` if they did not fit.
    #[inline(always)]
    pub fn finish(&self) -> Option<usize> {
        (!self.overflowed).then(|| self.capacity - self.room.len())
    }

    #[inline(always)]
    pub fn reserve(&mut self, length: usize) -> Option<&'a mut [u8]> {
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

    /// Like [`Self::bytes`], and returns the copy for the caller to change.
    #[inline(always)]
    pub fn splice(&mut self, run: &[u8]) -> Option<&'a mut [u8]> {
        let room = self.reserve(run.len())?;
        match run.len() {
            129..=256 => copy_ends::<128>(room, run),
            _ => room.copy_from_slice(run),
        }
        Some(room)
    }

    /// Lends the writer to a function that is not inlined. The caller's own writer can then stay in registers.
    #[inline(always)]
    pub fn aside<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let mut lent = Self { room: std::mem::take(&mut self.room), ..*self };
        let result = write(&mut lent);
        *self = lent;
        result
    }

    /// Keeps what `objects` writes only if all of it fits. Returns whether it did.
    pub fn attempt(&mut self, objects: impl FnOnce(&mut Writer<'_>)) -> bool {
        let mut trial = Writer::new(self.room);
        objects(&mut trial);
        trial.finish().and_then(|length| self.reserve(length)).is_some()
    }

    #[inline(always)]
    pub(crate) fn words<const N: usize>(&mut self, words: [u32; N]) {
        if let Some(room) = self.reserve(N * 4) {
            put_words(room, words);
        }
    }

    #[inline(always)]
    pub(crate) fn object_header(&mut self, class: Class, c_type: u8, body_length: usize) {
        self.words([object_header(class, c_type, body_length)]);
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
        if let Some(room) = self.reserve(OBJECT_HEADER + N * 4) {
            let (header, rest) = room.split_at_mut(OBJECT_HEADER);
            put_words(header, [object_header(class, c_type, N * 4)]);
            put_words(rest, body);
        }
    }

    /// An object whose body is these parts. With lengths known at compile time, it costs one check for room.
    #[inline(always)]
    pub(crate) fn object_of<const N: usize>(&mut self, class: Class, c_type: u8, parts: [&[u8]; N]) {
        let mut length = 0;
        for part in parts {
            length += part.len();
        }
        if let Some(room) = self.reserve(OBJECT_HEADER + length) {
            room[..OBJECT_HEADER].copy_from_slice(&object_header(class, c_type, length).to_be_bytes());
            let mut at = OBJECT_HEADER;
            for part in parts {
                room[at..at + part.len()].copy_from_slice(part);
                at += part.len();
            }
        }
    }
}

#[inline(always)]
fn put_words<const N: usize>(room: &mut [u8], words: [u32; N]) {
    let places = &mut room.as_chunks_mut().0[..N];
    for n in 0..N {
        places[n] = words[n].to_be_bytes();
    }
}

/// `copy_from_slice`, but most objects are so short that two overlapping moves beat a call of memcpy.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8]) {
    match from.len() {
        // A FLOWSPEC is stored and at once copied again. A load of what overlapping moves have just stored would stall.
        36 => to[..36].copy_from_slice(&from[..36]),
        33..=64 => copy_ends::<32>(to, from),
        65..=128 => copy_ends::<64>(to, from),
        17..=32 => copy_ends::<16>(to, from),
        _ => to.copy_from_slice(from),
    }
}

/// Copies the first and the last `N` bytes, which is all if there are at most twice as many.
#[inline(always)]
fn copy_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
    to[..N].copy_from_slice(&from[..N]);
    to[from.len() - N..].copy_from_slice(&from[from.len() - N..]);
}
