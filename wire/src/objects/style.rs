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
    #[inline]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let [options] = object.words()?;
        [Self::FixedFilter, Self::SharedExplicit].into_iter().find(|&style| style as u32 == options & 0b11_111)
    }

    #[inline]
    pub fn emit(self, out: &mut Writer<'_>) {
        out.object(Class::Style, 1, [self as u32]);
    }
}
