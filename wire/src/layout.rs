//! Where a message's objects lie, and the plain walk that finds them in any order.

use strum::VariantArray;

use crate::{Class, ErrorCode, Header, Malformed, MessageType, Object, PrivateKind};

const fn bits(classes: &[Class]) -> u32 {
    match classes {
        [] => 0,
        [first, rest @ ..] => first.bit() | bits(rest),
    }
}

const PER_TRANSMISSION: u32 = bits(&[Class::Integrity, Class::MessageId, Class::MessageIdAck]);

const AT_MOST_ONE: u32 = {
    use Class::*;
    bits(&[Session, RsvpHop, TimeValues, ErrorSpec, Style, SenderTemplate, SenderTspec, LabelRequest, MessageId])
};

/// The classes of the messages of a call. A layout has a place for each. An object of a rarer class is searched for.
const FREQUENT: u32 = {
    use Class::*;
    bits(&[MessageId, Session, RsvpHop, TimeValues, RecordRoute, Style, Flowspec, FilterSpec, Label])
        | bits(&[ExplicitRoute, LabelRequest, SessionAttribute, SenderTemplate, SenderTspec, Adspec, SuggestedLabel])
};

const fn required(kind: MessageType) -> u32 {
    use Class::*;
    match kind {
        MessageType::Path | MessageType::RecoveryPath => {
            const { bits(&[Session, RsvpHop, TimeValues, SenderTemplate, SenderTspec]) }
        }
        MessageType::Resv => const { bits(&[Session, RsvpHop, TimeValues, Style, Flowspec]) },
        MessageType::PathErr => const { bits(&[Session, ErrorSpec]) },
        MessageType::ResvErr => const { bits(&[Session, RsvpHop, ErrorSpec, Style]) },
        MessageType::PathTear => const { bits(&[Session, RsvpHop]) },
        MessageType::ResvTear => const { bits(&[Session, RsvpHop, Style]) },
        MessageType::ResvConf => const { bits(&[Session, ErrorSpec, ResvConfirm, Style]) },
        MessageType::Ack => MessageIdAck.bit(),
        MessageType::Challenge | MessageType::Response => Challenge.bit(),
        MessageType::Srefresh => MessageIdList.bit(),
        MessageType::ResvTearConf | MessageType::Bundle | MessageType::Hello | MessageType::Notify => 0,
    }
}

