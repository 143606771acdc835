//! Taking the program off an interface, even if the driver resists.
//!
//! Before Linux 6.3, virtio-net lets the MTU outgrow its XDP, and then refuses to give the program up. Linux only warns
//! and forgets the program, so the driver would go on dropping every long frame, also after the switch has ended.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use nix::net::if_::if_indextoname;
use rsvpx_ebpf::{Attachment, Hook, Program, XdpError};
use serde::{Deserialize, Serialize};

use super::device::Device;
use super::hardware::vlans_on;
use super::{Hardware, Hold, HoldKind};

/// virtio-net gives its program up at this MTU, which is safely below its limit of one page less a virtio header.
const DETACH_MTU: u32 = 4000;

/// How the program was attached to an interface.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    is_in_driver: bool,
    /// The MTU at which the driver took the program.
    mtu: u32,
    /// Whether the interface's driver, or that of a member, may refuse to give the program up.
    may_resist: bool,
}

/// The program on an interface's hook. Dropping this detaches it.
pub(super) struct HeldProgram {
    /// `None` only while this is being dropped.
    attachment: Option<Attachment>,
    interface_index: u32,
    placement: Placement,
}

impl HeldProgram {
    /// `link` must be as it was before the program was attached.
    pub(super) fn new(attachment: Attachment, link: &Hardware, hook: Hook) -> Self {
        let is_in_driver = hook == Hook::Driver;
        let may_resist = is_in_driver && (is_virtio(link) || link.is_bond()) && !Program::takes_fragments();
        let placement = Placement { is_in_driver, mtu: link.interface.mtu, may_resist };
        Self { attachment: Some(attachment), interface_index: link.interface.index, placement }
    }

    pub(super) fn inherit(link: Arc<OwnedFd>, interface_index: u32, placement: Placement) -> Self {
        Self { attachment: Some(Attachment::of_link(link)), interface_index, placement }
    }

    pub(super) fn hook(&self) -> Hook {
        if self.placement.is_in_driver { Hook::Driver } else { Hook::Generic }
    }

    /// The MTU at which the driver took the program.
    pub(super) fn first_mtu(&self) -> u32 {
        self.placement.mtu
    }

    pub(super) fn exchange_for(&self, program: &Program) -> Result<(), XdpError> {
        self.attachment.iter().try_for_each(|attachment| program.replace(attachment))
    }

    pub(super) fn hold(&self) -> Hold {
        let descriptor = self.attachment.as_ref().map(|attachment| attachment.link().clone());
        Hold { interface_index: self.interface_index, kind: HoldKind::Program(self.placement), descriptor }
    }
}

impl Drop for HeldProgram {
    fn drop(&mut self) {
        let find = |index| Hardware::find(if_indextoname(index).ok()?.to_str().ok()?).ok();
        let link = self.placement.may_resist.then_some(self.interface_index).and_then(find);
        let lowered: Vec<_> = link.iter().flat_map(Hardware::receivers).flat_map(lower_mtu).collect();
        self.attachment = None;
        // An interface whose MTU someone has set meanwhile keeps that MTU.
        for (name, mtu) in lowered.iter().filter(|(name, _)| mtu_of(name) == Some(DETACH_MTU)) {
            set_mtu(name, *mtu);
        }
    }
}

fn is_virtio(nic: &Hardware) -> bool {
    nic.driver == "virtio_net"
}

/// Returns the MTUs to restore, each parent's before those of its VLANs.
fn lower_mtu(nic: &Hardware) -> Vec<(String, u32)> {
    if !is_virtio(nic) || nic.interface.mtu <= DETACH_MTU {
        return Vec::new();
    }
    let mut mtus = Vec::new();
    note_high_mtus(&nic.name, &mut mtus);
    log::info!(
        "{}: the MTU is {DETACH_MTU} for a moment, because virtio-net keeps its XDP program at a larger one",
        nic.name
    );
    set_mtu(&nic.name, DETACH_MTU);
    mtus
}

/// Linux lowers the MTUs of an interface's VLANs with its own, and those of their VLANs, and does not raise them again.
fn note_high_mtus(name: &str, mtus: &mut Vec<(String, u32)>) {
    if let Some(mtu) = mtu_of(name).filter(|&mtu| mtu > DETACH_MTU) {
        mtus.push((name.into(), mtu));
        vlans_on(name).iter().for_each(|vlan| note_high_mtus(vlan, mtus));
    }
}

fn mtu_of(name: &str) -> Option<u32> {
    Device::named(name).ok()?.mtu().ok()
}

fn set_mtu(name: &str, mtu: u32) {
    if let Err(error) = Device::named(name).and_then(|device| device.set_mtu(mtu as i32)) {
        log::warn!("cannot set the MTU of {name} to {mtu}, so it may lose long frames: {error}");
    }
}
