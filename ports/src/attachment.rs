//! Taking the program off an interface, even if the driver resists.
//!
//! Before Linux 6.3, virtio-net lets the MTU outgrow its XDP, and then refuses to give the program up. Linux only warns
//! and forgets the program, so the driver would go on dropping every long frame, also after the switch has ended.

use nix::net::if_::if_indextoname;
use rsvpx_ebpf::{Attachment, Hook, Program};

use super::Hardware;
use super::device::Device;
use super::hardware::vlans_on;

/// virtio-net gives its program up at this MTU, which is safely below its limit of one page less a virtio header.
const DETACH_MTU: u32 = 4000;

/// The program on an interface's hook. Dropping this detaches it.
pub(super) struct HeldProgram {
    attachment: Option<Attachment>,
    /// The interface's index, if its driver or that of a member may resist.
    resisting: Option<u32>,
}

impl HeldProgram {
    pub(super) fn new(attachment: Attachment, link: &Hardware, hook: Hook) -> Self {
        let may_resist = hook == Hook::Driver && (is_virtio(link) || link.is_bond()) && !Program::takes_fragments();
        Self { attachment: Some(attachment), resisting: may_resist.then_some(link.interface.index) }
    }
}

impl Drop for HeldProgram {
    fn drop(&mut self) {
        let find = |index| Hardware::find(if_indextoname(index).ok()?.to_str().ok()?).ok();
        let link = self.resisting.and_then(find);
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