/// The place of a frequent class in [`Layout::first`].
#[inline(always)]
pub(crate) const fn place_of(class: Class) -> Option<usize> {
    const PLACES: [u8; 32] = {
        let (mut places, mut bit) = ([0; _], 0);
        while bit < 32 {
            places[bit] = (FREQUENT & ((1 << bit) - 1)).count_ones() as u8;
            bit += 1;
        }
        places
    };
    if FREQUENT & class.bit() == 0 { None } else { Some(PLACES[class as usize] as usize) }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout<'a> {
    /// The first object of each frequent class, by [`place_of`].
    pub(crate) first: [Option<Object<'a>>; FREQUENT.count_ones() as usize],
    /// A bit for each rarer class that is there.
    pub(crate) rare: u32,
    pub(crate) repeated: u32,
    /// The message's objects up to its last MESSAGE_ID_ACK.
    pub(crate) acks: &'a [u8],
    /// The objects after those that concern only this one transmission.
    pub(crate) state: &'a [u8],
    pub(crate) has_unknown: bool,
    pub(crate) has_optional_private: bool,
    /// A DEFERRAL in a Path does not count as unknown.
    pub(crate) has_deferral: bool,
    pub(crate) rejection: Option<ErrorCode>,
}

impl<'a> Layout<'a> {
    pub(crate) const EMPTY: Self = Self {
        first: [None; _],
        rare: 0,
        repeated: 0,
        acks: &[],
        state: &[],
        has_unknown: false,
        has_optional_private: false,
        has_deferral: false,
        rejection: None,
    };

    /// Checks the length of every object, and that the required ones are there.
    /// The layout must be [`Self::EMPTY`]. It is large, and so is filled in place.
    pub(crate) fn walk(&mut self, kind: MessageType, objects: &'a [u8]) -> Result<(), Malformed> {
        let (layout, mut offset, mut present) = (self, 0, 0);
        while offset < objects.len() {
            let object = Object::first(&objects[offset..]).ok_or_else(|| bad_length(objects, offset))?;
            // An object of an unknown class or C-Type may have any length.
            let shape = object.class().and_then(|class| class.shape(object.c_type()));
            if shape.is_some_and(|shape| !shape.fits(object.bytes().len())) {
                return Err(bad_length(objects, offset));
            }
            if layout.state.is_empty() && object.class().is_none_or(|class| class.bit() & PER_TRANSMISSION == 0) {
                layout.state = &objects[offset..];
            }
            offset += object.bytes().len();
            match object.class() {
                None => layout.note_unknown_class(object),
                Some(class) => {
                    if shape.is_none() {
                        layout.note_unknown_c_type(class, object);
                    }
                    if class == Class::MessageIdAck {
                        layout.acks = &objects[..offset];
                    }
                    if present & class.bit() == 0 {
                        layout.record(class, object);
                    }
                    layout.repeated |= present & class.bit();
                    present |= class.bit();
                }
            }
        }
        layout.has_unknown |= layout.has_deferral && kind != MessageType::Path;
        let first = |mask: u32| Class::VARIANTS[mask.trailing_zeros() as usize];
        match (required(kind) & !present, layout.repeated & AT_MOST_ONE) {
            (missing @ 1.., _) => Err(Malformed::Missing(first(missing))),
            // A Notify may speak of several sessions.
            (_, repeated @ 1..) if kind != MessageType::Notify => Err(Malformed::Repeated(first(repeated))),
            _ => Ok(()),
        }
    }

    /// Notes the first object of a class.
    #[inline(always)]
    pub(crate) fn record(&mut self, class: Class, object: Object<'a>) {
        match place_of(class) {
            Some(place) => self.first[place] = Some(object),
            None if class == Class::MessageIdAck => {}
            None => self.rare |= class.bit(),
        }
    }

    #[inline(always)]
    pub(crate) fn has(&self, class: Class) -> bool {
        match place_of(class) {
            Some(place) => self.first[place].is_some(),
            None if class == Class::MessageIdAck => !self.acks.is_empty(),
            None => self.rare & class.bit() != 0,
        }
    }

    fn note_unknown_class(&mut self, object: Object<'_>) {
        match PrivateKind::of(object) {
            PrivateKind::DEFERRAL => return self.has_deferral = true,
            PrivateKind(..0b1000_0000, _) => self.reject(ErrorCode::unknown_class(object)),
            PrivateKind(PrivateKind::OPTIONAL, _) => self.has_optional_private = true,
            _ => {}
        }
        self.has_unknown = true;
    }

    /// Any other rejection takes precedence over that of a private object, which the switch may know after all.
    fn reject(&mut self, error: ErrorCode) {
        self.rejection = self.rejection.filter(|earlier| !earlier.rejects_private_class()).or(Some(error));
    }

    #[cold]
    fn note_unknown_c_type(&mut self, class: Class, object: Object<'_>) {
        self.has_unknown = true;
        // RFC 3209, 4.7.4: every router forwards a SESSION_ATTRIBUTE, understood or not.
        if class != Class::SessionAttribute {
            self.reject(ErrorCode::unknown_c_type(object));
        }
    }
}

#[cold]
fn bad_length(objects: &[u8], offset: usize) -> Malformed {
    match objects[offset..] {
        [high, low, class, ..] => Malformed::ObjectLength {
            class,
            offset: (offset + Header::LENGTH) as u16,
            length: u16::from_be_bytes([high, low]),
        },
        _ => Malformed::truncated(offset + 4, objects.len()),
    }
}
