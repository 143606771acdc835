use strum::{Display, EnumCount, VariantArray};

/// The object classes that rsvpx understands. Any other follows RFC 2205, 3.10.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumCount, VariantArray)]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum Class {
    Null,
    Session,
    RsvpHop,
    Integrity,
    TimeValues,
    ErrorSpec,
    Scope,
    Style,
    Flowspec,
    FilterSpec,
    SenderTemplate,
    SenderTspec,
    Adspec,
    PolicyData,
    ResvConfirm,
    Label,
    LabelRequest,
    ExplicitRoute,
    RecordRoute,
    Hello,
    MessageId,
    MessageIdAck,
    MessageIdList,
    RecoveryLabel,
    UpstreamLabel,
    LabelSet,
    Detour,
    Challenge,
    #[strum(serialize = "CLASSTYPE")]
    ClassType,
    SuggestedLabel,
    SessionAttribute,
}

const _: () = assert!(Class::COUNT <= u32::BITS as usize, "a message has one bit for each class");

/// The lengths, header included, that a known class and C-Type may have.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Exactly(usize),
    AtLeast(usize),
}

impl Shape {
    #[inline(always)]
    pub(crate) fn fits(self, length: usize) -> bool {
        match self {
            Self::Exactly(exact) => length == exact,
            Self::AtLeast(least) => length >= least && length.is_multiple_of(4),
        }
    }
}

const BY_NUMBER: [Option<Class>; 256] = {
    let mut table = [None; 256];
    let mut index = 0;
    while index < Class::COUNT {
        table[Class::VARIANTS[index].number() as usize] = Some(Class::VARIANTS[index]);
        index += 1;
    }
    table
};

impl Class {
    /// The Class-Num on the wire.
    #[inline(always)]
    pub const fn number(self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Session => 1,
            Self::RsvpHop => 3,
            Self::Integrity => 4,
            Self::TimeValues => 5,
            Self::ErrorSpec => 6,
            Self::Scope => 7,
            Self::Style => 8,
            Self::Flowspec => 9,
            Self::FilterSpec => 10,
            Self::SenderTemplate => 11,
            Self::SenderTspec => 12,
            Self::Adspec => 13,
            Self::PolicyData => 14,
            Self::ResvConfirm => 15,
            Self::Label => 16,
            Self::LabelRequest => 19,
            Self::ExplicitRoute => 20,
            Self::RecordRoute => 21,
            Self::Hello => 22,
            Self::MessageId => 23,
            Self::MessageIdAck => 24,
            Self::MessageIdList => 25,
            Self::RecoveryLabel => 34,
            Self::UpstreamLabel => 35,
            Self::LabelSet => 36,
            Self::Detour => 63,
            Self::Challenge => 64,
            Self::ClassType => 66,
            Self::SuggestedLabel => 129,
            Self::SessionAttribute => 207,
        }
    }

    #[inline]
    pub(crate) const fn from_number(number: u8) -> Option<Self> {
        BY_NUMBER[number as usize]
    }

    #[inline(always)]
    pub(crate) const fn bit(self) -> u32 {
        1 << self as u32
    }

    /// `None` if the C-Type is unknown.
    #[inline(always)]
    pub(crate) const fn shape(self, c_type: u8) -> Option<Shape> {
        use Class::*;
        Some(match (self, c_type) {
            (Session, 7) => Shape::Exactly(16),
            (Session | RsvpHop | ErrorSpec | MessageId, 1)
            | (FilterSpec | SenderTemplate, 1 | 7)
            | (MessageIdAck, 1 | 2) => Shape::Exactly(12),
            (RsvpHop | ErrorSpec, 3) | (MessageIdList, 1..=5) | (Detour, 7) => Shape::AtLeast(12),
            (TimeValues | Style | ResvConfirm | Label | ClassType, 1) | (LabelRequest, 1 | 4) => Shape::Exactly(8),
            (Flowspec | SenderTspec, 4) => Shape::Exactly(20),
            (Challenge, 1) => Shape::Exactly(20),
            (Label, 2) | (UpstreamLabel, 1 | 2) | (LabelSet, 1) | (SessionAttribute, 7) => Shape::AtLeast(8),
            (SessionAttribute, 1) => Shape::AtLeast(20),
            // Faults inside these have error codes of their own, so their readers find them.
            (Flowspec | SenderTspec | Adspec, 2) | (ExplicitRoute | RecordRoute, 1) => Shape::AtLeast(4),
            // Opaque here. RFC 3473, 2.5: errors in a suggested label are ignored.
            (Null | Integrity | Scope | PolicyData | Hello | SuggestedLabel | RecoveryLabel, _) => Shape::AtLeast(4),
            _ => return None,
        })
    }
}
