//! The straight walk over a Path, a Resv, a PathTear or an Ack whose objects come in the order that the RFCs recommend.
//!
//! Nearly every message is like that. Where this walk is inlined, the compiler knows the C-Type and the length of most
//! objects, and which classes are absent, and removes those checks from all the code that follows. Any other message
//! gets the plain walk of `layout.rs`, which finds the same layout wherever both succeed.

use std::hint::cold_path;

use strum::VariantArray;

use crate::class::Shape;
use crate::layout::Layout;
use crate::object::{ADMIN_STATUS, NOTIFY_REQUEST, OBJECT_HEADER, object_header};
use crate::runs::Runs;
use crate::{Class, MessageId, MessageType, Object, PrivateKind};

/// Which forms of the objects a walk expects.
#[derive(Clone, Copy, Debug, PartialEq, VariantArray)]
pub enum Dialect {
    /// The tunnels of RFC 3209.
    Mpls,
    /// Tunnels with a delay bound, whose traffic has an RSpec, and whose Resv may have an ADSPEC.
    Bounded,
    /// Circuits, with the IF_ID hops and the generalized labels of RFC 3473.
    Gmpls,
}

/// The bytes that the walk has yet to pass, and what it has found so far.
struct Walk<'a> {
    rest: &'a [u8],
    layout: Layout<'a>,
}

/// `None` unless the message is sound and in the usual order. Only a Path has runs.
#[inline(always)]
pub(crate) fn walk(kind: MessageType, dialect: Dialect, objects: &[u8]) -> Option<(Layout<'_>, Option<Runs<'_>>)> {
    let mut walk = Walk { rest: objects, layout: Layout::EMPTY };
    walk.identifiers();
    if kind == MessageType::Ack {
        return (walk.rest.is_empty() && !walk.layout.acks.is_empty()).then_some((walk.layout, None));
    }
    walk.require(least_length(kind, dialect))?;
    walk.take(Class::Session, 7)?;
    match dialect {
        Dialect::Mpls | Dialect::Bounded => walk.take(Class::RsvpHop, 1),
        Dialect::Gmpls => walk.take_of_length(Class::RsvpHop, 3, 24),
    }?;
    let mut runs = None;
    match kind {
        MessageType::Path => runs = Some(walk.path(dialect)?),
        MessageType::Resv => walk.resv(dialect)?,
        MessageType::PathTear => walk.sender_descriptor(dialect)?,
        _ => return None,
    }
    walk.rest.is_empty().then_some((walk.layout, runs))
}

/// The length of the objects from the SESSION on that every usual message has.
#[inline(always)]
fn least_length(kind: MessageType, dialect: Dialect) -> usize {
    let (session, time_values, sender, style, label) = (16, 8, 12, 8, 8);
    let (hop, traffic) = if dialect != Dialect::Gmpls { (12, 36) } else { (24, 20) };
    match kind {
        MessageType::Resv => session + hop + time_values + style + traffic + sender + label,
        _ => session + hop + sender + traffic,
    }
}

/// RFC 3473, 10.1 puts the opaque objects of these classes between the SESSION_ATTRIBUTE and the sender descriptor.
#[inline(always)]
fn is_ordered(class_number: u8) -> bool {
    matches!(class_number, NOTIFY_REQUEST | ADMIN_STATUS)
}

impl<'a> Walk<'a> {
    /// One check of the length here spares the checks of the objects that follow.
    #[inline(always)]
    fn require(&self, length: usize) -> Option<()> {
        (self.rest.len() >= length).then_some(())
    }

    #[inline(always)]
    fn identifiers(&mut self) {
        let all = self.rest;
        if !self.is_at(Class::Session) {
            while let Some((&[a, b, c, d, ..], rest)) = self.rest.split_first_chunk::<{ MessageId::LENGTH }>()
                && u32::from_be_bytes([a, b, c, d]).wrapping_sub(object_header(Class::MessageIdAck, 1, 8)) <= 1
            {
                self.rest = rest;
            }
            self.layout.acks = self.passed_since(all);
            if self.layout.acks.len() > MessageId::LENGTH {
                self.layout.repeated |= Class::MessageIdAck.bit();
            }
            self.take(Class::MessageId, 1);
        }
        self.layout.state = self.rest;
    }

