//! The facts about an interface that decide its mode, as Linux reports them now.

use std::fs;

use nix::unistd::{SysconfVar, sysconf};
use rsvpx_admission::Bandwidth;

use super::device::Device;
use super::drivers::Driver;
use super::error::Cause;
use super::ethtool::Offloads;
use super::{Interface, PortError};

/// The position of VIRTIO_F_ACCESS_PLATFORM among a virtio device's features.
const ACCESS_PLATFORM: usize = 33;
/// `rx_striding_rq` among mlx5's private flags.
const STRIDING_RECEIVE_QUEUE: u32 = 1 << 3;

#[derive(Clone, Debug, Default)]
pub struct Hardware {
    pub name: String,
    pub interface: Interface,
    /// The driver's name, as `ethtool -i` prints it.
    pub driver: String,
    /// The most receive queues that the NIC can have.
    pub max_queues: usize,
    /// The frames in each of the NIC's own receive rings, if the driver reports their number.
    pub receive_ring: Option<u32>,
    pub offloads: Offloads,
    /// The names of the VLAN interfaces on this one.
    pub vlans: Vec<String>,
    /// Whether this is a virtio NIC that bypasses the kernel's DMA mapping, which zero-copy needs.
    pub lacks_dma: bool,
    /// mlx5's striding receive queues put all of a frame into fragments at a jumbo MTU, where XDP cannot read it.
    pub has_striding_queues: bool,
    /// The number of CPUs that the host can have, online or not.
    pub cpus: usize,
    /// A bond's members.
    pub members: Vec<Hardware>,
    /// Whether this is a standby member of a bond. The bond drops the frames that such a member receives.
    pub is_standby: bool,
}

impl Hardware {
    /// Looks the interface up in the calling thread's network namespace, and needs no privilege.
    pub fn query(name: &str) -> Result<Self, PortError> {
        Self::find(name).map_err(|cause| cause.on(name))
    }

    pub(super) fn find(name: &str) -> Result<Self, Cause> {
        let (mut interface, device, ethtool) = Interface::find(name)?;
        let driver = device.driver();
        if driver == "virtio_net" {
            // The driver reports the queues that XDP has added as transmit queues too, but Linux cannot send on those.
            interface.transmit_queues = transmit_queues_in_sysfs(name).unwrap_or(interface.transmit_queues);
        }
        // A member that has just vanished is skipped, so that the bond stays usable.
        let member = |(name, is_standby): (String, bool)| Some(Self { is_standby, ..Self::find(&name).ok()? });
        Ok(Self {
            name: name.into(),
            interface,
            max_queues: ethtool.queues().most as usize,
            receive_ring: ethtool.receive_ring(),
            offloads: ethtool.offloads(),
            vlans: vlans_on(name),
            lacks_dma: driver == "virtio_net" && !has_virtio_feature(name, ACCESS_PLATFORM),
            has_striding_queues: driver == "mlx5_core" && ethtool.private_flags() & STRIDING_RECEIVE_QUEUE != 0,
            cpus: possible_cpus(),
            members: if driver == "bonding" { device.members().filter_map(member).collect() } else { Vec::new() },
            is_standby: false,
            driver,
        })
    }

    pub fn is_bond(&self) -> bool {
        self.driver == "bonding"
    }

    /// The NICs whose queues receive the link's frames: a bond's members, or else the interface itself.
    pub fn receivers(&self) -> &[Self] {
        if self.is_bond() { &self.members } else { std::slice::from_ref(self) }
    }

    /// The link's speed, or `None` if the driver does not know it, as when there is no carrier.
    ///
    /// A bond counts as its slowest active member: it hashes a labelled frame by its MAC addresses, so all the LSPs to
    /// one neighbour share one member.
    pub fn speed(&self) -> Option<Bandwidth> {
        self.receivers().iter().filter(|nic| !nic.is_standby).filter_map(|nic| nic.interface.speed).min()
    }

    pub(super) fn known_driver(&self) -> Driver {
        Driver::named(&self.driver)
    }
}

/// The names of the VLAN interfaces on `parent`.
pub(super) fn vlans_on(parent: &str) -> Vec<String> {
    // The folder has a file for each VLAN interface, and is missing until the 8021q module is loaded.
    // Only root may read those files, so the kernel is asked for each interface's parent.
    let files = fs::read_dir("/proc/thread-self/net/vlan").into_iter().flatten().flatten();
    let names = files.filter_map(|file| file.file_name().into_string().ok());
    names.filter(|name| Device::named(name).and_then(|it| it.vlan_parent()).is_ok_and(|it| it == parent)).collect()
}

fn transmit_queues_in_sysfs(interface: &str) -> Option<usize> {
    let queues = fs::read_dir(format!("/sys/class/net/{interface}/queues")).ok()?.flatten();
    Some(queues.filter(|queue| queue.file_name().as_encoded_bytes().starts_with(b"tx-")).count())
}

fn has_virtio_feature(interface: &str, position: usize) -> bool {
    let features = fs::read(format!("/sys/class/net/{interface}/device/features"));
    // Without /sys the feature is assumed. If the NIC lacks it, binding a zero-copy socket fails later.
    features.map_or(true, |digits| digits.get(position) == Some(&b'1'))
}

/// The kernel's `nr_cpu_ids`.
fn possible_cpus() -> usize {
    let list = fs::read_to_string("/sys/devices/system/cpu/possible").unwrap_or_default();
    let last = list.trim().rsplit([',', '-']).next().and_then(|last| last.parse::<usize>().ok());
    let configured = || sysconf(SysconfVar::_NPROCESSORS_CONF).ok().flatten().map_or(1, |count| count as usize);
    last.map_or_else(configured, |last| last + 1)
}
