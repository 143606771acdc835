use std::time::Duration;

use strum::{EnumCount, VariantArray};

use crate::class::Shape;
use crate::descriptor::FlowDescriptors;
use crate::{
    Class, ErrorCode, ErrorSpec, FlowDescriptor, Header, Hop, LabelRequest, Malformed, MessageId, MessageType, Object,
    Objects, Sender, Session, SessionAttribute,
};

/// A message after one walk over its objects: where the first of each class lies.
#[derive(Clone, Debug)]
pub struct Message<'a> {
    objects: &'a [u8],
    kind: MessageType,
    present: u32,
    repeated: u32,
    /// Empty for a class that is absent.
    spans: [Span; Class::COUNT],
    /// Where the objects that concern only this one transmission end.
    state_start: u16,
    has_unknown: bool,
    rejection: Option<ErrorCode>,
}

/// Where an object lies among others.
#[derive(Clone, Copy, Debug)]
#[repr(align(4))]
pub struct Span {
    offset: u16,
    length: u16,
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
        MessageType::Srefresh => MessageIdList.bit(),
        MessageType::ResvTearConf | MessageType::Bundle | MessageType::Hello | MessageType::Notify => 0,
    }
}

impl<'a> Message<'a> {
    /// Checks the checksum, the length of every object, and that the required ones are there.
    #[inline(always)]
    pub fn parse(header: Header<'a>) -> Result<Self, Malformed> {
        header.verify_checksum()?;
        Self::from_objects(header.kind(), header.body())
    }

    /// The same for objects without a common header, such as stored [`Self::state`].
    #[inline(always)]
    pub fn from_objects(kind: MessageType, objects: &'a [u8]) -> Result<Self, Malformed> {
        let spans = [Span::EMPTY; _];
        let mut message =
            Self { objects, kind, present: 0, repeated: 0, spans, state_start: 0, has_unknown: false, rejection: None };
        message.walk()?;
        Ok(message)
    }

    #[inline(always)]
    fn walk(&mut self) -> Result<(), Malformed> {
        // With a bit that no class has, one test finds both a repeated class and an unusual shape.
        const SENTINEL: u32 = 1 << 31;
        let objects = self.objects;
        let (mut offset, mut present) = (0, SENTINEL);
        while offset + 4 <= objects.len() {
            let header = u32::from_le_bytes([0, 1, 2, 3].map(|byte| objects[offset + byte]));
            let (length, shape) = ((header as u16).swap_bytes(), Shape::usual((header >> 16) as u16));
            if shape.fits(length) && present & shape.bit == 0 {
                present |= shape.bit;
                self.spans[shape.class as usize] = Span { offset: offset as u16, length };
            } else {
                present = self.note_unusual(offset, present)?;
            }
            offset += usize::from(length);
        }
        self.present = present;
        if offset != objects.len() || required(self.kind) & !present != 0 || self.repeated & AT_MOST_ONE != 0 {
            self.find_fault()?;
        }
        if present & PER_TRANSMISSION != 0 {
            let concerns_one_hop =
                |object: &Object<'_>| object.class().is_some_and(|class| class.bit() & PER_TRANSMISSION != 0);
            self.state_start =
                self.objects().take_while(concerns_one_hop).map(|object| object.bytes().len() as u16).sum();
        }
        Ok(())
    }

    #[cold]
    fn find_fault(&self) -> Result<(), Malformed> {
        let sound = self.objects().map(|object| object.bytes().len()).sum();
        let first = |mask: u32| Class::VARIANTS[mask.trailing_zeros() as usize];
        match (required(self.kind) & !self.present, self.repeated & AT_MOST_ONE) {
            _ if sound != self.objects.len() => Err(bad_length(self.objects, sound)),
            (missing @ 1.., _) => Err(Malformed::Missing(first(missing))),
            // A Notify may speak of several sessions.
            (_, repeated @ 1..) if self.kind != MessageType::Notify => Err(Malformed::Repeated(first(repeated))),
            _ => Ok(()),
        }
    }

    /// Returns the classes present with the object at `offset`.
    #[cold]
    fn note_unusual(&mut self, offset: usize, present: u32) -> Result<u32, Malformed> {
        let object = Object::first(&self.objects[offset..]).ok_or_else(|| bad_length(self.objects, offset))?;
        match object.class().map(|class| (class, class.shape(object.c_type()))) {
            None => self.note_unknown_class(object),
            Some((class, None)) => self.note_unknown_c_type(class, object),
            Some((_, Some(shape))) if shape.fits(object.bytes().len() as u16) => {}
            Some(_) => return Err(bad_length(self.objects, offset)),
        }
        let Some(class) = object.class() else { return Ok(present) };
        if present & class.bit() == 0 {
            self.spans[class as usize] = Span { offset: offset as u16, length: object.bytes().len() as u16 };
        } else {
            self.repeated |= class.bit();
        }
        Ok(present | class.bit())
    }

    #[cold]
    fn note_unknown_class(&mut self, object: Object<'_>) {
        self.has_unknown = true;
        if object.class_number() < 0b1000_0000 {
            self.rejection.get_or_insert(ErrorCode::unknown_class(object));
        }
    }

