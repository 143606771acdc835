//! Taking the program off an interface, even if the driver resists.
//!
//! Before Linux 6.3, virtio-net lets the MTU outgrow its XDP, and then refuses to give the program up. Linux only warns
//! and forgets the program, so the driver would go on dropping every long frame, also after the switch has ended.

use nix::net::if_::if_indextoname;
use rsvpx_ebpf::{Attachment, Hook, Program};

use super::Hardware;
use super::device::Device;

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
        for (name, mtu) in lowered {
            set_mtu(name, mtu);
        }
    }
}

fn is_virtio(nic: &Hardware) -> bool {
    nic.driver == "virtio_net"
}

/// Returns the MTUs to restore, in order.
fn lower_mtu(nic: &Hardware) -> Vec<(&str, u32)> {
    let Hardware { name, interface, vlans, .. } = nic;
    let Some(limit) = nic.known_driver().one_buffer_mtu.filter(|&limit| is_virtio(nic) && interface.mtu > limit) else {
        return Vec::new();
    };
    // Linux lowers a VLAN's MTU with its parent's, and does not raise it again.
    let names = [name].into_iter().chain(vlans);
    let mtus = names.filter_map(|name| Some((name.as_str(), Device::named(name).ok()?.mtu().ok()?))).collect();
    log::info!("{name}: the MTU is {limit} for a moment, because virtio-net keeps its XDP program at a larger one");
    set_mtu(name, limit);
    mtus
}

fn set_mtu(name: &str, mtu: u32) {
    if let Err(error) = Device::named(name).and_then(|device| device.set_mtu(mtu as i32)) {
        log::warn!("cannot set the MTU of {name} to {mtu}, so it may lose long frames: {error}");
    }
}
