use rsvpx_admission::Bandwidth;
use rsvpx_wire::Mac;

use super::PortError;
use super::error::Cause;
use super::ethtool::Device;

/// What Linux says about an Ethernet interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface {
    pub index: u32,
    pub mac: Mac,
    pub mtu: u32,
    /// `None` if the driver does not know, as when there is no carrier.
    pub speed: Option<Bandwidth>,
    /// Receive queues.
    pub queues: usize,
}

impl Interface {
    /// Looks in the calling thread's network namespace, and needs no privilege.
    pub fn query(name: &str) -> Result<Self, PortError> {
        Self::find(name).map(|(interface, _)| interface).map_err(|cause| cause.on(name))
    }

    pub(super) fn find(name: &str) -> Result<(Self, Device), Cause> {
        let failed = Cause::failed_to("query the interface");
        let device = Device::named(name).map_err(&failed)?;
        let interface = Self {
            index: device.index().map_err(&failed)?,
            mac: device.mac().map_err(&failed)?.ok_or(Cause::NotEthernet)?,
            mtu: device.mtu().map_err(&failed)?,
            speed: device.speed(),
            queues: device.queues().receive as usize,
        };
        Ok((interface, device))
    }
}
