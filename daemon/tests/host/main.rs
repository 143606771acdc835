//! Linux's view, each test in a network namespace that ends with its thread.

mod diversion;
mod neighbours;
mod routes;

use std::net::Ipv4Addr;
use std::os::fd::AsFd;

use ipnet::Ipv4Net;
use nix::poll::{PollFd, PollFlags, poll};
use rsvpx_daemon::host::{Host, HostError};
use rsvpx_datapath::{LinkId, LinkState, Network, NextHop, Segment};
use rsvpx_testkit::{Outcome, command, enter_new_namespace, outcome_of, privileged, wait_until, with_input};
use rsvpx_wire::{Mac, Vlan};

const WEST: Segment = Segment { link: LinkId(0), vlan: Vlan::UNTAGGED };
const EAST: Segment = Segment { link: LinkId(1), vlan: Vlan::UNTAGGED };
const PEER_MAC: Mac = Mac([2, 0, 0, 0, 0, 9]);
const PATIENCE_MS: u16 = 10_000;

/// Two links and an interface that is none of the switch's.
const TOPOLOGY: &str = "
    link add west index 10 address 02:00:00:00:00:01 mtu 1400 type veth peer west-far address 02:00:00:00:00:09
    link add east type veth peer east-far
    link add other type veth peer other-far
    address add 10.0.1.1/24 dev west
    address add 10.0.2.1/24 dev east
    address add 10.0.3.1/24 dev other
    link set lo up
    link set west up
    link set east up
    link set other up
    link set west-far up
    link set east-far up
    link set other-far up";

/// Moves this thread, and the commands that it starts, into a new namespace.
fn isolated_host() -> Option<Host> {
    if privileged::skipped() {
        return None;
    }
    enter_new_namespace();
    ip(TOPOLOGY);
    ["west", "east", "other", "west-far", "east-far", "other-far"].into_iter().for_each(await_carrier);
    Some(Host::open(&["west".into(), "east".into()]).unwrap())
}

/// Linux reports a carrier up to a second late, and the tests must not see that event.
fn await_carrier(interface: &str) {
    wait_until(&format!("{interface} is up"), || ip(&format!("link show {interface}")).contains("state UP"));
}

/// Runs `ip` commands, one a line. All must succeed.
fn ip(commands: &str) -> String {
    let Outcome { status, stdout, stderr } = run_ip("", commands);
    assert!(status.success(), "`ip` refused {commands}: {stderr}");
    stdout
}

fn run_ip(options: &str, commands: &str) -> Outcome {
    outcome_of(&mut with_input(command(&format!("ip {options} -batch -")), &format!("{commands}\n")))
}

/// Follows events, as a switch does, until the network is as `wanted`.
fn await_change(host: &mut Host, wanted: impl Fn(&Network) -> bool) -> Network {
    loop {
        let mut sources = [host.as_fd(), host.route_events()].map(|source| PollFd::new(source, PollFlags::POLLIN));
        assert_ne!(poll(&mut sources, PATIENCE_MS), Ok(0), "no event came");
        let routes = host.routes().clone();
        host.follow_routes().unwrap();
        let has_changed = host.changed() || *host.routes() != routes;
        if let Some(network) = has_changed.then(|| host.network().unwrap()).filter(&wanted) {
            return network;
        }
    }
}

fn net(text: &str) -> Ipv4Net {
    text.parse().unwrap()
}

fn address(text: &str) -> Ipv4Addr {
    text.parse().unwrap()
}

fn route(network: &Network, prefix: &str) -> Option<NextHop> {
    let in_table = || network.table.hops(network.table.hop_list_of(net(prefix))?).first().copied();
    network.routes.iter().rfind(|route| route.0 == net(prefix)).map(|route| route.1).or_else(in_table)
}

fn through(segment: Segment, gateway: &str) -> Option<NextHop> {
    Some(NextHop::On { segment, gateway: Some(address(gateway)) })
}

#[test]
fn a_missing_interface_is_named() {
    let error = Host::open(&["no-such-nic".into()]).err().unwrap();
    assert!(matches!(&error, HostError::NoSuchInterface(name) if name == "no-such-nic"), "{error}");
}

#[test]
fn a_link_is_down_without_carrier_and_when_it_is_gone() {
    let Some(mut host) = isolated_host() else { return };
    let [west, east] = host.network().unwrap().links[..] else { panic!("there are two links") };
    assert_eq!(west, LinkState { mac: Mac([2, 0, 0, 0, 0, 1]), mtu: 1400, up: true, ifindex: 10, ..west });
    ip("link set east-far down");
    let network = await_change(&mut host, |network| !network.links[1].up);
    assert_eq!((network.links[0], network.links[1].outages), (west, east.outages + 1));
    ip("link delete west");
    let network = await_change(&mut host, |network| !network.links[0].up);
    assert_eq!(network.links[0], LinkState { up: false, ..west });
    assert_eq!(network.addresses, [(EAST, net("10.0.2.1/24"))]);
}

