use std::net::Ipv4Addr;

use crate::Class;

pub(crate) const OBJECT_HEADER: usize = 4;

// The switch reads objects of these classes, and passes them on as it does those of an unknown class.
pub(crate) const NOTIFY_REQUEST: u8 = 195;
pub(crate) const ADMIN_STATUS: u8 = 196;

/// One object, header included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object<'a>(&'a [u8]);

impl<'a> Object<'a> {
    /// The object at the start of `bytes`, if its length is possible.
    #[inline]
    pub fn first(bytes: &'a [u8]) -> Option<Self> {
        let [high, low, _, _] = *bytes.first_chunk()?;
        let length = usize::from(u16::from_be_bytes([high, low]));
        if length < OBJECT_HEADER || length % 4 != 0 {
            return None;
        }
        bytes.get(..length).map(Self)
    }

    /// One whole object whose length was checked before, or `None` for no bytes.
    #[inline(always)]
    pub fn from_checked(bytes: &'a [u8]) -> Option<Self> {
        (bytes.len() >= OBJECT_HEADER).then_some(Self(bytes))
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub fn class_number(self) -> u8 {
        self.0[2]
    }

    #[inline]
    pub fn class(self) -> Option<Class> {
        Class::from_number(self.class_number())
    }

    #[inline]
    pub fn c_type(self) -> u8 {
        self.0[3]
    }

    #[inline]
    pub fn body(self) -> &'a [u8] {
        &self.0[OBJECT_HEADER..]
    }

    /// The first `N` words of the body.
    #[inline]
    pub fn words<const N: usize>(self) -> Option<[u32; N]> {
        words(self.body())
    }

    /// The address that the body starts with.
    #[inline]
    pub fn address(self) -> Option<Ipv4Addr> {
        self.words().map(|[address]| address.into())
    }

    /// Whether a node passes this on unexamined: policy data, and classes of the form 11bbbbbb.
    pub fn is_passed_on(self) -> bool {
        match self.class() {
            Some(class) => class == Class::PolicyData,
            None => self.class_number() >= 0b1100_0000,
        }
    }

    /// Whether the object joins those of other senders in a Resv that they share (RFC 2205, 3.10). A Resv has at most
    /// one NOTIFY_REQUEST and one ADMIN_STATUS (RFC 3473, 10.1), so those two classes are not merged.
    pub fn is_merged(self) -> bool {
        self.is_passed_on() && !matches!(self.class_number(), NOTIFY_REQUEST | ADMIN_STATUS)
    }
}

#[inline(always)]
pub(crate) fn words<const N: usize>(bytes: &[u8]) -> Option<[u32; N]> {
    let words = bytes.get(..N * 4)?.as_chunks::<4>().0;
    Some(std::array::from_fn(|n| u32::from_be_bytes(words[n])))
}

/// The objects in a run of bytes, up to the first one with an impossible length.
#[derive(Clone, Debug)]
pub struct Objects<'a>(&'a [u8]);

impl<'a> Objects<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }
}

impl<'a> Iterator for Objects<'a> {
    type Item = Object<'a>;

    #[inline]
    fn next(&mut self) -> Option<Object<'a>> {
        let object = Object::first(self.0)?;
        self.0 = &self.0[object.0.len()..];
        Some(object)
    }
}