    #[inline(always)]
    fn path(&mut self, dialect: Dialect) -> Option<Runs<'a>> {
        self.take(Class::TimeValues, 1)?;
        let start = self.rest;
        self.take_if_there(Class::ExplicitRoute, 1)?;
        self.take(Class::LabelRequest, if dialect != Dialect::Gmpls { 1 } else { 4 })?;
        // Routers put their own objects, and FAST_REROUTE, on either side of the SESSION_ATTRIBUTE or at the very end.
        if !self.take_if_there(Class::SessionAttribute, 7)? && !self.is_at(Class::SenderTemplate) {
            self.pass_opaque(is_ordered);
            if !self.take_if_there(Class::SessionAttribute, 7)? {
                self.take_if_there(Class::SessionAttribute, 1)?;
            }
        }
        if !self.is_at(Class::SenderTemplate) {
            self.take(Class::ClassType, 1);
            self.pass_opaque(|_| false);
        }
        self.sender_descriptor(dialect)?;
        let main = self.passed_since(start);
        let mut trailing = &self.rest[..0];
        if !self.rest.is_empty() {
            self.take_if_there(Class::RecordRoute, 1)?;
            let start = self.rest;
            self.pass_opaque(is_ordered);
            trailing = self.passed_since(start);
            if dialect == Dialect::Gmpls {
                self.take_if_there(Class::SuggestedLabel, 2)?;
            }
        }
        Some(Runs { main, trailing })
    }

    #[inline(always)]
    fn sender_descriptor(&mut self, dialect: Dialect) -> Option<()> {
        // A sender goes on as it came, so one whose reserved bits are set must be written anew.
        self.require(if dialect != Dialect::Gmpls { 48 } else { 32 })?;
        if self.rest[8..10] != [0; 2] {
            return None;
        }
        self.take(Class::SenderTemplate, 7)?;
        self.traffic(Class::SenderTspec, dialect)?;
        if dialect != Dialect::Gmpls {
            self.take_if_there(Class::Adspec, 2)?;
        }
        Some(())
    }

    #[inline(always)]
    fn resv(&mut self, dialect: Dialect) -> Option<()> {
        self.take(Class::TimeValues, 1)?;
        if dialect == Dialect::Bounded {
            self.take_if_there(Class::Adspec, 2)?;
        }
        self.take(Class::Style, 1)?;
        self.traffic(Class::Flowspec, dialect)?;
        self.take(Class::FilterSpec, 7)?;
        self.take_of_length(Class::Label, if dialect != Dialect::Gmpls { 1 } else { 2 }, 8)?;
        self.take_if_there(Class::RecordRoute, 1)?;
        Some(())
    }

    #[inline(always)]
    fn traffic(&mut self, class: Class, dialect: Dialect) -> Option<()> {
        match dialect {
            Dialect::Mpls => self.take_of_length(class, 2, 36),
            Dialect::Bounded => self.take_of_length(class, 2, 48),
            Dialect::Gmpls => self.take(class, 4),
        }
    }

    #[inline(always)]
    fn is_at(&self, class: Class) -> bool {
        matches!(self.rest, &[_, _, number, _, ..] if number == class.number())
    }

    /// Passes the objects of the unknown classes that RFC 2205, 3.10 has a node pass on, except for private ones and
    /// those that are out of place here.
    #[inline(always)]
    fn pass_opaque(&mut self, is_out_of_place: impl Fn(u8) -> bool) {
        while let Some(&[_, _, number @ (0b1100_0000..), _]) = self.rest.first_chunk()
            && number != PrivateKind::OPTIONAL
            && !is_out_of_place(number)
            && Class::from_number(number).is_none()
            && let Some(object) = Object::first(self.rest)
        {
            self.rest = &self.rest[object.bytes().len()..];
            self.layout.has_unknown = true;
        }
    }

    /// Takes the next object, which must have this class and C-Type. The two must imply its length.
    #[inline(always)]
    fn take(&mut self, class: Class, c_type: u8) -> Option<()> {
        let Shape::Exactly(length) = class.shape(c_type)? else { return None };
        self.take_of_length(class, c_type, length)
    }

    /// Takes the next object if it has this class and C-Type, and tells whether it did. `None` for a wrong length.
    #[inline(always)]
    fn take_if_there(&mut self, class: Class, c_type: u8) -> Option<bool> {
        let Shape::AtLeast(least) = class.shape(c_type)? else { return None };
        let Some(&header) = self.rest.first_chunk() else { return Some(false) };
        // One comparison checks the class, the C-Type, and that the length is a multiple of four.
        if u32::from_be_bytes(header) & 0x0003_ffff != object_header(class, c_type, 0) & 0xffff {
            return Some(false);
        }
        let length = u32::from_be_bytes(header) as usize >> 16;
        if length < least {
            cold_path();
            return None;
        }
        self.advance(class, c_type, length).map(|()| true)
    }

    #[inline(always)]
    fn take_of_length(&mut self, class: Class, c_type: u8, length: usize) -> Option<()> {
        if self.rest.get(..length)?[..OBJECT_HEADER]
            != object_header(class, c_type, length - OBJECT_HEADER).to_be_bytes()
        {
            return None;
        }
        self.advance(class, c_type, length)
    }

    #[inline(always)]
    fn advance(&mut self, class: Class, c_type: u8, length: usize) -> Option<()> {
        let Some((object, rest)) = self.rest.split_at_checked(length) else {
            cold_path();
            return None;
        };
        self.layout.record(class, Object::of_c_type(object, c_type));
        self.rest = rest;
        Some(())
    }

    /// The bytes that the walk has passed since `earlier` was all that it had left.
    #[inline(always)]
    fn passed_since(&self, earlier: &'a [u8]) -> &'a [u8] {
        &earlier[..earlier.len() - self.rest.len()]
    }
}
