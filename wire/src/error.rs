use crate::Class;

/// Why bytes are not a well-formed RSVP message. RFC 2205, appendix B: these are dropped, not answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("not an IPv4 RSVP packet")]
    NotRsvp,
    #[error("cut short: {needed} bytes are needed and {present} are there")]
    Truncated { needed: u16, present: u16 },
    #[error("bad IPv4 header")]
    IpHeader,
    #[error("wrong IPv4 header checksum")]
    IpChecksum,
    #[error("RSVP version {0}, not 1")]
    Version(u8),
    #[error("impossible RSVP length {0}")]
    Length(u16),
    #[error("wrong RSVP checksum {0:#06x}")]
    Checksum(u16),
    #[error("unknown message type {0}")]
    MessageType(u8),
    #[error("the object of class {class} at byte {offset} has the impossible length {length}")]
    ObjectLength { class: u8, offset: u16, length: u16 },
    #[error("the {0} object is missing")]
    Missing(Class),
    #[error("more than one {0} object")]
    Repeated(Class),
    #[error("the {0} object has impossible contents")]
    Contents(Class),
    #[error("a Bundle inside a Bundle")]
    NestedBundle,
}

impl Malformed {
    #[cold]
    pub(crate) fn truncated(needed: usize, present: usize) -> Self {
        let clamp = |length: usize| u16::try_from(length).unwrap_or(u16::MAX);
        Self::Truncated { needed: clamp(needed), present: clamp(present) }
    }
}
