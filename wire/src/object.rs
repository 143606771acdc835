use std::net::Ipv4Addr;

use crate::Class;

pub(crate) const OBJECT_HEADER: usize = 4;

// The switch reads objects of these classes, and passes them on as it does those of an unknown class.
pub(crate) const NOTIFY_REQUEST: u8 = 195;
pub(crate) const ADMIN_STATUS: u8 = 196;
const LSP_ATTRIBUTES: u8 = 197;
const SECONDARY_RECORD_ROUTE: u8 = 201;
pub(crate) const FAST_REROUTE: u8 = 205;

/// The first word of an object: its length, its class and its C-Type.
#[inline(always)]
pub(crate) fn object_header(class: Class, c_type: u8, body_length: usize) -> u32 {
    ((OBJECT_HEADER + body_length) as u32) << 16 | u32::from(class.number()) << 8 | u32::from(c_type)
}

/// One object, header included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object<'a> {
    bytes: &'a [u8],
    /// A copy, so that the compiler knows it wherever a walk has checked it.
    c_type: u8,
}

impl<'a> Object<'a> {
    /// The object at the start of `bytes`, if its length is possible.
    #[inline(always)]
    pub fn first(bytes: &'a [u8]) -> Option<Self> {
        let [high, low, _, c_type] = *bytes.first_chunk()?;
        let length = usize::from(u16::from_be_bytes([high, low]));
        if length < OBJECT_HEADER || length % 4 != 0 {
            return None;
        }
        Some(Self { bytes: bytes.get(..length)?, c_type })
    }

    /// One whole object whose length was checked before, or `None` for no bytes.
    #[inline(always)]
    pub fn from_checked(bytes: &'a [u8]) -> Option<Self> {
        Some(Self { bytes, c_type: *bytes.get(OBJECT_HEADER - 1)? })
    }

    /// One whole object whose length and C-Type have just been checked.
    #[inline(always)]
    pub(crate) fn of_c_type(bytes: &'a [u8], c_type: u8) -> Self {
        Self { bytes, c_type }
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// No bytes for an object that is absent.
    #[inline(always)]
    pub fn bytes_of(object: Option<Self>) -> &'a [u8] {
        if let Some(object) = object { object.bytes } else { &[] }
    }

    #[inline(always)]
    pub fn class_number(self) -> u8 {
        self.bytes[2]
    }

    #[inline(always)]
    pub fn class(self) -> Option<Class> {
        Class::from_number(self.class_number())
    }

    #[inline(always)]
    pub fn c_type(self) -> u8 {
        self.c_type
    }

    #[inline(always)]
    pub fn body(self) -> &'a [u8] {
        &self.bytes[OBJECT_HEADER..]
    }

    /// The first `N` words of the body.
    #[inline(always)]
    pub fn words<const N: usize>(self) -> Option<[u32; N]> {
        words(self.body())
    }

    /// The address that the body starts with.
    #[inline(always)]
    pub fn address(self) -> Option<Ipv4Addr> {
        self.words().map(|[address]| address.into())
    }

    /// Whether a node passes this on unexamined: policy data, a DETOUR, and classes of the form 11bbbbbb.
    pub fn is_passed_on(self) -> bool {
        match self.class() {
            Some(class) => matches!(class, Class::PolicyData | Class::Detour),
            None => self.class_number() >= 0b1100_0000,
        }
    }

    /// Whether the object joins those of other senders in a Resv that they share (RFC 2205, 3.10). A Resv has at most
    /// one NOTIFY_REQUEST and one ADMIN_STATUS (RFC 3473, 10.1), so those two classes are not merged.
    pub fn is_merged(self) -> bool {
        self.is_passed_on()
            && !self.is_about_one_sender()
            && !matches!(self.class_number(), NOTIFY_REQUEST | ADMIN_STATUS)
    }

    /// Whether a Resv has the object in one sender's flow descriptor (RFC 6510, 3.1; RFC 4873).
    pub fn is_about_one_sender(self) -> bool {
        matches!(self.class_number(), LSP_ATTRIBUTES | SECONDARY_RECORD_ROUTE)
    }
}

#[inline(always)]
pub(crate) fn words<const N: usize>(bytes: &[u8]) -> Option<[u32; N]> {
    let (chunks, mut words) = (bytes.get(..N * 4)?.as_chunks::<4>().0, [0; N]);
    for n in 0..N {
        words[n] = u32::from_be_bytes(chunks[n]);
    }
    Some(words)
}

/// The objects in a run of bytes, up to the first one with an impossible length.
#[derive(Clone, Debug, Default)]
pub struct Objects<'a>(&'a [u8]);

impl<'a> Objects<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Passes the next objects for as long as each `belongs`, and returns their bytes.
    pub(crate) fn take_run(&mut self, belongs: impl Fn(&Object<'_>) -> bool) -> &'a [u8] {
        let length = self.clone().take_while(belongs).map(|object| object.bytes.len()).sum();
        let run;
        (run, self.0) = self.0.split_at(length);
        run
    }

    #[inline(never)]
    pub(crate) fn has_class_number(mut self, number: u8) -> bool {
        self.any(|object| object.class_number() == number)
    }
}

impl<'a> Iterator for Objects<'a> {
    type Item = Object<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Object<'a>> {
        let object = Object::first(self.0)?;
        self.0 = &self.0[object.bytes.len()..];
        Some(object)
    }
}

/// Those of some objects that a node passes on unexamined.
#[derive(Clone, Debug, Default)]
pub struct PassedOn<'a>(pub(crate) Objects<'a>);

impl<'a> Iterator for PassedOn<'a> {
    type Item = Object<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Object<'a>> {
        if self.0.0.is_empty() { None } else { self.0.find(|object| object.is_passed_on()) }
    }
}