    #[cold]
    fn note_unknown_c_type(&mut self, class: Class, object: Object<'_>) {
        self.has_unknown = true;
        // RFC 3209, 4.7.4: every router forwards a SESSION_ATTRIBUTE, understood or not.
        if class != Class::SessionAttribute {
            self.rejection.get_or_insert(ErrorCode::unknown_c_type(object));
        }
    }

    #[inline]
    pub fn kind(&self) -> MessageType {
        self.kind
    }

    #[inline]
    pub fn has(&self, class: Class) -> bool {
        self.present & class.bit() != 0
    }

    #[inline]
    pub fn has_several(&self, class: Class) -> bool {
        self.repeated & class.bit() != 0
    }

    /// Whether some class or C-Type is unknown.
    #[inline]
    pub fn has_unknown(&self) -> bool {
        self.has_unknown
    }

    /// The error with which RFC 2205, 3.10 has the whole message rejected.
    #[inline]
    pub fn rejection(&self) -> Option<ErrorCode> {
        self.rejection
    }

    /// The first object of a class.
    #[inline(always)]
    pub fn object(&self, class: Class) -> Option<Object<'a>> {
        let span = self.spans[class as usize];
        if span.length < 4 { None } else { Object::from_checked(span.of(self.objects)) }
    }

    /// The bytes of the first object of a class; none if there is no such object.
    #[inline(always)]
    pub fn raw(&self, class: Class) -> &'a [u8] {
        self.object(class).map_or(&[], Object::bytes)
    }

    #[inline]
    pub fn objects(&self) -> Objects<'a> {
        Objects::new(self.objects)
    }

    /// The objects that a refresh repeats byte for byte.
    #[inline]
    pub fn state(&self) -> &'a [u8] {
        &self.objects[self.state_start.into()..]
    }

    /// Where in [`Self::state`] the first object of a class lies. Empty if it is not there.
    #[inline(always)]
    pub fn state_span(&self, class: Class) -> Span {
        let span = self.spans[class as usize];
        span.offset.checked_sub(self.state_start).map_or(Span::EMPTY, |offset| Span { offset, ..span })
    }

    /// The objects to pass on unexamined.
    #[inline]
    pub fn passed_on(&self) -> impl Iterator<Item = Object<'a>> + Clone + use<'a> {
        let any = self.has_unknown || self.has(Class::PolicyData);
        Objects::new(if any { self.objects } else { &[] }).filter(|object| object.is_passed_on())
    }

    #[inline]
    pub fn session(&self) -> Option<Session> {
        Session::parse(self.object(Class::Session)?)
    }

    #[inline]
    pub fn sender(&self) -> Option<Sender> {
        Sender::parse(self.object(Class::SenderTemplate)?)
    }

    #[inline]
    pub fn hop(&self) -> Option<Hop<'a>> {
        Hop::parse(self.object(Class::RsvpHop)?)
    }

    #[inline]
    pub fn refresh_period(&self) -> Option<Duration> {
        self.refresh_milliseconds().map(|milliseconds| Duration::from_millis(milliseconds.into()))
    }

    #[inline]
    pub fn refresh_milliseconds(&self) -> Option<u32> {
        self.object(Class::TimeValues)?.words().map(|[milliseconds]| milliseconds)
    }

    #[inline]
    pub fn label_request(&self) -> Option<LabelRequest> {
        LabelRequest::parse(self.object(Class::LabelRequest)?)
    }

    #[inline]
    pub fn attribute(&self) -> Option<SessionAttribute<'a>> {
        SessionAttribute::parse(self.object(Class::SessionAttribute)?)
    }

    pub fn error(&self) -> Option<ErrorSpec> {
        ErrorSpec::parse(self.object(Class::ErrorSpec)?)
    }

    #[inline]
    pub fn message_id(&self) -> Option<MessageId> {
        MessageId::parse(self.object(Class::MessageId)?)
    }

    /// The messages that this one acknowledges.
    #[inline]
    pub fn acknowledgements(&self) -> impl Iterator<Item = MessageId> + use<'a> {
        Objects::new(if self.has(Class::MessageIdAck) { self.objects } else { &[] })
            .filter(|object| object.class_number() == Class::MessageIdAck.number() && object.c_type() == 1)
            .filter_map(MessageId::parse)
    }

    /// One entry for each FILTER_SPEC.
    pub fn flow_descriptors(&self) -> impl Iterator<Item = FlowDescriptor<'a>> + use<'a> {
        let lone = self.lone_flow_descriptor();
        let listed = Objects::new(if lone.is_some() { &[] } else { self.objects });
        lone.into_iter().chain(FlowDescriptors::new(listed))
    }

    /// The flow descriptor of a message with exactly one, whatever the order of its objects.
    #[inline]
    pub fn lone_flow_descriptor(&self) -> Option<FlowDescriptor<'a>> {
        if self.has_several(Class::FilterSpec) {
            return None;
        }
        Some(FlowDescriptor {
            filter: self.object(Class::FilterSpec)?,
            flowspec: self.object(Class::Flowspec),
            label: self.object(Class::Label),
            recorded_route: self.object(Class::RecordRoute),
        })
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
