use serde::{Deserialize, Serialize};

use crate::{Class, Object, Writer};

/// STYLE, for the two styles that select their senders explicitly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Style {
    #[default]
    #[serde(rename = "FF")]
    FixedFilter = 0b01_010,
    #[serde(rename = "SE")]
    SharedExplicit = 0b10_010,
}

impl Style {
    #[inline(always)]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let [options] = object.words()?;
        match options & 0b11_111 {
            bits if bits == Self::SharedExplicit as u32 => Some(Self::SharedExplicit),
            bits if bits == Self::FixedFilter as u32 => Some(Self::FixedFilter),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn emit(self, out: &mut Writer<'_>) {
        out.object(Class::Style, 1, [self as u32]);
    }
}
