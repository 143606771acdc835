//! The one walk over a message's objects, which checks their lengths and notes where each lies.

use strum::{EnumCount, VariantArray};

use crate::class::Shape;
use crate::{Class, ErrorCode, Header, Malformed, MessageId, MessageType, Object, Objects, PrivateKind};

/// Where an object lies among others.
#[derive(Clone, Copy, Debug)]
#[repr(align(4))]
pub struct Span {
    pub(crate) offset: u16,
    pub(crate) length: u16,
}

impl Span {
    pub const EMPTY: Self = Self { offset: 0, length: 0 };

    /// # Panics
    ///
    /// If `objects` are not those that the span was found in, and are too short.
    #[inline(always)]
    pub fn of(self, objects: &[u8]) -> &[u8] {
        &objects[self.offset.into()..usize::from(self.offset) + usize::from(self.length)]
    }
}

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

#[inline]
const fn required(kind: MessageType) -> u32 {
    use Class::*;
    match kind {
        MessageType::Path => const { bits(&[Session, RsvpHop, TimeValues, SenderTemplate, SenderTspec]) },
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

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// Where the first object of each class lies.
    pub(crate) spans: [Span; Class::COUNT],
    pub(crate) present: u32,
    pub(crate) repeated: u32,
    /// Where the objects that concern only this one transmission end.
    pub(crate) state_start: u16,
    /// Where the last MESSAGE_ID_ACK ends.
    pub(crate) acks_end: u16,
    /// This span covers every object that may be passed on. Other objects may lie between those objects.
    pub(crate) opaque: Span,
    pub(crate) has_unknown: bool,
    pub(crate) has_optional_private: bool,
    /// A DEFERRAL in a Path does not count as unknown.
    pub(crate) has_deferral: bool,
    pub(crate) rejection: Option<ErrorCode>,
}

impl Layout {
    pub(crate) const EMPTY: Self = Self {
        spans: [Span::EMPTY; _],
        present: 0,
        repeated: 0,
        state_start: 0,
        acks_end: 0,
        opaque: Span::EMPTY,
        has_unknown: false,
        has_optional_private: false,
        has_deferral: false,
        rejection: None,
    };

    /// Objects may come in any order, but nearly always come in the one that the RFCs recommend.
    /// So that is tried first, in straight code, and a loop takes whatever is left.
    #[inline(always)]
    pub(crate) fn walk(&mut self, kind: MessageType, objects: &[u8]) -> Result<(), Malformed> {
        use Class::*;
        let mut offset = 0;
        if objects.get(2) != Some(&Session.number()) {
            // Narrowed, so that the compiler knows that the sums below cannot overflow.
            offset = usize::from(self.walk_transmission(objects)?);
        }
        let mut present = self.present;
        macro_rules! expect {
            ($($class:ident),*) => {$(
                if let Some(length) = length_if($class, objects, offset) {
                    self.spans[$class as usize] = Span { offset: offset as u16, length: length as u16 };
                    present |= $class.bit();
                    offset += length;
                }
            )*};
        }
        macro_rules! expect_or_pass_opaque {
            ($class:ident) => {
                expect!($class);
                if present & $class.bit() == 0 {
                    offset = usize::from(self.pass_opaque(kind, objects, offset));
                    expect!($class);
                }
            };
        }
        expect!(Session, RsvpHop, TimeValues);
        if matches!(kind, MessageType::Resv | MessageType::ResvTear) {
            expect!(Style, Flowspec, FilterSpec, Label, RecordRoute);
        } else {
            expect!(ExplicitRoute, LabelRequest);
            // Routers put their own objects, and FAST_REROUTE, on either side of the SESSION_ATTRIBUTE.
            expect_or_pass_opaque!(SessionAttribute);
            expect_or_pass_opaque!(SenderTemplate);
            expect!(SenderTspec, Adspec);
            if offset < objects.len() {
                expect!(RecordRoute, SuggestedLabel);
            }
        }
        self.present = present;
        if offset == objects.len() && required(kind) & !present == 0 && self.repeated & AT_MOST_ONE == 0 {
            return Ok(());
        }
        self.walk_rest(kind, objects, offset)
    }

    /// Walks from `offset` over well-formed objects of unknown classes that RFC 2205, 3.10 has a node ignore or pass on.
    /// Returns where those objects end.
    #[inline(never)]
    fn pass_opaque(&mut self, kind: MessageType, objects: &[u8], mut offset: usize) -> u16 {
        let is_opaque = |object: &Object<'_>| object.class_number() >= 0b1000_0000 && object.class().is_none();
        while let Some(object) = objects.get(offset..).and_then(Object::first).filter(is_opaque) {
            self.note_unknown_class(object, offset);
            offset += object.bytes().len();
        }
        self.has_unknown |= self.has_deferral && kind != MessageType::Path;
        // The offset saturates, so that `walk_rest` still finds an object that runs past the end of the message.
        offset.min(u16::MAX.into()) as u16
    }

    /// Returns where the objects end that concern only this transmission.
    #[inline(never)]
    fn walk_transmission(&mut self, objects: &[u8]) -> Result<u16, Malformed> {
        let mut offset = 0;
        // Usually there are some acknowledgements, then a MESSAGE_ID, and then the SESSION.
        let (usual, _) = objects.as_chunks::<{ MessageId::LENGTH }>();
        let acks = usual.iter().take_while(|object| matches!(object, [0, 12, 24, 1 | 2, ..])).count();
        if acks > 0 {
            offset = acks * MessageId::LENGTH;
            self.record(Class::MessageIdAck, 0, MessageId::LENGTH);
            self.repeated |= if acks > 1 { Class::MessageIdAck.bit() } else { 0 };
            self.acks_end = offset as u16;
        }
        if let Some([0, 12, 23, 1, ..]) = usual.get(acks) {
            self.record(Class::MessageId, offset, MessageId::LENGTH);
            offset += MessageId::LENGTH;
        }
        while objects
            .get(offset + 2)
            .and_then(|&number| Class::from_number(number))
            .is_some_and(|class| class.bit() & PER_TRANSMISSION != 0)
        {
            offset += self.note(objects, offset)?;
        }
        self.state_start = offset as u16;
        Ok(self.state_start)
    }

    #[cold]
    fn walk_rest(&mut self, kind: MessageType, objects: &[u8], mut offset: usize) -> Result<(), Malformed> {
        if offset > objects.len() {
            let sound = Objects::new(objects).map(|object| object.bytes().len()).sum();
            return Err(bad_length(objects, sound));
        }
        while offset < objects.len() {
            offset += self.note(objects, offset)?;
        }
        self.has_unknown |= self.has_deferral && kind != MessageType::Path;
        let first = |mask: u32| Class::VARIANTS[mask.trailing_zeros() as usize];
        match (required(kind) & !self.present, self.repeated & AT_MOST_ONE) {
            (missing @ 1.., _) => Err(Malformed::Missing(first(missing))),
            // A Notify may speak of several sessions.
            (_, repeated @ 1..) if kind != MessageType::Notify => Err(Malformed::Repeated(first(repeated))),
            _ => Ok(()),
        }
    }

    /// Returns the length of the object at `offset`.
    #[inline(always)]
    fn note(&mut self, objects: &[u8], offset: usize) -> Result<usize, Malformed> {
        let object = Object::first(&objects[offset..]).ok_or_else(|| bad_length(objects, offset))?;
        let length = object.bytes().len();
        let Some(class) = object.class() else {
            self.note_unknown_class(object, offset);
            return Ok(length);
        };
        match class.shape(object.c_type()) {
            None => self.note_unknown_c_type(class, object),
            Some(shape) if shape.fits(length) => {}
            Some(_) => return Err(bad_length(objects, offset)),
        }
        if class == Class::PolicyData {
            self.note_opaque(offset, length);
        }
        self.record(class, offset, length);
        Ok(length)
    }

    #[inline(always)]
    fn record(&mut self, class: Class, offset: usize, length: usize) {
        if self.present & class.bit() == 0 {
            self.spans[class as usize] = Span { offset: offset as u16, length: length as u16 };
        }
        if class == Class::MessageIdAck {
            self.acks_end = (offset + length) as u16;
        }
        self.repeated |= self.present & class.bit();
        self.present |= class.bit();
    }

    #[inline(always)]
    fn note_opaque(&mut self, offset: usize, length: usize) {
        let start = if self.opaque.length == 0 { offset as u16 } else { self.opaque.offset };
        self.opaque = Span { offset: start, length: (offset + length) as u16 - start };
    }

    #[inline]
    fn note_unknown_class(&mut self, object: Object<'_>, offset: usize) {
        self.note_opaque(offset, object.bytes().len());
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

/// The length that the object at `offset` claims, if it is of `class` and that length suits its C-Type.
#[inline(always)]
fn length_if(class: Class, objects: &[u8], offset: usize) -> Option<usize> {
    let &[high, low, number, c_type] = objects.get(offset..offset + 4)?.first_chunk()?;
    let length = u16::from_be_bytes([high, low]).into();
    if number != class.number() {
        std::hint::cold_path();
        return None;
    }
    match class.shape(c_type)? {
        // A constant, so the next object can be read without waiting for this one.
        Shape::Exactly(exact) => (length == exact).then_some(exact),
        shape => shape.fits(length).then_some(length),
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
