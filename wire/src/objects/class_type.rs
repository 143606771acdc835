//! CLASSTYPE (RFC 4124, 6.2).

use crate::{Class, Object, Writer};

const CLASS_TYPE_BITS: u32 = 0b111;

/// The class type, from 0 to 7. The reserved bits are ignored.
pub fn parse_class_type(object: Object<'_>) -> Option<u8> {
    let [word] = object.words().filter(|_| object.c_type() == 1)?;
    Some((word & CLASS_TYPE_BITS) as u8)
}

/// Writes nothing for class type 0, which a Path shows by having no CLASSTYPE.
pub fn emit_class_type(class_type: u8, out: &mut Writer<'_>) {
    if class_type != 0 {
        out.object(Class::ClassType, 1, [class_type.into()]);
    }
}
