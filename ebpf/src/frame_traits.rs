//! What can keep a driver from sending a frame that XDP redirects to it, as in interfaces.h.

use std::ops::BitOr;

/// An incoming link has some of these traits, and an outgoing link can cope with some. The program redirects a frame
/// only if the outgoing link copes with all the traits that the frame has, and gives any other to a worker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameTraits(pub(crate) u8);

impl FrameTraits {
    /// A frame from generic XDP is an ordinary packet of Linux, which every interface can send.
    pub const NONE: Self = Self(0);
    /// The frame comes from a driver's hook, and needs the outgoing driver's `ndo_xdp_xmit`.
    pub const FROM_DRIVER: Self = Self(1 << 0);
    /// The frame lies in several buffers. The program finds this out for each frame.
    pub const FRAGMENTED: Self = Self(1 << 1);
    /// Other frames of the same flow may be fragmented. If only those went through a worker, the flow would be reordered.
    pub const AMONG_FRAGMENTED: Self = Self(1 << 2);
    /// The frame was copied out of a zero-copy queue, which leaves no room in front of it.
    pub const NO_HEADROOM: Self = Self(1 << 3);

    /// These traits if `condition` holds, and else none.
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    pub fn contains(self, others: Self) -> bool {
        self.0 & others.0 == others.0
    }
}

impl BitOr for FrameTraits {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
