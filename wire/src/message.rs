use std::net::Ipv4Addr;
use std::time::Duration;

use crate::descriptor::FlowDescriptors;
use crate::layout::{Layout, Span};
use crate::object::NOTIFY_REQUEST;
use crate::{
    Class, ErrorCode, ErrorSpec, FlowDescriptor, Header, Hop, LabelRequest, Malformed, MessageId, MessageType, Object,
    Objects, PrivateKind, Sender, Session, SessionAttribute,
};

/// A message after one walk over its objects: where the first of each class lies.
#[derive(Clone, Debug)]
pub struct Message<'a> {
    objects: &'a [u8],
    kind: MessageType,
    layout: Layout,
}

impl<'a> Message<'a> {
    /// Checks the checksum, the length of every object, and that the required ones are there.
    #[inline]
    pub fn parse(header: Header<'a>) -> Result<Self, Malformed> {
        Self::parse_with(header, Self::clone)
    }

    /// The same, but lends the message where it was built: it is too large to move for nothing.
    #[inline(always)]
    pub fn parse_with<T>(header: Header<'a>, then: impl FnOnce(&Self) -> T) -> Result<T, Malformed> {
        header.verify_checksum()?;
        let mut message = Self { objects: header.body(), kind: header.kind(), layout: Layout::EMPTY };
        message.layout.walk(message.kind, message.objects)?;
        Ok(then(&message))
    }

    /// For objects without a common header, such as stored [`Self::state`].
    pub fn from_objects(kind: MessageType, objects: &'a [u8]) -> Result<Self, Malformed> {
        let mut layout = Layout::EMPTY;
        layout.walk(kind, objects)?;
        Ok(Self { objects, kind, layout })
    }

    #[inline]
    pub fn kind(&self) -> MessageType {
        self.kind
    }

    #[inline]
    pub fn has(&self, class: Class) -> bool {
        self.layout.present & class.bit() != 0
    }

    #[inline]
    pub fn has_several(&self, class: Class) -> bool {
        self.layout.repeated & class.bit() != 0
    }

    /// Whether some object has no [`Class`], or an unknown C-Type. That includes rsvpx's own private objects, except
    /// for a DEFERRAL in a Path.
    #[inline]
    pub fn has_unknown(&self) -> bool {
        self.layout.has_unknown
    }

    /// Whether some object is of the class that rsvpx uses for private objects which other routers pass on.
    #[inline]
    pub(crate) fn has_optional_private(&self) -> bool {
        self.layout.has_optional_private
    }

    /// The error with which RFC 2205, 3.10 has the whole message rejected.
    #[inline]
    pub fn rejection(&self) -> Option<ErrorCode> {
        self.layout.rejection
    }

    /// The private objects that a node must know.
    pub fn mandatory_private(&self) -> impl Iterator<Item = Object<'a>> + use<'a> {
        self.objects().filter(|object| object.class_number() == PrivateKind::MANDATORY)
    }

    /// The first object of a class.
    #[inline(always)]
    pub fn object(&self, class: Class) -> Option<Object<'a>> {
        let span = self.layout.spans[class as usize];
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
        &self.objects[self.layout.state_start.into()..]
    }

    /// Where in [`Self::state`] the first object of a class lies. Empty if it is not there.
    #[inline(always)]
    pub fn state_span(&self, class: Class) -> Span {
        let span = self.layout.spans[class as usize];
        span.offset.checked_sub(self.layout.state_start).map_or(Span::EMPTY, |offset| Span { offset, ..span })
    }

    /// The objects to pass on unexamined.
    #[inline]
    pub fn passed_on(&self) -> impl Iterator<Item = Object<'a>> + Clone + use<'a> {
        Objects::new(if self.layout.opaque.length == 0 { &[] } else { self.layout.opaque.of(self.objects) })
            .filter(|object| object.is_passed_on())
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

    #[inline(always)]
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

    /// The first object of a class that is only passed on, with C-Type 1.
    pub(crate) fn passed_word(&self, class_number: u8) -> Option<u32> {
        let object = self.passed_on().find(|object| object.class_number() == class_number && object.c_type() == 1)?;
        object.words().map(|[word]| word)
    }

    /// Whom the sender wants told of errors (NOTIFY_REQUEST of RFC 3473, 4.2).
    pub fn notify_node(&self) -> Option<Ipv4Addr> {
        self.passed_word(NOTIFY_REQUEST).map(Ipv4Addr::from_bits)
    }

    /// The identifiers for which the sender has no state (RFC 2961, 5.4).
    #[inline]
    pub fn nacks(&self) -> impl Iterator<Item = MessageId> + use<'a> {
        self.answers(2)
    }

    /// The messages that this one acknowledges.
    #[inline]
    pub fn acknowledgements(&self) -> impl Iterator<Item = MessageId> + use<'a> {
        self.answers(1)
    }

    #[inline]
    fn answers(&self, c_type: u8) -> impl Iterator<Item = MessageId> + use<'a> {
        Objects::new(&self.objects[..self.layout.acks_end.into()])
            .filter(move |object| object.class_number() == Class::MessageIdAck.number() && object.c_type() == c_type)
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
