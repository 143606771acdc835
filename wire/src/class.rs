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
    SuggestedLabel,
    SessionAttribute,
}

/// The lengths, header included, that a known class and C-Type may have.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    /// [`Class::bit`], or every bit for a shape that is not in the table.
    pub(crate) bit: u32,
    pub(crate) class: Class,
    least: u8,
    /// How many words longer it may be.
    spare_words: u16,
}

impl Shape {
    const UNUSUAL: Self = Self { bit: u32::MAX, ..Self::exactly(Class::Null, 0) };

    const fn exactly(class: Class, length: u8) -> Self {
        Self { bit: class.bit(), class, least: length, spare_words: 0 }
    }

    const fn at_least(class: Class, length: u8) -> Self {
        Self { spare_words: u16::MAX, ..Self::exactly(class, length) }
    }

    /// One look-up by the class number in the low byte and the C-Type in the high one.
    #[inline(always)]
    pub(crate) fn usual(class_and_c_type: u16) -> &'static Self {
        let shapes = USUAL_SHAPES.as_flattened();
        shapes.get(usize::from(class_and_c_type)).unwrap_or(&Self::UNUSUAL)
    }

    #[inline(always)]
    pub(crate) fn fits(&self, length: u16) -> bool {
        // The rotation makes a length that is too short, or not in whole words, a huge one.
        u32::from(length).wrapping_sub(self.least.into()).rotate_right(2) <= self.spare_words.into()
    }
}

const USUAL_C_TYPES: usize = 8;

static USUAL_SHAPES: [[Shape; 256]; USUAL_C_TYPES] = {
    let mut table = [[Shape::UNUSUAL; 256]; _];
    let mut index = 0;
    while index < Class::COUNT * USUAL_C_TYPES {
        let (class, c_type) = (Class::VARIANTS[index % Class::COUNT], index / Class::COUNT);
        if let Some(shape) = class.shape(c_type as u8) {
            table[c_type][class.number() as usize] = shape;
        }
        index += 1;
    }
    table
};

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
            Self::SuggestedLabel => 129,
            Self::SessionAttribute => 207,
        }
    }

    #[inline]
    pub const fn from_number(number: u8) -> Option<Self> {
        BY_NUMBER[number as usize]
    }

    pub(crate) const fn bit(self) -> u32 {
        1 << self as u32
    }

    /// `None` if the C-Type is unknown.
    pub(crate) const fn shape(self, c_type: u8) -> Option<Shape> {
        use Class::*;
        Some(match (self, c_type) {
            (Session, 7) => Shape::exactly(self, 16),
            (Session | RsvpHop | ErrorSpec | MessageId, 1)
            | (FilterSpec | SenderTemplate, 1 | 7)
            | (MessageIdAck, 1 | 2) => Shape::exactly(self, 12),
            (RsvpHop | ErrorSpec, 3) | (MessageIdList, 1..=5) => Shape::at_least(self, 12),
            (TimeValues | Style | ResvConfirm | Label, 1) | (LabelRequest, 1 | 4) => Shape::exactly(self, 8),
            (Flowspec | SenderTspec, 4) => Shape::exactly(self, 20),
            (Label, 2) | (SessionAttribute, 7) => Shape::at_least(self, 8),
            (SessionAttribute, 1) => Shape::at_least(self, 20),
            // Faults inside these have error codes of their own, so their readers find them.
            (Flowspec | SenderTspec | Adspec, 2) | (ExplicitRoute | RecordRoute, 1) => Shape::at_least(self, 4),
            // Opaque here. RFC 3473, 2.5: errors in a suggested label are ignored.
            (Null | Integrity | Scope | PolicyData | Hello | SuggestedLabel, _) => Shape::at_least(self, 4),
            _ => return None,
        })
    }
}
