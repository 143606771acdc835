//! Whether Linux's own MPLS is in use on a link, as it is beside LDP or segment routing.

use std::{fs, io, iter};

use rsvpx_datapath::LinuxMpls;
use rsvpx_ports::Hardware;

const SETTINGS: &str = "/proc/sys/net/mpls";

/// The settings are missing until `mpls_router` is loaded.
pub(super) fn on(link: &Hardware) -> LinuxMpls {
    let labels = read("platform_labels");
    let is_in_use = labels > 0 && iter::once(&link.name).chain(&link.vlans).any(|name| takes_labels(name));
    // Linux sends what is left after explicit null through the loopback interface.
    if is_in_use { LinuxMpls { labels, pops_null_over_labels: takes_labels("lo") } } else { LinuxMpls::default() }
}

/// A worker that pops a label and finds one of Linux's under it gives the packet to Linux through the TUN device.
pub(super) fn take_labels_from(tun: &str) -> io::Result<()> {
    if takes_labels(tun) { Ok(()) } else { fs::write(format!("{SETTINGS}/conf/{tun}/input"), "1") }
}

fn takes_labels(interface: &str) -> bool {
    read(&format!("conf/{interface}/input")) != 0
}

fn read(setting: &str) -> u32 {
    fs::read_to_string(format!("{SETTINGS}/{setting}")).ok().and_then(|text| text.trim().parse().ok()).unwrap_or(0)
}
