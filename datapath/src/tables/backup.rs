//! What a connection remembers of the bypass that protects it.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::ProtectionFlags;

use super::protection::BypassIndex;

/// The fields count only while the flags say that a bypass is available. They are packed to fit a `Reservation`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Backup {
    pub bypass: BypassIndex,
    /// What this switch says in the Resv's recorded route.
    pub flags: ProtectionFlags,
    /// The rate that the LSP has asked the bypass to guarantee, as an `f32` without its alignment.
    wanted_rate: [u8; 4],
    /// During a repair, how many more Paths go early for want of an answer. The greatest value also says that the head
    /// end has yet to be told.
    pub(crate) quick_tries: u8,
    /// During a repair, the length in bytes of the explicit route that lies beyond the merge point.
    pub(crate) route_beyond: u16,
}

impl Backup {
    pub(crate) const NONE: Self = Self::new(BypassIndex(0), ProtectionFlags::NONE, 0.0);

    pub(crate) const fn new(bypass: BypassIndex, flags: ProtectionFlags, wanted_rate: f32) -> Self {
        Self { bypass, flags, wanted_rate: wanted_rate.to_ne_bytes(), quick_tries: 0, route_beyond: 0 }
    }

    #[inline(always)]
    pub fn is_available(self) -> bool {
        self.flags.has(ProtectionFlags::AVAILABLE)
    }

    #[inline(always)]
    pub fn is_in_use(self) -> bool {
        self.flags.has(ProtectionFlags::IN_USE)
    }

    pub(crate) fn wanted(self) -> Bandwidth {
        Bandwidth::from_bytes_per_second(f32::from_ne_bytes(self.wanted_rate))
    }

    /// What the connection holds of its bypass's bandwidth.
    pub(crate) fn guaranteed(self) -> Bandwidth {
        if self.flags.has(ProtectionFlags::BANDWIDTH) { self.wanted() } else { Bandwidth::ZERO }
    }
}
