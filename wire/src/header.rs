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
    /// RFC 5063.
    RecoveryPath,
}

impl MessageType {
    #[inline(always)]
    pub const fn number(self) -> u8 {
        [1, 2, 3, 4, 5, 6, 7, 10, 12, 13, 15, 20, 21, 25, 26, 30][self as usize]
    }

    #[inline(always)]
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
    flags: u8,
}

const VERSION: u8 = 1;
const REFRESH_REDUCTION_CAPABLE: u8 = 0x01;

impl<'a> Header<'a> {
    pub const LENGTH: usize = 8;

    /// The message at the start of `bytes`.
    #[inline(always)]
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
            Some(bytes) => Ok(Self { bytes, kind, flags: first }),
            None => Err(Malformed::truncated(length.into(), bytes.len())),
        }
    }

    /// [`Self::parse_whole`] without the reason for a failure, which is quicker.
    #[inline(always)]
    pub fn sound_whole(payload: &'a [u8]) -> Option<Self> {
        let &[first, number, _, _, _, _, high, low] = payload.first_chunk()?;
        if first >> 4 != VERSION
            || usize::from(u16::from_be_bytes([high, low])) != payload.len()
            || !payload.len().is_multiple_of(4)
        {
            return None;
        }
        Some(Self { bytes: payload, kind: MessageType::from_number(number)?, flags: first })
    }

    /// The message that fills an IP payload.
    #[inline(always)]
    pub fn parse_whole(payload: &'a [u8]) -> Result<Self, Malformed> {
        let header = Self::parse(payload)?;
        if header.bytes.len() != payload.len() {
            return Err(Malformed::Length(header.bytes.len() as u16));
        }
        Ok(header)
    }

    #[inline(always)]
    pub fn kind(self) -> MessageType {
        self.kind
    }

    /// The whole message.
    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// RFC 2961, section 2.
    #[inline(always)]
    pub fn refresh_reduction_capable(self) -> bool {
        self.flags & REFRESH_REDUCTION_CAPABLE != 0
    }

    #[inline(always)]
    pub fn send_ttl(self) -> u8 {
        self.bytes[4]
    }

    #[inline(always)]
    pub fn body(self) -> &'a [u8] {
        &self.bytes[Self::LENGTH..]
    }

    /// A checksum of zero means that none was sent.
    #[inline(always)]
    pub fn verify_checksum(self) -> Result<(), Malformed> {
        if checksum::verifies(self.bytes) {
            return Ok(());
        }
        match u16::from_be_bytes([self.bytes[2], self.bytes[3]]) {
            0 => Ok(()),
            sent => Err(Malformed::Checksum(sent)),
        }
    }

    /// Whether the message is as long as those of a call are, and [`Self::verify_checksum`] would succeed. The sum is
    /// inlined, for callers that are compiled for wide vectors themselves.
    #[inline(always)]
    pub fn is_long_and_sound(self) -> bool {
        if !checksum::suits_blocks(self.bytes) {
            return false;
        }
        if checksum::sum(self.bytes) == 0xffff {
            return true;
        }
        std::hint::cold_path();
        self.bytes[2..4] == [0; 2]
    }

    /// Finds the session without checking the rest, which is enough to pick the owning worker.
    #[inline(always)]
    pub fn peek_session(self) -> Option<Session> {
        self.usual_session().or_else(|| {
            Objects::new(self.body())
                .find(|object| object.class_number() == Class::Session.number())
                .and_then(Session::parse)
        })
    }

    /// A tunnel's session, if it comes first or after MESSAGE_ID (class 23) and MESSAGE_ID_ACK (24) objects.
    #[inline(always)]
    pub fn usual_session(self) -> Option<Session> {
        let (mut rest, header) = (self.body(), |object: &[u8; 16]| u32::from_be_bytes(object.as_chunks().0[0]));
        let mut first = rest.first_chunk()?;
        while header(first) != 0x0010_0107 {
            if !matches!(header(first) >> 8, 0x0c_17 | 0x0c_18) {
                return None;
            }
            rest = &rest[12..];
            first = rest.first_chunk()?;
        }
        Session::parse(Object::of_c_type(first, 7))
    }

    /// The first object of a class, without checking the rest. Of a Bundle, only its own INTEGRITY.
    #[inline(always)]
    pub fn peek(self, class: Class) -> Option<Object<'a>> {
        // A message inside a Bundle starts with its version, where an object has the high byte of its length.
        let count =
            if self.kind == MessageType::Bundle { usize::from(self.body().first() == Some(&0)) } else { usize::MAX };
        Objects::new(self.body()).take(count).find(|object| object.class_number() == class.number())
    }

    /// Fills in the first [`Self::LENGTH`] bytes of `message`, whose objects are written.
    #[inline(always)]
    pub fn seal(message: &mut [u8], kind: MessageType, send_ttl: u8, refresh_reduction_capable: bool) {
        Self::write(message, kind, send_ttl, refresh_reduction_capable);
        Self::add_checksum(message);
    }

    /// The second half of [`Self::seal`].
    #[inline(always)]
    pub fn add_checksum(message: &mut [u8]) {
        let whole = 0..message.len();
        checksum::add_to_messages(message, std::iter::once(whole));
    }

    /// The first half of [`Self::seal`], which leaves the checksum zero.
    #[inline(always)]
    pub fn write(message: &mut [u8], kind: MessageType, send_ttl: u8, capable: bool) {
        let length = message.len();
        message[..Self::LENGTH].copy_from_slice(&Self::to_bytes(kind, send_ttl, capable, length));
    }

    /// The header of a message that is `length` bytes long, with a checksum of zero.
    #[inline(always)]
    pub fn to_bytes(kind: MessageType, send_ttl: u8, capable: bool, length: usize) -> [u8; Header::LENGTH] {
        let first = VERSION << 4 | if capable { REFRESH_REDUCTION_CAPABLE } else { 0 };
        let start = u64::from(first) << 56 | u64::from(kind.number()) << 48;
        (start | u64::from(send_ttl) << 24 | u64::from(length as u16)).to_be_bytes()
    }
}
