//! The basic facts about an Ethernet interface.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::Mac;

use super::device::Device;
use super::error::Cause;
use super::ethtool::Ethtool;
use super::{MAX_FRAME, PortError};

/// What Linux says about an Ethernet interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interface {
    pub index: u32,
    pub mac: Mac,
    pub mtu: u32,
    /// `None` if the driver does not know the speed, as when there is no carrier.
    pub speed: Option<Bandwidth>,
    /// The number of receive queues.
    pub queues: usize,
    pub transmit_queues: usize,
}

impl Interface {
    /// The largest MTU at which every frame fits AF_XDP, with an Ethernet header and one tag.
    pub const FAST_MTU: u32 = MAX_FRAME as u32 - 18;

    /// Looks the interface up in the calling thread's network namespace, and needs no privilege.
    pub fn query(name: &str) -> Result<Self, PortError> {
        Self::find(name).map(|(interface, ..)| interface).map_err(|cause| cause.on(name))
    }

    pub(super) fn find(name: &str) -> Result<(Self, Device, Ethtool), Cause> {
        let failed = Cause::failed_to("query the interface");
        let device = Device::named(name).map_err(&failed)?;
        let ethtool = Ethtool::open(name).map_err(&failed)?;
        let queues = ethtool.queues();
        let interface = Self {
            index: device.index().map_err(&failed)?,
            mac: device.mac().map_err(&failed)?.ok_or(Cause::NotEthernet)?,
            mtu: device.mtu().map_err(&failed)?,
            speed: ethtool.speed(),
            queues: queues.receive as usize,
            transmit_queues: queues.transmit as usize,
        };
        Ok((interface, device, ethtool))
    }
}
