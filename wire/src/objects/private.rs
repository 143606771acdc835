//! rsvpx's own objects, in the vendor-private space of RFC 3936. docs/extensions.md draws them.

use std::net::Ipv4Addr;
use std::time::Duration;

use arrayvec::ArrayVec;

use crate::{Message, Object, Writer};

/// The class and the C-Type of a private object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kind(pub(crate) u8, pub(crate) u8);

impl Kind {
    /// Routers that do not know this class refuse the message.
    pub(crate) const MANDATORY: u8 = 124;
    /// Routers that do not know this class pass the object on.
    pub(crate) const OPTIONAL: u8 = 252;

    const REAL_TIME_CHANNEL: Self = Self(Self::OPTIONAL, 1);
    pub(crate) const DEFERRAL: Self = Self(Self::OPTIONAL, 2);
    pub(super) const GRANT: Self = Self(Self::OPTIONAL, 3);
    pub(super) const SEARCHED: Self = Self(Self::OPTIONAL, 4);
    pub(super) const TE_ATTRIBUTES: Self = Self(Self::OPTIONAL, 5);
    pub(super) const TIMING: Self = Self(Self::MANDATORY, 1);
    pub(super) const STEERING: Self = Self(Self::MANDATORY, 2);
    pub(super) const ADVERT: Self = Self(Self::MANDATORY, 3);
    pub(super) const VECTOR: Self = Self(Self::MANDATORY, 4);
    pub(super) const PROBE: Self = Self(Self::MANDATORY, 5);
    pub(super) const SEARCH: Self = Self(Self::MANDATORY, 6);
    pub(super) const ECHO: Self = Self(Self::MANDATORY, 7);

    pub(crate) fn of(object: Object<'_>) -> Self {
        Self(object.class_number(), object.c_type())
    }

    /// What follows the enterprise number.
    pub(super) fn open(self, object: Object<'_>, own: Enterprise) -> Option<Fields<'_>> {
        let mut fields = Fields(object.body());
        (Self::of(object) == self && fields.word()? == own.0).then_some(fields)
    }

    pub(super) fn find<'a>(self, message: &Message<'a>, own: Enterprise) -> Option<Fields<'a>> {
        message.objects().find_map(|object| self.open(object, own))
    }

    pub(super) fn emit(self, own: Enterprise, out: &mut Writer<'_>, fields: impl FnOnce(&mut Writer<'_>)) {
        out.object_with(self.0, self.1, |out| {
            out.words([own.0]);
            fields(out);
        });
    }
}

/// The unread part of a private object.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    pub(super) fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.first_chunk().copied()
    }

    pub(super) fn word(&mut self) -> Option<u32> {
        self.take().map(u32::from_be_bytes)
    }

    pub(super) fn long(&mut self) -> Option<u64> {
        self.take().map(u64::from_be_bytes)
    }

    pub(super) fn address(&mut self) -> Option<Ipv4Addr> {
        self.take().map(Ipv4Addr::from)
    }

    /// The rest, as items of one kind.
    pub(super) fn list<T>(mut self, item: fn(&mut Self) -> Option<T>) -> impl Iterator<Item = T> + use<'a, T> {
        std::iter::from_fn(move || item(&mut self))
    }

    /// The same, unless there are more than `N`.
    pub(super) fn short_list<T, const N: usize>(self, item: fn(&mut Self) -> Option<T>) -> Option<ArrayVec<T, N>> {
        let mut items = ArrayVec::new();
        self.list(item).try_for_each(|item| items.try_push(item).ok()).map(|()| items)
    }

    pub(super) fn time(&mut self) -> Option<Duration> {
        self.word().map(|time| Duration::from_micros(time.into()))
    }
}

/// Rounded down.
pub(super) fn microseconds(time: Duration) -> u32 {
    time.as_micros().try_into().unwrap_or(u32::MAX)
}

/// The first word of a private object, which says whose it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Enterprise(pub u32);

impl Default for Enterprise {
    /// RFC 5612 keeps this one for documentation.
    fn default() -> Self {
        Self(32473)
    }
}

/// In a Path: the sender sends no more than its bucket's depth in any `interval`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RealTimeChannel {
    pub interval: Duration,
    /// In place of S + b/r, which cannot be less than the interval.
    pub bound: Duration,
}

impl RealTimeChannel {
    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let mut fields = Kind::REAL_TIME_CHANNEL.open(object, own)?;
        Some(Self { interval: fields.time()?, bound: fields.time()? })
    }

    pub fn emit(self, own: Enterprise, out: &mut Writer<'_>) {
        Kind::REAL_TIME_CHANNEL.emit(own, out, |out| out.words([self.interval, self.bound].map(microseconds)));
    }
}

/// How long a Path may wait for room, at all hops together, and how long it has waited so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deferral {
    pub bound: Duration,
    pub waited: Duration,
}

impl Deferral {
    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let mut fields = Kind::DEFERRAL.open(object, own)?;
        Some(Self { bound: fields.time()?, waited: fields.time()? })
    }

    pub fn of(path: &Message<'_>, own: Enterprise) -> Option<Self> {
        path.passed_on().find_map(|object| Self::parse(object, own))
    }

    pub fn emit(self, own: Enterprise, out: &mut Writer<'_>) {
        Kind::DEFERRAL.emit(own, out, |out| out.words([self.bound, self.waited].map(microseconds)));
    }
}

/// In a Resv's recorded route: what the hop before it has promised for its outgoing link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HopDelay {
    pub enterprise: Enterprise,
    pub microseconds: u32,
}

impl HopDelay {
    /// The type of the RRO subobject, which is also in a vendor-private range.
    pub const TYPE: u8 = 252;
}
