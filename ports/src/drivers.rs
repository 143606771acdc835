//! What the drivers of common NICs can do with XDP, and their faults. The facts are from the drivers' sources in
//! Linux 6.1 and 6.12.

/// What Linux 6.3 and later say about an interface and XDP.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct XdpFeatures {
    pub driver_mode: bool,
    pub zero_copy: bool,
    /// The driver hands a jumbo frame to XDP in several buffers.
    pub receives_fragments: bool,
    pub takes_redirects: bool,
    pub sends_fragments: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Driver {
    /// The largest MTU at which the driver runs XDP with one buffer for each frame. `None` without XDP.
    pub(super) one_buffer_mtu: Option<u32>,
    /// The driver has zero-copy even before Linux 6.3, which is the first to report that feature.
    pub(super) has_old_zero_copy: bool,
    /// Whether `--zero-copy auto` may choose zero-copy with this driver.
    pub(super) has_safe_zero_copy: bool,
    /// The driver runs XDP but lacks XDP_REDIRECT, so it drops the frames that the program steers or switches.
    pub(super) drops_redirects: bool,
    /// The driver sends redirected frames while it runs a program. Linux 6.3 and later report this feature instead.
    pub(super) takes_redirects: bool,
    /// The driver can send a redirected frame that has no headroom.
    pub(super) needs_no_headroom: bool,
    /// The driver sends a redirected frame on the queue with the CPU's number, and fails if there is no such queue.
    pub(super) needs_a_queue_for_each_cpu: bool,
    /// The driver sends redirected frames and zero-copy frames on the same rings, without a lock between them.
    pub(super) shares_rings_with_zero_copy: bool,
    /// The driver claims to send a redirected frame that lies in several buffers, and sends only the first buffer.
    pub(super) cuts_fragments: bool,
}

impl Driver {
    pub(super) fn named(name: &str) -> Self {
        let up_to = |mtu| Self { one_buffer_mtu: Some(mtu), takes_redirects: true, ..Self::default() };
        let server_nic =
            |mtu| Self { has_old_zero_copy: true, has_safe_zero_copy: true, needs_no_headroom: true, ..up_to(mtu) };
        match name {
            "i40e" => Self { needs_a_queue_for_each_cpu: true, shares_rings_with_zero_copy: true, ..server_nic(3046) },
            "mlx5_core" => Self { needs_a_queue_for_each_cpu: true, ..server_nic(3498) },
            "ice" => Self { shares_rings_with_zero_copy: true, ..server_nic(3046) },
            "ixgbe" => Self { shares_rings_with_zero_copy: true, ..server_nic(3050) },
            "igc" => server_nic(1500),
            "igb" => Self { has_old_zero_copy: false, ..server_nic(3046) },
            // A page must hold the headroom, the longest virtio header, a tagged frame and the kernel's tailroom.
            "virtio_net" => Self { has_safe_zero_copy: true, ..up_to(3482) },
            // A veth takes redirected frames only while its peer has a program or GRO.
            "veth" => Self { needs_no_headroom: true, takes_redirects: false, ..up_to(3500) },
            "bnxt_en" => Self { cuts_fragments: true, ..up_to(3498) },
            "ena" => up_to(3498),
            "mlx4_en" => Self { takes_redirects: false, ..up_to(3498) },
            "tun" => up_to(u32::MAX),
            "ixgbevf" | "nfp" | "nicvf" => Self { drops_redirects: true, ..Self::default() },
            _ => Self::default(),
        }
    }
}
