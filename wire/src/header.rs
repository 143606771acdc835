use strum::{Display, EnumCount, VariantArray};

use crate::{Class, Malformed, Object, Objects, Session, checksum};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumCount, VariantArray)]
pub enum MessageType {
    Path,
    Resv,
    PathErr,
    ResvErr,
    PathTear,
    ResvTear,
    ResvConf,
    /// Cisco's answer to a ResvTear that asks for confirmation.
    ResvTearConf,
    Bundle,
    Ack,
    Srefresh,
    Hello,
    Notify,
    /// The integrity handshake (RFC 2747, 4.3, with the numbers of RFC 3097).
    Challenge,
    Response,
}

impl MessageType {
    pub const fn number(self) -> u8 {
        [1, 2, 3, 4, 5, 6, 7, 10, 12, 13, 15, 20, 21, 25, 26][self as usize]
    }

    #[inline]
    fn from_number(number: u8) -> Option<Self> {
        const BY_NUMBER: [Option<MessageType>; 256] = {
            let (mut table, mut index) = ([None; 256], 0);
            while index < MessageType::COUNT {
                table[MessageType::VARIANTS[index].number() as usize] = Some(MessageType::VARIANTS[index]);
                index += 1;
            }
            table
        };
        BY_NUMBER[usize::from(number)]
    }
}

/// A message whose common header is sound. Its checksum and objects are still unchecked.
#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    bytes: &'a [u8],
    kind: MessageType,
}

const VERSION: u8 = 1;
const REFRESH_REDUCTION_CAPABLE: u8 = 0x01;

impl<'a> Header<'a> {
    pub const LENGTH: usize = 8;

    /// The message at the start of `bytes`.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let Some(&[first, number, _, _, _, _, high, low]) = bytes.first_chunk() else {
            return Err(Malformed::truncated(Self::LENGTH, bytes.len()));
        };
        if first >> 4 != VERSION {
            return Err(Malformed::Version(first >> 4));
        }
        let length = u16::from_be_bytes([high, low]);
        if usize::from(length) < Self::LENGTH || length % 4 != 0 {
            return Err(Malformed::Length(length));
        }
        let kind = MessageType::from_number(number).ok_or(Malformed::MessageType(number))?;
        match bytes.get(..length.into()) {
            Some(bytes) => Ok(Self { bytes, kind }),
            None => Err(Malformed::truncated(length.into(), bytes.len())),
        }
    }

    /// The message that fills an IP payload.
    #[inline]
    pub fn parse_whole(payload: &'a [u8]) -> Result<Self, Malformed> {
        let header = Self::parse(payload)?;
        if header.bytes.len() != payload.len() {
            return Err(Malformed::Length(header.bytes.len() as u16));
        }
        Ok(header)
    }

    #[inline]
    pub fn kind(self) -> MessageType {
        self.kind
    }

    /// The whole message.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// RFC 2961, section 2.
    #[inline]
    pub fn refresh_reduction_capable(self) -> bool {
        self.bytes[0] & REFRESH_REDUCTION_CAPABLE != 0
    }

    #[inline]
    pub fn send_ttl(self) -> u8 {
        self.bytes[4]
    }

    #[inline]
    pub fn body(self) -> &'a [u8] {
        &self.bytes[Self::LENGTH..]
    }

    /// A checksum of zero means that none was sent.
    #[inline]
    pub fn verify_checksum(self) -> Result<(), Malformed> {
        let sent = u16::from_be_bytes([self.bytes[2], self.bytes[3]]);
        if sent == 0 || checksum::verifies(self.bytes) { Ok(()) } else { Err(Malformed::Checksum(sent)) }
    }

    /// Finds the session without checking the rest, which is enough to pick the owning worker.
    #[inline]
    pub fn peek_session(self) -> Option<Session> {
        const TUNNEL_SESSION: [u8; 4] = [0, 16, 1, 7];
        // A tunnel's session usually comes first, or after MESSAGE_ID (class 23) and MESSAGE_ID_ACK (24) objects.
        let mut rest = self.body();
        loop {
            match rest.first_chunk::<16>() {
                Some(first) if first[..4] == TUNNEL_SESSION => return Session::parse(Object::from_checked(first)?),
                Some([0, 12, 23 | 24, ..]) => rest = &rest[12..],
                _ => break,
            }
        }
        Objects::new(rest).find(|object| object.class_number() == Class::Session.number()).and_then(Session::parse)
    }

    /// The first object of a class, without checking the rest. Of a Bundle, only its own INTEGRITY.
    #[inline]
    pub fn peek(self, class: Class) -> Option<Object<'a>> {
        // A message inside a Bundle starts with its version, where an object has the high byte of its length.
        let count =
            if self.kind == MessageType::Bundle { usize::from(self.body().first() == Some(&0)) } else { usize::MAX };
        Objects::new(self.body()).take(count).find(|object| object.class_number() == class.number())
    }

    /// Fills in the first [`Self::LENGTH`] bytes of `message`, whose objects are written.
    #[inline]
    pub fn seal(message: &mut [u8], kind: MessageType, send_ttl: u8, refresh_reduction_capable: bool) {
        Self::write(message, kind, send_ttl, refresh_reduction_capable);
        Self::add_checksum(message);
    }

    /// The second half of [`Self::seal`].
    #[inline]
    pub fn add_checksum(message: &mut [u8]) {
        let checksum = checksum::compute(message);
        message[2..4].copy_from_slice(&checksum);
    }

    /// The first half of [`Self::seal`], which leaves the checksum zero.
    #[inline]
    pub fn write(message: &mut [u8], kind: MessageType, send_ttl: u8, capable: bool) {
        let [high, low] = (message.len() as u16).to_be_bytes();
        let first = VERSION << 4 | if capable { REFRESH_REDUCTION_CAPABLE } else { 0 };
        message[..Self::LENGTH].copy_from_slice(&[first, kind.number(), 0, 0, send_ttl, 0, high, low]);
    }
}
