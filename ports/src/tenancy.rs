//! What the AF_XDP ports of one NIC hold in common.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use rsvpx_ebpf::Registration;

use super::attachment::HeldProgram;
use super::vlan::VisibleTags;

/// The switch's hold on a NIC. Each of the NIC's ports shares it, so the NIC is restored when its last port closes.
pub(super) struct Tenancy {
    pub(super) registration: Registration,
    pub(super) _attachment: Arc<HeldProgram>,
    pub(super) visible_tags: Mutex<VisibleTags>,
    /// Set when the NIC has left its bond, so that the workers give its ports up.
    pub(super) has_ended: AtomicBool,
}
