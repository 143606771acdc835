//! The layout of the table that says which labelled frames a link takes, as in label_gates.h.

use std::sync::atomic::{AtomicU8, AtomicU32};

pub const MAX_LINKS: usize = 64;

#[derive(Debug)]
#[repr(C, align(8))]
pub struct LabelGate {
    /// Linux switches the labels below this number on the link. The switch counts any other label outside its own
    /// range as unknown.
    pub linux_labels: AtomicU32,
    /// Not 0 if Linux also pops explicit null that lies on top of another label.
    pub linux_pops_null_over_labels: AtomicU32,
    /// Not 0 for each VLAN on which the link takes labelled frames. Untagged frames are on VLAN 0.
    pub vlans: [AtomicU8; 4096],
}
