use serde::{Deserialize, Serialize};

use crate::{Class, Object, Writer};

/// An MPLS label, or a generalized one that names a time slot or a wavelength.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Label(pub u32);

impl Label {
    pub const EXPLICIT_NULL: Self = Self(0);
    pub const IPV6_EXPLICIT_NULL: Self = Self(2);
    pub const IMPLICIT_NULL: Self = Self(3);
    pub const FIRST_UNRESERVED: Self = Self(16);
    pub const LAST_MPLS: Self = Self((1 << 20) - 1);

    #[inline(always)]
    pub(crate) fn c_type(generalized: bool) -> u8 {
        if generalized { 2 } else { 1 }
    }

    /// The label of a LABEL or SUGGESTED_LABEL object, if it is a single one of the given kind.
    #[inline(always)]
    pub fn parse(object: Object<'_>, generalized: bool) -> Option<Self> {
        let [value] = object.words()?;
        (object.c_type() == Self::c_type(generalized) && object.body().len() == 4).then_some(Self(value))
    }

    #[inline(always)]
    pub fn emit(self, class: Class, generalized: bool, out: &mut Writer<'_>) {
        out.object(class, Self::c_type(generalized), [self.0]);
    }

    /// Whether a downstream router may give this label out (RFC 3032, 2.1).
    #[inline(always)]
    pub fn is_assignable_mpls(self) -> bool {
        matches!(self, Self::EXPLICIT_NULL | Self::IPV6_EXPLICIT_NULL | Self::IMPLICIT_NULL)
            || (Self::FIRST_UNRESERVED..=Self::LAST_MPLS).contains(&self)
    }

    /// RFC 4606, section 3: STS-3 number `s`, and in it STS-1 number `u`.
    #[inline(always)]
    pub const fn sonet(s: u16, u: u8) -> Self {
        Self((s as u32) << 16 | (u as u32) << 12)
    }

    /// S and U. K, L and M mean nothing at these rates, and are ignored as the RFC asks.
    #[inline(always)]
    pub const fn sonet_position(self) -> (u16, u8) {
        ((self.0 >> 16) as u16, (self.0 >> 12 & 0xf) as u8)
    }
}

/// LABEL_REQUEST.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelRequest {
    Mpls { l3pid: u16 },
    Generalized { encoding: u8, switching: u8, payload: u16 },
}

impl LabelRequest {
    pub const L3PID_IPV4: u16 = 0x0800;

    #[inline(always)]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let [word] = object.words()?;
        let [encoding, switching, ..] = word.to_be_bytes();
        match object.c_type() {
            1 => Some(Self::Mpls { l3pid: word as u16 }),
            4 => Some(Self::Generalized { encoding, switching, payload: word as u16 }),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn emit(self, out: &mut Writer<'_>) {
        match self {
            Self::Mpls { l3pid } => out.object(Class::LabelRequest, 1, [l3pid.into()]),
            Self::Generalized { encoding, switching, payload } => {
                let word = u32::from(encoding) << 24 | u32::from(switching) << 16 | u32::from(payload);
                out.object(Class::LabelRequest, 4, [word]);
            }
        }
    }
}
