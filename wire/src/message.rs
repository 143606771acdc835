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
    offsets: [u16; Class::COUNT],
    /// Where the objects that concern only this one transmission end.
    state_start: u16,
    has_unknown: bool,
    rejection: Option<ErrorCode>,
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
    #[inline]
    pub fn parse(header: Header<'a>) -> Result<Self, Malformed> {
        header.verify_checksum()?;
        Self::from_objects(header.kind(), header.body())
    }

    /// The same for objects without a common header, such as stored [`Self::state`].
    #[inline]
    pub fn from_objects(kind: MessageType, objects: &'a [u8]) -> Result<Self, Malformed> {
        let mut message = Self {
            objects,
            kind,
            present: 0,
            repeated: 0,
            offsets: [0; Class::COUNT],
            state_start: 0,
            has_unknown: false,
            rejection: None,
        };
        let mut offset = 0;
        while offset < objects.len() {
            let object = Object::first(&objects[offset..]).ok_or_else(|| bad_length(objects, offset))?;
            let end = offset + object.bytes().len();
            match object.class() {
                Some(class) => {
                    match class.shape(object.c_type(), object.bytes().len()) {
                        Shape::Known => {}
                        Shape::UnknownCType => message.note_unknown_c_type(class, object),
                        Shape::WrongLength => return Err(bad_length(objects, offset)),
                    }
                    if message.has(class) {
                        message.repeated |= class.bit();
                    } else {
                        message.present |= class.bit();
                        message.offsets[class as usize] = offset as u16;
                    }
                    if message.present & !PER_TRANSMISSION == 0 && !message.has_unknown {
                        message.state_start = end as u16;
                    }
                }
                None => message.note_unknown_class(object),
            }
            offset = end;
        }
        let first = |mask: u32| Class::VARIANTS[mask.trailing_zeros() as usize];
        let missing = required(kind) & !message.present;
        if missing != 0 {
            return Err(Malformed::Missing(first(missing)));
        }
        // A Notify may speak of several sessions.
        if message.repeated & AT_MOST_ONE != 0 && kind != MessageType::Notify {
            return Err(Malformed::Repeated(first(message.repeated & AT_MOST_ONE)));
        }
        Ok(message)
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
    #[inline]
    pub fn object(&self, class: Class) -> Option<Object<'a>> {
        if !self.has(class) {
            return None;
        }
        Object::first(self.objects.get(self.offsets[class as usize].into()..)?)
    }

    /// The bytes of the first object of a class; none if there is no such object.
    #[inline]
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

    /// Where in [`Self::state`] the first object of a class starts.
    #[inline]
    pub fn state_offset(&self, class: Class) -> Option<u16> {
        self.offsets[class as usize].checked_sub(self.state_start).filter(|_| self.has(class))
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
        let [milliseconds] = self.object(Class::TimeValues)?.words()?;
        Some(Duration::from_millis(milliseconds.into()))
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
