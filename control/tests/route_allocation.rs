//! Looking up one of Linux's routes allocates nothing. The counting allocator needs a binary of its own.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rsvpx_control::MemorySwitch;
use rsvpx_datapath::{HopListId, LinkId, LinkSettings, LinkState, Network, NextHop, Segment, Settings};
use rsvpx_wire::{Mac, Vlan};

#[test]
fn a_route_among_many_is_found_without_allocating_and_avoids_a_link_that_is_down() {
    let links = ["west", "east"].map(|name| LinkSettings::unscheduled(name, 0.into())).into();
    let settings = Settings { links, ..Settings::new(Ipv4Addr::new(192, 0, 2, 1)) };
    let states = [false, true].map(|up| LinkState { mac: Mac::UNKNOWN, mtu: 1500, up, ifindex: 0, outages: 0 });
    let mut network = Network { links: states.into(), ..Network::default() };
    let over = |link| NextHop::On { segment: Segment { link: LinkId(link), vlan: Vlan::UNTAGGED }, gateway: None };
    network.table.set_hop_list(HopListId(0), &[over(0), over(1)], 2);
    for subnet in 0..10_000 {
        let prefix = Ipv4Net::new_assert(Ipv4Addr::from_bits(10 << 24 | subnet << 8), 24);
        network.table.set_prefix(prefix, Some(HopListId(0)));
    }
    let switch = MemorySwitch::new(&settings, &network).unwrap();

    let allocations = allocation_counter::measure(|| {
        assert_eq!(switch.link_towards(Ipv4Addr::new(10, 20, 30, 40)), Some(LinkId(1)));
        assert_eq!(switch.link_towards(Ipv4Addr::new(10, 200, 0, 1)), None);
    });
    assert_eq!(allocations.count_total, 0);
}
