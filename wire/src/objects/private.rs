//! rsvpx's own objects, in the vendor-private space of RFC 3936. docs/extensions.md draws them.

use std::time::Duration;

use crate::{Object, Writer};

/// Routers that do not know it pass it on.
const CLASS: u8 = 252;
const REAL_TIME_CHANNEL: u8 = 1;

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
        let [enterprise, interval, bound] = object.words()?;
        let [interval, bound] = [interval, bound].map(|time| Duration::from_micros(time.into()));
        ((object.class_number(), object.c_type(), enterprise) == (CLASS, REAL_TIME_CHANNEL, own.0))
            .then_some(Self { interval, bound })
    }

    pub fn emit(self, own: Enterprise, out: &mut Writer<'_>) {
        out.words([16 << 16 | u32::from(CLASS) << 8 | u32::from(REAL_TIME_CHANNEL), own.0]);
        out.words([self.interval, self.bound].map(|time| time.as_micros().try_into().unwrap_or(u32::MAX)));
    }
}

/// In a Resv's recorded route: what the hop before it has promised for its outgoing link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HopDelay {
    pub enterprise: Enterprise,
    pub microseconds: u32,
}

impl HopDelay {
    /// Of its subobject, and vendor-private too.
    pub const TYPE: u8 = 252;
}
