//! What keeps an interface from a faster mode. Both `nic.rs` and `forecast.rs` follow these rules.

use rsvpx_ebpf::Program;

use super::rings::{BYTES_PER_INTERFACE, Rings};
use super::{Hardware, Interface, Obstacle, XdpFeatures};

/// The size in frames that is assumed for a NIC's own receive ring if the driver reports none.
const USUAL_NIC_RING: u32 = 1024;
const NICS_WITH_XDP: &str = "i40e, ice, igc, ixgbe and mlx5 have it, among others";

fn obstacle(reason: impl Into<String>, remedy: impl Into<String>) -> Option<Obstacle> {
    Some(Obstacle { reason: reason.into(), remedy: remedy.into() })
}

impl Hardware {
    /// The interface's name, quoted for a shell.
    pub fn quoted_name(&self) -> String {
        shlex::try_quote(&self.name).unwrap_or_default().into_owned()
    }

    /// Whether tags can be hidden from XDP by an offload that the switch cannot turn off. A veth strips nothing itself:
    /// its peer never puts the tag into the frame.
    pub fn hides_tags(&self) -> bool {
        self.driver == "veth" || self.offloads.always_strips_tags
    }

    /// The obstacle if the link has VLANs whose tags XDP cannot see. With AF_XDP the switch would then answer a tagged
    /// neighbour without the tag, whereas a packet socket always learns the tags.
    pub fn hidden_tags(&self) -> Option<Obstacle> {
        let nic = self.receivers().iter().find(|nic| nic.hides_tags())?;
        match (&self.vlans[..], &*nic.driver) {
            ([], _) => None,
            (_, "veth") => obstacle(
                "the far end of a veth hides VLAN tags from XDP, unless its offload is off",
                "ethtool -K PEER txvlan off  # on the far end, and then start the switch with --io xdp",
            ),
            _ => obstacle(
                format!("{} strips VLAN tags before XDP sees them, and cannot be told not to", nic.name),
                format!("ethtool -k {} | grep rx-vlan-offload", nic.quoted_name()),
            ),
        }
    }

    /// Why the XDP program must not run in the driver, even though the driver would accept it.
    pub(super) fn unsafe_driver_mode(&self) -> Option<Obstacle> {
        // With more queues than CPUs and none to spare, virtio-net sends a redirected frame on a queue that it does not
        // have. Generic XDP is safe, because the driver takes no redirected frames unless it runs a program itself.
        // A bond is safe too, because the switch redirects no frames to a bond with a virtio-net member.
        let Self { cpus, interface: Interface { queues, .. }, .. } = self;
        if self.driver == "virtio_net" && queues > cpus && !self.gets_queues_from_xdp() {
            return obstacle(
                format!("virtio-net would panic Linux with {queues} queues for {cpus} CPUs and none to spare"),
                format!("ethtool -L {} combined {cpus}", self.quoted_name()),
            );
        }
        self.receivers().iter().find_map(|nic| {
            let (name, driver) = (nic.quoted_name(), nic.known_driver());
            if driver.drops_redirects {
                let reason = format!("the driver {} drops the frames that XDP redirects", nic.driver);
                obstacle(reason, format!("ethtool -i {name}  # {NICS_WITH_XDP}"))
            } else if nic.has_striding_queues && driver.one_buffer_mtu.is_some_and(|limit| nic.interface.mtu > limit) {
                let reason = "mlx5's striding queues hide the headers of every frame from XDP at this MTU";
                obstacle(reason, format!("ethtool --set-priv-flags {name} rx_striding_rq off"))
            } else if nic.driver == "virtio_net" && !Program::takes_fragments() {
                // The driver accepts the program up to an MTU of about 4,060, and drops the frames that need over a page.
                nic.driver_refusal(None, false)
            } else {
                None
            }
        })
    }

    /// The queues that attaching a program would add. virtio-net adds one for each CPU, if it has that many to spare.
    pub(super) fn queues_that_xdp_adds(&self) -> usize {
        let Interface { queues, transmit_queues, .. } = self.interface;
        let has_spares = self.driver == "virtio_net" && queues + self.cpus <= self.max_queues;
        if has_spares && queues == transmit_queues { self.cpus } else { 0 }
    }

