//! The checks of one interface.

use nix::ifaddrs::getifaddrs;
use rsvpx_control::host::Surveyed;
use rsvpx_datapath::port::Interface;

use super::{Finding, read_line};
use crate::output::counted;

const ZERO_COPY_DRIVERS: &str = "i40e, ice, igc, ixgbe and mlx5";

pub(super) fn examine(surveyed: &Surveyed, facts: &Interface) -> Vec<Finding> {
    // Remedies get pasted into a shell.
    let name = &shlex::try_quote(&surveyed.name).unwrap_or_default();
    let which_driver = format!("ethtool -i {name}  # it can be had with {ZERO_COPY_DRIVERS}, among others");
    let untold = "unknown before Linux 6.3; `rsvpx run` prints the mode that it gets";
    vec![
        match (surveyed.is_up, surveyed.has_carrier) {
            (true, true) => Finding::ok("link", facts.speed.map_or("up".into(), |speed| format!("up at {speed}"))),
            (true, false) => {
                Finding::warning("link", "no carrier", format!("ethtool {name}  # and check the cable and the far end"))
            }
            (false, _) => Finding::warning("link", "down", format!("sudo ip link set dev {name} up")),
        },
        address(&surveyed.name, name),
        match surveyed.has_driver_mode {
            Some(true) => Finding::ok("driver_mode", "the driver runs XDP itself"),
            Some(false) => Finding::warning("driver_mode", "only generic XDP, which is slower", &which_driver),
            None => Finding::ok("driver_mode", untold),
        },
        match surveyed.has_zero_copy {
            Some(true) => Finding::ok("zero_copy", "the driver offers it"),
            Some(false) => Finding::warning("zero_copy", "the driver copies each frame", &which_driver),
            None => Finding::ok("zero_copy", untold),
        },
        queues(name, facts),
        match facts.mtu {
            mtu @ ..=Interface::FAST_MTU => Finding::ok("mtu", mtu.to_string()),
            mtu => {
                let finding = format!(
                    "{mtu}, and RSVP over {} takes a slower socket; some drivers refuse XDP",
                    Interface::FAST_MTU
                );
                Finding::warning("mtu", finding, format!("sudo ip link set dev {name} mtu {}", Interface::FAST_MTU))
            }
        },
        match Interface::vlan_offload_remedy(&surveyed.name) {
            None => Finding::ok("vlan_offload", "XDP sees the tags"),
            Some(remedy) => Finding::warning(
                "vlan_offload",
                "hides tags from XDP",
                format!("sudo {}", remedy.replacen(&format!("-K {} ", surveyed.name), &format!("-K {name} "), 1)),
            ),
        },
        numa_node(&surveyed.name, name, facts),
        match surveyed.occupied_hook {
            None => Finding::ok("xdp_program", "none is attached"),
            Some(hook) => Finding::problem(
                "xdp_program",
                "one is attached, and rsvpx replaces none; if it is a running switch's, stop that instead",
                format!("sudo ip link set dev {name} {hook} off  # if that fails, `bpftool link` shows who holds it"),
            ),
        },
    ]
}

fn address(interface: &str, name: &str) -> Finding {
    let mut own = getifaddrs().into_iter().flatten().filter(|it| it.interface_name == interface);
    match own.find_map(|it| Some(it.address?.as_sockaddr_in()?.ip())) {
        Some(address) => Finding::ok("address", address.to_string()),
        None => Finding::warning(
            "address",
            "none for IPv4, so it needs one from a VLAN or the switch's file",
            format!("sudo ip address add ADDRESS/LENGTH dev {name}"),
        ),
    }
}

fn queues(name: &str, facts: &Interface) -> Finding {
    let Interface { queues: receive, transmit_queues: transmit, .. } = *facts;
    if transmit >= receive {
        return Finding::ok("queues", counted(receive, "receive queue"));
    }
    let finding = format!("{receive} to receive and only {transmit} to send, and AF_XDP needs as many");
    Finding::problem("queues", finding, format!("sudo ethtool -L {name} tx {receive}"))
}

fn numa_node(interface: &str, name: &str, facts: &Interface) -> Finding {
    // /sys may show another network namespace.
    let own = |file: &str| read_line(&format!("/sys/class/net/{interface}/{file}"));
    let is_same = own("address") == Some(facts.mac.to_string());
    let node = own("device/numa_node").filter(|_| is_same).and_then(|node| node.parse::<u32>().ok());
    let Some((node, cores)) =
        node.and_then(|node| Some((node, read_line(&format!("/sys/devices/system/node/node{node}/cpulist"))?)))
    else {
        return Finding::ok("numa_node", "none, so any core will do");
    };
    if read_line("/sys/devices/system/cpu/online").as_ref() == Some(&cores) {
        return Finding::ok("numa_node", format!("{node}, which has all cores"));
    }
    let last = cores.rsplit([',', '-']).next().unwrap_or_default();
    Finding::warning(
        "numa_node",
        format!("{node}, so keep the workers among the cores {cores}"),
        format!("sudo rsvpx run -i {name} --cores {last}"),
    )
}
