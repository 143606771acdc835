use crate::object::OBJECT_HEADER;
use crate::{Class, Object, Writer};

/// SESSION_ATTRIBUTE, with or without resource affinities (RFC 3209, 4.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionAttribute<'a> {
    pub setup_priority: u8,
    pub holding_priority: u8,
    pub flags: u8,
    /// Whatever the sender chose: not necessarily text.
    pub name: &'a [u8],
}

impl<'a> SessionAttribute<'a> {
    pub const LOCAL_PROTECTION: u8 = 0x01;
    pub const LABEL_RECORDING: u8 = 0x02;
    pub const SE_STYLE: u8 = 0x04;
    /// RFC 4090, 4.3.
    pub const BANDWIDTH_PROTECTION: u8 = 0x08;
    pub const NODE_PROTECTION: u8 = 0x10;
    /// RFC 5712, 4.1.
    pub const SOFT_PREEMPTION: u8 = 0x40;

    #[inline(always)]
    pub fn parse(object: Object<'a>) -> Option<Self> {
        let fields = match object.c_type() {
            7 => object.body(),
            1 => object.body().get(12..)?,
            _ => return None,
        };
        let (&[setup_priority, holding_priority, flags, length], name) = fields.split_first_chunk()?;
        Some(Self { setup_priority, holding_priority, flags, name: name.get(..length.into()).unwrap_or(name) })
    }

    /// The holding priority and the flags of an object that [`Self::parse`] accepts, without the rest.
    #[inline(always)]
    pub fn holding_and_flags_of(object: Object<'_>) -> [u8; 2] {
        let at = Self::offset_of_flags(object) - 1;
        object.bytes().get(at..at + 2).map_or([0, 0], |fields| [fields[0], fields[1]])
    }

    #[inline(always)]
    pub(crate) fn offset_of_flags(object: Object<'_>) -> usize {
        OBJECT_HEADER + if object.c_type() == 1 { 14 } else { 2 }
    }

    /// A name is cut at 255 bytes.
    pub fn emit(&self, out: &mut Writer<'_>) {
        self.emit_with(Affinities::default(), out);
    }

    /// The object has C-Type 1 only if one of the affinities is set.
    pub fn emit_with(&self, affinities: Affinities, out: &mut Writer<'_>) {
        let name = &self.name[..self.name.len().min(u8::MAX.into())];
        let padded = name.len().next_multiple_of(4).max(4);
        if affinities == Affinities::default() {
            out.object_header(Class::SessionAttribute, 7, 4 + padded);
        } else {
            out.object_header(Class::SessionAttribute, 1, 16 + padded);
            out.words([affinities.exclude_any, affinities.include_any, affinities.include_all]);
        }
        out.bytes(&[self.setup_priority, self.holding_priority, self.flags, name.len() as u8]);
        out.bytes(name);
        out.bytes(&[0; 4][..padded - name.len()]);
    }
}

/// The resource affinities of a SESSION_ATTRIBUTE (RFC 3209, 4.7.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub struct Affinities {
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
}

impl Affinities {
    #[inline(always)]
    pub fn parse(attribute: Object<'_>) -> Option<Self> {
        if attribute.c_type() != 1 {
            return None;
        }
        let [exclude_any, include_any, include_all] = attribute.words()?;
        Some(Self { exclude_any, include_any, include_all })
    }

    pub fn accept(self, groups: u32) -> bool {
        groups & self.exclude_any == 0
            && (self.include_any == 0 || groups & self.include_any != 0)
            && groups & self.include_all == self.include_all
    }
}