    /// Whether an XDP program would add queues to this NIC, or has added them already.
    fn gets_queues_from_xdp(&self) -> bool {
        let has_them = self.driver == "virtio_net" && self.interface.queues > self.interface.transmit_queues;
        has_them || self.queues_that_xdp_adds() > 0
    }

    /// Why the driver can be expected to refuse the XDP program. `takes_fragments` says whether the program accepts a
    /// frame that lies in several buffers.
    pub(super) fn driver_refusal(&self, features: Option<XdpFeatures>, takes_fragments: bool) -> Option<Obstacle> {
        let Self { driver, interface: Interface { mtu, queues, .. }, .. } = self;
        let (name, one_buffer_mtu) = (self.quoted_name(), self.known_driver().one_buffer_mtu);
        if !features.map_or(one_buffer_mtu.is_some(), |it| it.driver_mode) {
            return obstacle(
                format!("the driver {driver} has no XDP"),
                format!("ethtool -i {name}  # {NICS_WITH_XDP}"),
            );
        }
        let has_fragments = takes_fragments && features.is_some_and(|it| it.receives_fragments);
        if let Some(limit) = one_buffer_mtu.filter(|limit| mtu > limit && !has_fragments) {
            return obstacle(
                format!("the driver {driver} of this kernel runs XDP only up to an MTU of {limit}"),
                "uname -r  # i40e, ice, mlx5, bnxt and virtio-net run it at any MTU from Linux 6.4 on",
            );
        }
        match &**driver {
            "ena" if queues * 2 > self.max_queues => obstacle(
                "ENA runs XDP only with at most half of its queues in use",
                format!("ethtool -L {name} combined {}", self.max_queues / 2),
            ),
            "ixgbe" | "mlx5_core" if self.offloads.large_receive => {
                obstacle(format!("the driver {driver} runs no XDP beside LRO"), format!("ethtool -K {name} lro off"))
            }
            _ => None,
        }
    }

    /// The rings for zero-copy on `queues` queues, or the reason why zero-copy would be unsafe or could not work.
    pub(super) fn zero_copy_rings(&self, queues: usize) -> Result<Rings, Obstacle> {
        let (name, nic_ring) = (self.quoted_name(), self.receive_ring.unwrap_or(USUAL_NIC_RING));
        let refusal = |reason: String, remedy: String| Obstacle { reason, remedy };
        let copying = |reason: &str| Err(refusal(reason.into(), "rsvpx run --zero-copy off".into()));
        if self.is_bond() {
            copying("the members of a bond get no zero-copy")
        } else if self.interface.mtu > Interface::FAST_MTU {
            copying(&format!("drivers cut or lose frames in zero-copy mode above an MTU of {}", Interface::FAST_MTU))
        } else if self.lacks_dma {
            copying("virtio-net has zero-copy only if the hypervisor gives it iommu_platform=on")
        } else if self.gets_queues_from_xdp() {
            // Detaching the program removes the added queues while the kernel still has sockets bound to them.
            let reason = "virtio-net would go on using freed memory after zero-copy on the queues that XDP adds";
            Err(refusal(reason.into(), format!("ethtool -l {name}  # the NIC needs fewer spare queues than CPUs")))
        } else {
            Rings::for_zero_copy(queues, nic_ring).ok_or_else(|| {
                let fitting = (1..queues).rfind(|&fewer| Rings::for_zero_copy(fewer, nic_ring).is_some());
                refusal(
                    format!("zero-copy on {queues} queues would lock over {} MiB", BYTES_PER_INTERFACE >> 20),
                    format!("ethtool -L {name} combined {}", fitting.unwrap_or(1)),
                )
            })
        }
    }

    pub(super) fn missing_zero_copy(&self) -> Obstacle {
        Obstacle {
            reason: format!("the driver {} of this kernel has no zero-copy", self.driver),
            remedy: format!("ethtool -i {}  # {NICS_WITH_XDP}", self.quoted_name()),
        }
    }

    /// The number of CPUs, counted from CPU 0, that can redirect frames to the link.
    pub fn redirecting_cpus(&self) -> usize {
        let limited = self.receivers().iter().filter(|nic| nic.known_driver().needs_a_queue_for_each_cpu);
        limited.map(|nic| nic.interface.queues).min().unwrap_or(usize::MAX)
    }
}
