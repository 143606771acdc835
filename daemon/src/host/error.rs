//! Why Linux could not be read or changed, with the remedy.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum HostError {
    #[error("there is no interface {0:?}; `ip link` lists those of this network namespace")]
    NoSuchInterface(String),
    #[error("the interface {0:?} is not Ethernet; name a NIC, a bond or a veth")]
    NotEthernet(String),
    #[error("asking Linux for a neighbour's MAC address needs CAP_NET_ADMIN; run as root, or grant that capability")]
    NotPermitted,
    #[error("cannot have Linux route traffic to the switch, which needs CAP_NET_ADMIN and policy routing")]
    Divert(#[source] io::Error),
    #[error(
        "{0} and {1}, but a switch routes by one table; put all of its links into one VRF with \
         `ip link set LINK master VRF`, or run a switch for each VRF"
    )]
    SeveralVrfs(String, String),
    #[error("cannot put the TUN device into the links' VRF, which needs CAP_NET_ADMIN")]
    JoinVrf(#[source] io::Error),
    #[error(
        "plain IP traffic bypasses the scheduler of {0}: with so many routes the switch must put that interface into a \
         group of its own; free it with `ip link set {0} group default`"
    )]
    InAnotherGroup(String),
    #[error("cannot talk to Linux through netlink")]
    Netlink(#[from] io::Error),
}
