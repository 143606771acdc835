//! Turning off the offload that hides VLAN tags from XDP.

use std::io;
use std::sync::Arc;

use nix::net::if_::if_indextoname;

use super::device::Device;
use super::ethtool::Ethtool;
use super::{Hardware, Hold, HoldKind, Inheritance};

/// A guard that keeps a NIC from stripping VLAN tags, so that XDP sees them. Dropping the guard restores the offload.
pub(super) struct VisibleTags {
    /// Set once this process, or an earlier one, has turned the offload off.
    turned_off: Option<Arc<StrippingOff>>,
    has_failed: bool,
}

/// A NIC whose offload the switch has turned off. Dropping this turns it on again.
pub(super) struct StrippingOff {
    index: u32,
    device: Device,
    ethtool: Ethtool,
}

impl VisibleTags {
    pub(super) fn of(nic: &Hardware, inheritance: &Inheritance) -> Self {
        Self { turned_off: inheritance.stripping_off_on(nic.interface.index), has_failed: false }
    }

    /// Turns tag stripping off if it is on. The caller repeats this, because an operator or a driver can turn the
    /// offload on again at any time.
    pub(super) fn arrange(&mut self, nic: &Hardware, notes: &mut Vec<String>) {
        if !nic.offloads.strips_tags || nic.hides_tags() || self.has_failed {
            return;
        }
        let name = nic.quoted_name();
        self.has_failed = !self.turn_off(nic).unwrap_or(false);
        notes.push(if self.has_failed {
            format!(
                "XDP sees no VLAN tags, since rxvlan stays on; try `ethtool -K {name} rxvlan off`, or `--io socket`"
            )
        } else {
            format!("rxvlan is off on {name} until rsvpx stops, so that XDP sees VLAN tags")
        });
    }

    pub(super) fn hold(&self) -> Option<Hold> {
        Some(Hold { interface_index: self.turned_off.as_ref()?.index, kind: HoldKind::VisibleTags, descriptor: None })
    }

    /// Asks the driver to stop stripping tags. Returns whether the driver has obeyed.
    fn turn_off(&mut self, nic: &Hardware) -> io::Result<bool> {
        // The present guard is kept, because dropping it would turn the offload on. A guard finds its NIC by name, so a
        // renamed NIC needs a new guard. Dropping the old guard then changes nothing.
        let guard = match self.turned_off.take().filter(|guard| guard.has_its_name()) {
            Some(guard) => guard,
            None => StrippingOff::named(nic.interface.index, &nic.name)?.into(),
        };
        let ethtool = &self.turned_off.insert(guard).ethtool;
        ethtool.set_tag_stripping(false)?;
        Ok(!ethtool.offloads().strips_tags)
    }
}

impl StrippingOff {
    /// For a NIC whose offload an earlier process has turned off. `None` if the NIC is gone.
    pub(super) fn inherit(index: u32) -> Option<Self> {
        Self::named(index, if_indextoname(index).ok()?.to_str().ok()?).ok()
    }

    fn named(index: u32, name: &str) -> io::Result<Self> {
        Ok(Self { index, device: Device::named(name)?, ethtool: Ethtool::open(name)? })
    }

    /// Another interface may have the name by now.
    fn has_its_name(&self) -> bool {
        self.device.index().is_ok_and(|index| index == self.index)
    }
}

impl Drop for StrippingOff {
    fn drop(&mut self) {
        // A failure is ignored, since an offload that stays off only costs Linux a little time.
        if self.has_its_name() {
            _ = self.ethtool.set_tag_stripping(true);
        }
    }
}
