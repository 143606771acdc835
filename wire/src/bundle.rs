//! Bundle messages (RFC 2961, section 3).

use crate::{Class, Envelope, Header, Malformed, MessageType};

/// The messages of a Bundle. The first fault ends them, since the next one cannot be found.
pub struct SubMessages<'a>(&'a [u8]);

impl<'a> SubMessages<'a> {
    pub fn parse(bundle: Header<'a>) -> Result<Self, Malformed> {
        bundle.verify_checksum()?;
        let messages = &bundle.body()[bundle.peek(Class::Integrity).map_or(0, |object| object.bytes().len())..];
        if messages.is_empty() {
            return Err(Malformed::Length(Header::LENGTH as u16));
        }
        Ok(Self(messages))
    }
}

impl<'a> Iterator for SubMessages<'a> {
    type Item = Result<Header<'a>, Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        let rest = std::mem::take(&mut self.0);
        Some(Header::parse(rest).and_then(|header| {
            self.0 = &rest[header.bytes().len()..];
            if header.kind() == MessageType::Bundle { Err(Malformed::NestedBundle) } else { Ok(header) }
        }))
    }
}

/// Gathers the messages for one neighbour into frames. A message left alone goes out as it came.
pub struct Bundler {
    /// Room for headers, then the messages.
    buffer: Box<[u8; Self::START + Self::MAX_PACKET]>,
    length: usize,
    first: Option<Envelope>,
    several: bool,
}

impl Default for Bundler {
    fn default() -> Self {
        Self { buffer: Box::new([0; _]), length: 0, first: None, several: false }
    }
}

impl Bundler {
    const START: usize = Envelope::MAX_LENGTH + Header::LENGTH;
    /// Larger frames would gain little, and the neighbour's receive buffers may not hold them.
    const MAX_PACKET: usize = 1500;
    const OVERHEAD: usize = 20 + Header::LENGTH;

    pub fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Takes a sealed message, unless the bundle would outgrow `mtu`.
    #[inline]
    pub fn push(&mut self, envelope: &Envelope, message: &[u8], mtu: usize) -> bool {
        if Self::OVERHEAD + self.length + message.len() > mtu.min(Self::MAX_PACKET) {
            return false;
        }
        self.buffer[Self::START + self.length..][..message.len()].copy_from_slice(message);
        self.length += message.len();
        self.several = self.first.is_some();
        self.first.get_or_insert(*envelope);
        true
    }

    /// Empties the bundler into one frame, and says whether that is a Bundle, which `direct` addresses.
    pub fn take(&mut self, direct: &Envelope, identification: u16) -> Option<(&[u8], bool)> {
        let mut envelope = self.first.take()?;
        let end = Self::START + std::mem::take(&mut self.length);
        let mut start = Self::START;
        if self.several {
            envelope = *direct;
            start -= Header::LENGTH;
            // No checksum: each message inside has its own (3.1).
            Header::write(&mut self.buffer[start..end], MessageType::Bundle, envelope.ttl, true);
        }
        let frame = &mut self.buffer[start - envelope.length()..end];
        envelope.write(frame, identification);
        Some((frame, self.several))
    }
}
