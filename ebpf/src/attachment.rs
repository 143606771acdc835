//! The program's hold on an interface.

use aya::programs::xdp::XdpLink;

/// The program on an interface's hook. Dropping this detaches it.
pub struct Attachment {
    pub(crate) _link: XdpLink,
}