#[test]
fn addresses_are_sorted_by_where_they_are() {
    let Some(mut host) = isolated_host() else { return };
    assert_eq!(host.default_router_id().unwrap(), Some(address("10.0.2.1")));
    ip("address add 10.0.0.7/32 dev lo
        address add 10.0.4.1 peer 10.0.4.2 dev west noprefixroute");
    assert_eq!(host.default_router_id().unwrap(), Some(address("10.0.0.7")));
    let mut network = host.network().unwrap();
    network.addresses.sort_by_key(|&(_, address)| address);
    assert_eq!(network.addresses, [(WEST, net("10.0.1.1/24")), (EAST, net("10.0.2.1/24")), (WEST, net("10.0.4.1/32"))]);
    assert_eq!(network.other_addresses, [address("10.0.0.7"), address("10.0.3.1")]);
    assert_eq!(route(&network, "10.0.4.2/32"), Some(NextHop::On { segment: WEST, gateway: None }));
}

#[test]
fn each_prefix_has_its_best_usable_route() {
    let Some(mut host) = isolated_host() else { return };
    ip("route add default via 10.0.3.2
        route add 10.1.0.0/16 via 10.0.1.2 metric 20
        route add 10.1.0.0/16 via 10.0.2.2 metric 10
        route add 10.2.0.0/16 nexthop via 10.0.3.2 nexthop via 10.0.2.2 nexthop via 10.0.1.2
        route add blackhole 10.3.0.0/16
        route add 10.4.0.0/16 via 10.0.1.2 table 7
        nexthop add id 1 via 10.0.1.3 dev west
        route add 10.5.0.0/16 nhid 1
        route add 10.6.0.0/16 via inet6 fe80::1 dev west");
    let network = host.network().unwrap();
    for (prefix, expected) in [
        ("0.0.0.0/0", Some(NextHop::Unreachable)),
        ("10.1.0.0/16", through(EAST, "10.0.2.2")),
        ("10.2.0.0/16", through(EAST, "10.0.2.2")),
        ("10.3.0.0/16", Some(NextHop::Unreachable)),
        ("10.4.0.0/16", None),
        ("10.5.0.0/16", through(WEST, "10.0.1.3")),
        ("10.6.0.0/16", Some(NextHop::Unreachable)),
    ] {
        assert_eq!(route(&network, prefix), expected, "{prefix}");
    }

    host.changed();
    ip("nexthop delete id 1");
    await_change(&mut host, |network| route(network, "10.5.0.0/16").is_none());
    ip("link set east-far down");
    let network = await_change(&mut host, |network| route(network, "10.1.0.0/16") == through(WEST, "10.0.1.2"));
    assert_eq!(route(&network, "10.2.0.0/16"), through(WEST, "10.0.1.2"));
}

#[test]
fn only_events_that_matter_are_changes() {
    let Some(mut host) = isolated_host() else { return };
    ip("neighbour add 10.0.1.2 lladdr 02:00:00:00:00:09 dev west nud reachable");
    assert!(host.changed());
    host.network().unwrap();
    ip("neighbour change 10.0.1.2 dev west nud stale
        neighbour add 10.0.3.2 lladdr 02:00:00:00:00:09 dev other
        neighbour add fe80::2 lladdr 02:00:00:00:00:09 dev west
        address add 2001:db8::1/64 dev west
        route add 10.4.0.0/16 via 10.0.1.2 table 7");
    assert!(!host.changed());
    ip("neighbour delete 10.0.1.2 dev west");
    assert!(host.changed());
    assert_eq!(host.network().unwrap().macs, []);
}

#[test]
fn lost_events_count_as_a_change() {
    let Some(mut host) = isolated_host() else { return };
    let harmless =
        (0..5_000).map(|n| format!("neighbour add 10.7.{}.{} lladdr 02:00:00:00:00:09 dev other\n", n / 256, n % 256));
    ip(&harmless.collect::<String>());
    assert!(host.changed());
}

#[test]
fn a_link_that_is_made_again_is_found_by_its_name() {
    let Some(mut host) = isolated_host() else { return };
    ip("link set west down
        link set west name renamed
        link add west index 20 type veth peer new-far");
    assert_eq!(host.network().unwrap().links[0].ifindex, 10);
    ip("link delete renamed");
    await_change(&mut host, |network| network.links[0].ifindex == 20);
    ip("link delete west");
    assert!(!host.network().unwrap().links[0].up);
    ip("link add west index 30 up type veth peer west-far
        link set west-far up
        address add 10.0.1.1/24 dev west");
    let network = await_change(&mut host, |network| network.links[0].up);
    assert_eq!(network.links[0].ifindex, 30);
    assert_eq!(route(&network, "10.0.1.0/24"), Some(NextHop::On { segment: WEST, gateway: None }));

    ip("link delete west
        link set east down
        link set east name west");
    assert_eq!(host.network().unwrap().links[0].ifindex, 30, "one interface cannot be two links");
}
