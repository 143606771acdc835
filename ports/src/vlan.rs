//! Turning off the offload that hides VLAN tags from XDP.

use std::io;

use super::Hardware;
use super::device::Device;
use super::ethtool::Ethtool;

/// A guard that keeps a NIC from stripping VLAN tags, so that XDP sees them. Dropping the guard restores the offload.
pub(super) struct VisibleTags {
    index: u32,
    /// The NIC, once its offload has been turned off.
    turned_off: Option<(Device, Ethtool)>,
    has_failed: bool,
}

impl VisibleTags {
    pub(super) fn of(nic: &Hardware) -> Self {
        Self { index: nic.interface.index, turned_off: None, has_failed: false }
    }

    /// Turns tag stripping off if it is on. The caller repeats this, because an operator or a driver can turn the
    /// offload on again at any time.
    pub(super) fn arrange(&mut self, nic: &Hardware, notes: &mut Vec<String>) {
        if !nic.offloads.strips_tags || nic.hides_tags() || self.has_failed {
            return;
        }
        let name = nic.quoted_name();
        let turned_off = turn_off_stripping(&nic.name);
        self.has_failed =
            turned_off.is_err() || turned_off.as_ref().is_ok_and(|(_, ethtool)| ethtool.offloads().strips_tags);
        notes.push(if self.has_failed {
            format!(
                "XDP sees no VLAN tags, since rxvlan stays on; try `ethtool -K {name} rxvlan off`, or `--io socket`"
            )
        } else {
            format!("rxvlan is off on {name} until rsvpx stops, so that XDP sees VLAN tags")
        });
        self.turned_off = turned_off.ok().or(self.turned_off.take());
    }
}

fn turn_off_stripping(interface: &str) -> io::Result<(Device, Ethtool)> {
    let (device, ethtool) = (Device::named(interface)?, Ethtool::open(interface)?);
    ethtool.set_tag_stripping(false)?;
    Ok((device, ethtool))
}

impl Drop for VisibleTags {
    fn drop(&mut self) {
        // The index is checked because another interface may have the name by now. A failure is ignored, since an
        // offload that stays off only costs Linux a little time.
        if let Some((device, ethtool)) = &self.turned_off
            && device.index().is_ok_and(|index| index == self.index)
        {
            _ = ethtool.set_tag_stripping(true);
        }
    }
}
