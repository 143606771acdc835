use aya::maps::{MapData, PerCpuArray};

use crate::XdpError;

/// The frames that the program has refused so far, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops {
    pub unknown_label: u64,
    pub label_ttl_expired: u64,
    /// Includes packets that are too long for their LSP and may not be fragmented, which Linux drops and answers.
    pub oversize: u64,
    /// Cut short, too deep, or on top of something that is not IP.
    pub bad_label_stack: u64,
    /// On a link or a VLAN that takes no labelled frames.
    pub label_refused: u64,
    /// The program redirected these frames, and the kernel or the outgoing driver then lost them.
    pub redirect_failed: u64,
    /// For the switch itself, and beyond the [`Budget`](crate::Budget) of their kind.
    pub exception_rate_limited: u64,
    /// Those of the frames above that a worker would have answered or fragmented, had their budget allowed it.
    pub answers_withheld: u64,
}

impl Drops {
    pub(crate) fn read(counters: &PerCpuArray<MapData, u64>) -> Result<Self, XdpError> {
        let sum = |cause| counters.get(&cause, 0).map(|cpus| cpus.iter().sum()).map_err(XdpError::using_map);
        // In the order of drops.h.
        Ok(Self {
            unknown_label: sum(0)?,
            label_ttl_expired: sum(1)?,
            oversize: sum(2)?,
            bad_label_stack: sum(3)?,
            label_refused: sum(4)?,
            redirect_failed: sum(5)?,
            exception_rate_limited: sum(6)?,
            answers_withheld: sum(7)?,
        })
    }
}
