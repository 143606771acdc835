//! How the code names a link of the switch.

use rsvpx_wire::Vlan;

/// What reports call the incoming link of a connection that starts at this switch.
pub const LOCAL_LINK: &str = "local";

/// A position in the settings' list of links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(pub u8);

impl LinkId {
    /// The most links that the settings can list, so that a set of links fits one word.
    pub(crate) const MAX_CONFIGURED: usize = 64;
    /// The link in memory between the state machine and the switch's own head end.
    pub const HEAD_END: Self = Self(Self::MAX_CONFIGURED as u8);
    /// The link between the switch and Linux. It carries bare IP packets.
    pub const HOST: Self = Self(Self::HEAD_END.0 + 1);
    /// The length of an array with a place for every link, the head end's and the host's included.
    pub const COUNT: usize = Self::HOST.0 as usize + 1;

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A link, or one VLAN on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Segment {
    pub link: LinkId,
    pub vlan: Vlan,
}
