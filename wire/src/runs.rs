//! The runs of a Path's own bytes in which it goes on to the next hop.

use crate::{Class, Message, Object, Writer};

/// The objects of a Path that go on as they came, apart from the start of the explicit route and some of the ADSPEC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Runs<'a> {
    /// From the EXPLICIT_ROUTE to the end of the SENDER_TSPEC, or of the ADSPEC that follows it.
    pub main: &'a [u8],
    /// The opaque objects that follow the RECORD_ROUTE.
    pub trailing: &'a [u8],
}

impl<'a> Runs<'a> {
    /// Puts the objects of a Path that has no runs of its own in order, in `room`. An opaque object goes on only if it
    /// `is_kept`.
    #[cold]
    pub fn gather(path: &Message<'_>, is_kept: impl Fn(&Object<'_>) -> bool, room: &'a mut Vec<u8>) -> Self {
        room.resize(path.objects().map(|object| object.bytes().len()).sum(), 0);
        let mut out = Writer::new(room);
        for class in [Class::ExplicitRoute, Class::LabelRequest, Class::SessionAttribute, Class::ClassType] {
            out.bytes(path.raw(class));
        }
        path.passed_on().filter(is_kept).for_each(|object| out.bytes(object.bytes()));
        if let Some(sender) = path.sender() {
            sender.emit(Class::SenderTemplate, &mut out);
        }
        out.bytes(path.raw(Class::SenderTspec));
        out.bytes(path.raw(Class::Adspec));
        let length = out.finish().expect("some of a message's objects are no longer than all of them");
        Self { main: &room[..length], trailing: &[] }
    }
}
