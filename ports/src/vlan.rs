//! Turning off the offload that hides VLAN tags from XDP.

use super::Hardware;
use super::ethtool::Device;

/// Keeps a NIC from taking VLAN tags out of its frames, where XDP must see them. Dropping this restores the offload.
pub(super) struct VisibleTags {
    index: u32,
    /// The NIC, once its offload has been turned off.
    turned_off: Option<Device>,
    has_failed: bool,
}

impl VisibleTags {
    pub(super) fn of(nic: &Hardware) -> Self {
        Self { index: nic.interface.index, turned_off: None, has_failed: false }
    }

    /// An operator can turn the offload on again at any time, and so can some drivers.
    pub(super) fn arrange(&mut self, nic: &Hardware, notes: &mut Vec<String>) {
        if !nic.offloads.strips_tags || nic.hides_tags() || self.has_failed {
            return;
        }
        let name = nic.quoted_name();
        let turned_off = Device::named(&nic.name).and_then(|device| device.set_tag_stripping(false).map(|()| device));
        self.has_failed = turned_off.is_err() || turned_off.as_ref().is_ok_and(|it| it.offloads().strips_tags);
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

impl Drop for VisibleTags {
    fn drop(&mut self) {
        // Another interface may have the name by now. An offload that stays off only costs Linux a little time.
        if let Some(device) = self.turned_off.as_ref().filter(|it| it.index().is_ok_and(|index| index == self.index)) {
            _ = device.set_tag_stripping(true);
        }
    }
}
